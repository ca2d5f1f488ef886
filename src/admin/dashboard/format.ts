import type { Mark } from "../api/shapes.js";
import type { Status, Wire } from "./types.js";

type Time = string | number;

let clock: Intl.DateTimeFormat;
let zone: string | undefined;
let skew = 0;

/** Times are shown in the worker's display zone and by its clock, whatever the browser's are. */
export function followWorker(status: Status): void {
  skew = Date.parse(status.now) - Date.now();
  if (zone === status.displayZone) return;
  zone = status.displayZone;
  clock = clockIn(zone);
}

// Swedish writes dates and times in the ISO order, as the log does.
export const clockIn = (timeZone: string): Intl.DateTimeFormat =>
  new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" });

export const now = (): number => Date.now() + skew;

export const dateTime = (time: Time): string => clock.format(new Date(time));

export const timeOfDay = (time: Time): string => dateTime(time).slice(11);

/** Milliseconds that the display zone is ahead of UTC. */
export const offsetAt = (time: number): number =>
  Date.parse(`${dateTime(time).replace(" ", "T")}Z`) - Math.floor(time / 1000) * 1000;

export const weekday = (time: Time, timeZone = zone): string =>
  new Date(time).toLocaleDateString("en", { timeZone, weekday: "short" });

type Unit = [name: string, seconds: number];

const units: Unit[] = [
  ["d", 86_400],
  ["h", 3600],
  ["m", 60],
  ["s", 1],
];

/** The two largest units, as in `2h 5m`. */
function span(seconds: number): string {
  const first = units.findIndex(([, size]) => seconds >= size);
  const [[large, size], small] = units.slice(first) as [Unit, Unit?];
  const rest = small ? Math.floor((seconds % size) / small[1]) : 0;
  return `${Math.floor(seconds / size)}${large}${rest > 0 ? ` ${rest}${small?.[0]}` : ""}`;
}

export function duration(ms: number): string {
  if (ms < 1000) return `${Math.max(0, Math.round(ms))}ms`;
  return ms < 60_000 ? `${Number((ms / 1000).toFixed(1))}s` : span(Math.round(ms / 1000));
}

export function relative(time: string): string {
  const seconds = Math.round((Date.parse(time) - now()) / 1000);
  return seconds === 0 ? "now" : seconds > 0 ? `in ${span(seconds)}` : `${span(-seconds)} ago`;
}

/** Milliseconds that a run took, or has taken so far. Null for one that has not started. */
export function elapsed({
  state,
  startedAt,
  finishedAt,
}: {
  state?: string;
  startedAt: string | null;
  finishedAt: string | null;
}): number | null {
  if (!startedAt || (!finishedAt && state !== "Running")) return null;
  return (finishedAt ? Date.parse(finishedAt) : now()) - Date.parse(startedAt);
}

export const number = (count: number): string => count.toLocaleString("en-US");

export const counted = (count: number, noun: string): string => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export function runInWords(run: Wire<Mark> & { reason?: string | null }): string {
  const took = elapsed(run);
  return [run.state, dateTime(run.dueAt), took !== null && duration(took), run.reason].filter(Boolean).join(" · ");
}
