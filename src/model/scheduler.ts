import type { TimingSettings } from "../schedule/timing.js";
import type { GivenData } from "./context.js";
import type {
  EventInfo,
  Health,
  HostInfo,
  JobInfo,
  PauseTarget,
  RunInfo,
  SchedulerStatus,
  SettingInfo,
  TriggerInfo,
  Why,
} from "./info.js";
import type { DataOf, JobClass, JobSettings } from "./job.js";
import type { RunState } from "./run-state.js";

/** A trigger as it is written in settings. */
export interface TriggerSettings extends TimingSettings {
  Jitter?: string;
  Priority?: number;
  Calendar?: string;
  Misfire?: "FireOnce" | "Skip" | "FireAll";
  Data?: GivenData;
}

/** A time as text is ISO 8601, or another form with one reading, such as `2 Mar 2027 09:00`. With no offset it is read in the display zone. */
export type Time = Date | string;

export interface JobQuery {
  /** Part of a key, name, namespace or description. */
  search?: string;
  namespace?: string;
  offset?: number;
  limit?: number;
  /** How many of each job's latest runs to include. */
  recent?: number;
}

export interface RunFilter {
  key?: string;
  state?: RunState;
  /** Bounds on when a run is due. One that has been retried, or has slept, is also found by its scheduled time. */
  from?: Time;
  to?: Time;
  /** Part of the data, the reason or the idempotency key. */
  search?: string;
  namespace?: string;
  trigger?: string;
  /** Only backfills, or none of them. */
  backfill?: boolean;
  /** Only runs whose reason is this, in its first 200 characters. */
  sameReason?: string;
}

export interface HistoryQuery extends RunFilter {
  /** 100 unless given. */
  limit?: number;
  /** The `next` of the page before. */
  cursor?: string;
}

export interface BulkOptions extends RunFilter {
  /** Only count the runs. */
  dryRun?: boolean;
  /** Hears how many are done, after each batch. */
  onProgress?(count: number): void;
}

export interface EventQuery extends Pick<HistoryQuery, "key" | "from" | "to" | "limit" | "cursor"> {
  type?: EventInfo["type"];
}

export interface RunOptions<Data = GivenData> {
  at?: Time;
  data?: Data;
  /** A second run of the job with this key is not made: the first is returned. */
  idempotencyKey?: string;
  /** A duration such as `10m`, in place of `at`. */
  delay?: string;
  priority?: number;
  /** The job's run with this key that has not started is cancelled in favour of this one. With `delay`, it debounces. */
  replaceKey?: string;
  /** On PostgreSQL: the run exists only if this transaction commits. */
  transaction?: Transaction;
}

/** A transaction that the caller has begun on the store's database, and will end. `pg`'s client is one. */
export interface Transaction {
  // biome-ignore lint/suspicious/noExplicitAny: as pg types it
  query(text: string, values: any[]): PromiseLike<{ rows: unknown[] } | unknown[]>;
}

export interface BackfillOptions {
  /** Both are included. */
  from: Time;
  to: Time;
  trigger?: string;
  dryRun?: boolean;
}

/** The one surface through which jobs are seen and steered. Mistakes reject with a `SchedulerError`. */
export interface Scheduler {
  status(): Promise<SchedulerStatus>;
  health(): Promise<Health>;
  hosts(): Promise<HostInfo[]>;
  /** By namespace, then by key. */
  jobs(query?: JobQuery): Promise<{ items: JobInfo[]; total: number }>;
  job(key: string): Promise<JobInfo>;
  /** A job's settings, each with its origin, secrets masked. */
  settings(key: string): Promise<SettingInfo[]>;
  /** The coming fires, soonest first. */
  upcoming(query?: {
    key?: string;
    until?: Time;
    limit?: number;
  }): Promise<{ key: string; trigger: string; at: Date }[]>;
  /** Past, running and waiting runs, newest first. */
  history(query?: HistoryQuery): Promise<{ items: RunInfo[]; next: string | null }>;
  getRun(id: string): Promise<RunInfo | null>;
  /** Why a job did or did not run at a time. */
  why(key: string, at: Time): Promise<Why>;
  /** Who did what, newest first. */
  events(query?: EventQuery): Promise<{ items: EventInfo[]; next: string | null }>;
  /** The job's `context.state`, not masked. */
  state(key: string): Promise<GivenData>;

  /** Resolves once the run is stored. */
  run<Job extends string | JobClass>(job: Job, options?: RunOptions<DataOf<Job>>): Promise<RunInfo>;
  /** Stores all of the runs or none, and gives them in order. */
  runMany<Job extends string | JobClass>(
    job: Job,
    runs: readonly Omit<RunOptions<DataOf<Job>>, "transaction">[],
    options?: Pick<RunOptions, "transaction">,
  ): Promise<RunInfo[]>;
  /** Resolves with the run once it has ended, after its last attempt. */
  wait(runId: string, options?: { signal?: AbortSignal }): Promise<RunInfo>;
  /** Makes a run for each time that the job's triggers give in a past range. */
  backfill(key: string, options: BackfillOptions): Promise<{ trigger: string; at: Date; runId: string | null }[]>;
  cancel(runId: string, reason?: string): Promise<RunInfo>;
  cancelAll(filter: BulkOptions & { reason?: string }): Promise<{ count: number }>;
  /** Gives a run that has ended without success one more attempt. */
  retry(runId: string): Promise<RunInfo>;
  /** Takes the Failed, TimedOut and Interrupted runs, unless `state` says otherwise. */
  retryAll(filter: BulkOptions): Promise<{ count: number }>;
  /** A conflict while the job runs. */
  setState(key: string, value: GivenData): Promise<void>;
  /** Adds a job that is kept in the store and reaches every host, or replaces one. `Type` is the key unless given. */
  addJob(key: string, settings: Omit<JobSettings, "Ping"> & { Type?: string | JobClass }): Promise<JobInfo>;
  removeJob(key: string): Promise<void>;
  addTrigger(key: string, name: string, settings: string | TriggerSettings): Promise<TriggerInfo>;
  rescheduleTrigger(key: string, name: string, settings: string | TriggerSettings): Promise<TriggerInfo>;
  removeTrigger(key: string, name: string): Promise<void>;
  pause(target?: PauseTarget, reason?: string): Promise<void>;
  resume(target?: PauseTarget): Promise<void>;
  /** Lifts every pause, where `resume()` lifts only that of everything. */
  resumeAll(): Promise<void>;
  /** While on, this host fires and starts nothing. Other hosts carry on. */
  standby(on?: boolean): Promise<void>;
}

export class SchedulerError extends Error {
  override readonly name = "SchedulerError";

  constructor(
    readonly code: "invalid" | "not-found" | "conflict" | "unavailable",
    message: string,
  ) {
    super(message);
  }
}
