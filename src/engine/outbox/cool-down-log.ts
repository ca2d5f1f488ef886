// Logs when a cool-down begins, and when a circuit breaker trips, fails its trial or closes. apply.ts calls it after
// the commit that stores the change, so of several hosts only the one that made the commit logs it. Under `Per`, every
// value has a breaker and a cool-down of its own, so the lines about one limit are capped.

import type { Level } from "../../logging/logger.js";
import type { Plan } from "../../model/plan.js";
import { formatTime } from "../../schedule/time.js";
import { MINUTE } from "../../schedule/units.js";
import type { CoolDownRow } from "../../store/cool-downs.js";
import { parseOwner } from "../admission/permits.js";
import type { StoreAccess } from "../runtime.js";
import type { CoolDownChange } from "./cool-downs.js";

const maxLinesPerMinute = 10;

/** How many lines each limit, by its `owner`, has had in the minute that began at `from`. */
const linesByHost = new WeakMap<StoreAccess, Map<string, { from: number; count: number }>>();

export function logCoolDownChanges(access: StoreAccess, changes: readonly CoolDownChange[]): void {
  const { log, plan, clock } = access;
  for (const change of changes) {
    const { after } = change;
    const { name, subject, job } = describeLimit(after, plan);
    const show = (time: number): string => formatTime(time, plan.displayZone);
    for (const [level, message] of linesFor(change, subject, clock.now(), show)) {
      const count = countLine(access, after.owner);
      if (count > maxLinesPerMinute) continue;
      const rest = ` Further changes of ${name} in this minute are not logged. "jobhost status" shows its state.`;
      log.write(level, count === maxLinesPerMinute ? message + rest : message, { job });
    }
  }
}

function linesFor(
  { before, after }: CoolDownChange,
  subject: string,
  now: number,
  show: (time: number) => string,
): [Level, string][] {
  const lines: [Level, string][] = [];
  const [wasTripped, isTripped] = [before?.breaker === "tripped", after.breaker === "tripped"];
  if (isTripped && after.trialAt !== before?.trialAt) {
    const event = wasTripped ? "stays tripped, because its trial run has failed" : "has tripped";
    lines.push(["warn", `The breaker of ${subject} ${event}. No run starts until a trial at ${show(after.trialAt)}.`]);
  }
  if (wasTripped && !isTripped)
    lines.push(["info", `The breaker of ${subject} has closed, because its trial run has succeeded.`]);
  // Each run that was already running may make the cool-down a little longer. Only its beginning is worth a line.
  if (after.until > now && (before?.until ?? 0) <= now)
    lines.push(["warn", `A cool-down of ${subject} has begun. No run starts until ${show(after.until)}.`]);
  return lines;
}

/** The subject leaves out the value of a `Per`, because the row has only its hash. */
function describeLimit(
  { owner, name: permit }: CoolDownRow,
  plan: Plan,
): { name: string; subject: string; job?: string } {
  const { scope, id } = parseOwner(owner);
  const job = scope === "job" ? plan.jobs.get(id) : undefined;
  const limit = scope === "named" ? plan.limits.get(id) : undefined;
  const name = job?.key ?? limit?.name ?? id;
  const isKeyed = permit.includes("/", owner.length);
  const subject = isKeyed ? `${name} for one value of ${(job ?? limit)?.per ?? "its Per"}` : name;
  return { name, subject, job: job?.key };
}

/** Returns the line's number within the limit's current minute, starting at 1. */
function countLine(access: StoreAccess, owner: string): number {
  const minutes = linesByHost.get(access) ?? new Map<string, { from: number; count: number }>();
  linesByHost.set(access, minutes);
  const now = access.clock.elapsed();
  for (const [each, { from }] of minutes) if (now - from >= MINUTE) minutes.delete(each);
  const { from = now, count = 0 } = minutes.get(owner) ?? {};
  minutes.set(owner, { from, count: count + 1 });
  return count + 1;
}
