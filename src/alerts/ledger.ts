// What a channel has announced, and what it has yet to deliver. Part of the stores' format.

import { randomUUID } from "node:crypto";
import { type Alarm, type Alarms, freshFor } from "../control/alarms.js";
import { clipped } from "../logging/text.js";
import { DAY, HOUR, MINUTE } from "../schedule/units.js";

export interface Alert {
  id: string;
  kind: "raised" | "flapping" | "reminded" | "recovered";
  alarm: Alarm;
  at: number;
}

interface Entry {
  alarm: Alarm;
  /** When it was last announced, or null once its recovery has been. */
  toldAt: number | null;
  /** Its recoveries of the last hour. */
  recoveries: number[];
  /** It keeps coming back, so its recovery is announced only once it has stayed away. */
  flaps?: true;
  awaySince?: number;
}

export interface Ledger {
  createdAt: number;
  entries: Entry[];
  outbox: Alert[];
  /** How many alerts have been dropped since the last delivery. */
  dropped: number;
  /** The host that is delivering, until its time is up. */
  sender?: { host: string; until: number };
  /** Deliveries that have failed in a row. */
  fault?: { count: number; reason: string; retryAt: number };
  /** When the latest messages were delivered. */
  sent: number[];
}

const mostWaiting = 2000;
const flapsAfter = 2;
const calm = 15 * MINUTE;

export const blankLedger = (now: number): Ledger => ({ createdAt: now, entries: [], outbox: [], dropped: 0, sent: [] });

/** The alarms that have been announced, and whose recovery has not. */
export const openAlarms = ({ entries }: Ledger): Alarm[] =>
  entries.flatMap(({ alarm, toldAt }) => (toldAt === null ? [] : alarm));

/** Takes in what is wrong now, and adds an alert for each change. */
export function observe(ledger: Ledger, { raised, judge }: Alarms, remind: number | null, now: number): void {
  const entries = new Map(ledger.entries.map((entry) => [entry.alarm.subject, entry]));
  const tell = (kind: Alert["kind"], entry: Entry): void => {
    entry.toldAt = kind === "recovered" ? null : now;
    ledger.outbox.push({ id: randomUUID(), kind, alarm: entry.alarm, at: now });
  };
  const ongoing = new Set<string>();
  for (const given of raised) {
    const alarm = { ...given, reason: given.reason && clipped(given.reason, 500) };
    const known = entries.get(alarm.subject);
    const isNews = alarm.since !== known?.alarm.since;
    if (alarm.endedAt === undefined) ongoing.add(alarm.subject);
    else if (!isNews || alarm.endedAt < Math.max(ledger.createdAt, now - freshFor)) continue;
    const entry = known ?? { alarm, toldAt: null, recoveries: [] };
    entries.set(alarm.subject, entry);
    const reminds = entry.toldAt !== null && now - entry.toldAt >= (remind ?? Infinity);
    // A count that grows is no reason to write.
    if (isNews || reminds || alarm.hosts) entry.alarm = alarm;
    entry.awaySince = undefined;
    if (reminds) tell("reminded", entry);
    if (entry.toldAt !== null) continue;
    if (entry.recoveries.length >= flapsAfter) entry.flaps = true;
    tell(entry.flaps ? "flapping" : "raised", entry);
  }
  for (const [subject, entry] of entries) {
    entry.recoveries = entry.recoveries.filter((at) => now - at < HOUR);
    const fate = entry.toldAt === null || ongoing.has(subject) ? "unknown" : judge(entry.alarm);
    if (fate === "over") {
      entry.awaySince ??= now;
      if (entry.alarm.hosts) entry.alarm = { ...entry.alarm, hosts: [] };
      if (entry.flaps && now - entry.awaySince < calm) continue;
      Object.assign(entry, { flaps: undefined, awaySince: undefined, recoveries: [...entry.recoveries, now] });
      tell("recovered", entry);
    }
    if (fate === "gone" || (entry.toldAt === null && entry.recoveries.length === 0)) entries.delete(subject);
  }
  ledger.entries = [...entries.values()];
  const kept = ledger.outbox.filter(({ at }) => now - at < DAY).slice(-mostWaiting);
  ledger.dropped += ledger.outbox.length - kept.length;
  ledger.outbox = kept;
}
