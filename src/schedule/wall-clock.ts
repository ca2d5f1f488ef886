// A "wall" time is what a zone's clocks show, counted in milliseconds as if it were UTC.
import type { DateTime } from "luxon";
import { inEnglish, luxon } from "./libraries.js";
import { findChange } from "./offsets.js";
import { DAY } from "./units.js";
import type { Zone } from "./zone.js";

/** No two clock changes are this close, and none moves the clock by half as much. */
const NEAR = 4 * DAY;

/** A wall time on luxon's calendar. */
export const dateOf = (wall: number): DateTime => luxon().DateTime.fromMillis(wall, { zone: "utc", ...inEnglish });

export function toWall(time: number, zone: Zone): number {
  return time + zone.offsetAt(time);
}

/** The clock-change rule: a time shown twice is its first showing, and a skipped time is the end of the gap. */
export function toInstant(wall: number, zone: Zone): number {
  const before = zone.offsetAt(wall - DAY);
  const after = zone.offsetAt(wall + DAY);
  if (before === after) return wall - before;
  const change = findChange((time) => zone.offsetAt(time), wall - DAY, wall + DAY);
  return wall - before < change ? wall - before : Math.max(change, wall - after);
}

/** The clock change later than `from` and no later than `to`, which are at most NEAR apart. */
export function changeBetween(from: number, to: number, zone: Zone): number | undefined {
  if (zone.offsetAt(from) === zone.offsetAt(to)) return undefined;
  return findChange((time) => zone.offsetAt(time), from, to);
}

/**
 * A time later than `from`, until which the clock surely stays between what it shows now and `wall`.
 * It falls short of `wall` where a clock change may come first; the caller then looks again.
 */
export function advanceTowards(wall: number, from: number, zone: Zone): number {
  const time = wall - zone.offsetAt(from);
  const change = changeBetween(from, Math.min(time, from + NEAR), zone);
  return change ?? (time - from <= NEAR ? time : time - NEAR / 2);
}

/** The first wall time of a schedule from `from` on, or null. */
export type FirstWall = (from: number) => number | null;

/** For times of day that must be neither lost nor doubled when the clock changes. */
export function nextClockTime(first: FirstWall, after: number, zone: Zone): number | null {
  const wall = first(toWall(after, zone) + 1);
  if (wall === null) return null;
  const time = toInstant(wall, zone);
  if (time > after) return time;
  // The clock was put back and is showing these times again. Go on from the last one that it showed before.
  const change = changeBetween(after - NEAR, after, zone);
  return change === undefined ? null : nextClockTime(first, change - 1, zone);
}

// A rhythm can name nothing but the hour that its zone skips each spring. This many looks cover a century of that.
const MOST_LOOKS = 300;

/** For a rhythm, which fires whenever the clock shows one of its times. */
export function nextOfRhythm(first: FirstWall, after: number, zone: Zone): number | null {
  let from = after + 1;
  for (let look = 0; look < MOST_LOOKS; look++) {
    const shown = toWall(from, zone);
    const wall = first(shown);
    // With no match left, a clock that is about to be put back can still show one again.
    const time = wall === null ? changeBetween(from, from + NEAR, zone) : advanceTowards(wall, from, zone);
    if (time === undefined) return null;
    if (toWall(time, zone) === wall && time - from === wall - shown) return time;
    from = time;
  }
  return null;
}
