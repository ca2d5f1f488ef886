import type { JobContext } from "./context.js";
import type { PauseInfo, PauseTarget } from "./info.js";
import type { Scheduler } from "./scheduler.js";

/** Case is ignored. A string must be equal. */
export type Matcher = string | { equals?: string; startsWith?: string; endsWith?: string; contains?: string };

export interface JobEvent {
  key: string;
  name: string;
  namespace: string;
}

interface TriggerEvent extends JobEvent {
  trigger: string;
}

interface SkipEvent extends TriggerEvent {
  runId: string;
  scheduledAt: Date;
  reason: string;
}

interface MisfireEvent extends TriggerEvent {
  /** The first fire that was missed. */
  scheduledAt: Date;
  policy: "FireOnce" | "Skip" | "FireAll";
  /** How many runs catch up. */
  runs: number;
}

/** Job keys, and the paths of the other settings that changed. */
export interface ReloadEvent {
  added: string[];
  removed: string[];
  changed: string[];
  settings: string[];
}

export interface AlertEvent {
  /** The same if it has to be delivered again. */
  id: string;
  event: "failing" | "overdue" | "unhealthy" | "recovered";
  /** Null where it is about hosts, and no job. */
  key: string | null;
  namespace: string | null;
  /** The latest run to have failed. */
  runId: string | null;
  reason: string | null;
  /** When the trouble began. */
  since: Date;
  /** How many runs in a row have failed, or 0. */
  count: number;
  text: string;
}

/** Every method is optional. One that throws is logged, and the others still run. */
export interface Listener {
  /** Limits the job and trigger events to jobs that match. */
  match?: { key?: Matcher; namespace?: Matcher };
  /** Awaited before the first fire. With `stop`, this makes a listener a plugin. */
  start?(scheduler: Scheduler): unknown;
  /** Awaited after the last run. */
  stop?(): unknown;
  /** Awaited before each attempt and its hooks. Returning false vetoes the run. */
  fired?(context: JobContext): unknown;
  vetoed?(context: JobContext): unknown;
  /** Awaited after each attempt and its hooks, unless it was vetoed. */
  completed?(context: JobContext): unknown;
  skipped?(event: SkipEvent): unknown;
  misfired?(event: MisfireEvent): unknown;
  triggerEnded?(event: TriggerEvent): unknown;
  /** These six are told on every host, of edits and of changes made at run time. */
  jobAdded?(event: JobEvent): unknown;
  /** `addJob` has replaced its settings. */
  jobReplaced?(event: JobEvent): unknown;
  jobRemoved?(event: JobEvent): unknown;
  triggerAdded?(event: TriggerEvent): unknown;
  triggerRescheduled?(event: TriggerEvent): unknown;
  triggerRemoved?(event: TriggerEvent): unknown;
  paused?(pause: PauseInfo): unknown;
  resumed?(target: PauseTarget): unknown;
  reloaded?(event: ReloadEvent): unknown;
  /** Told on one host of the cluster. */
  alert?(event: AlertEvent): unknown;
  started?(): unknown;
  stopping?(): unknown;
  /** A fault outside a job: the store, a rejected edit, a hook or a listener. */
  error?(error: unknown): unknown;
}
