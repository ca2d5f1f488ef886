import type { Logger } from "../logging/logger.js";
import type { ReloadResult } from "./info.js";
import type { RunState } from "./run-state.js";
import type { Scheduler } from "./scheduler.js";

export type JobData = Record<string, unknown>;

/** Data as a program hands it in. Unlike `JobData`, it takes a value whose type is an interface. */
// biome-ignore lint/suspicious/noExplicitAny: only `any` lets an interface fit an index signature
export type GivenData = Record<string, any>;

/** The whole configuration, the application's own sections included. */
export interface ConfigReader {
  /** The value or section at a path such as `Smtp:Host`, in any case. With no path, everything. */
  get<T = unknown>(path?: string): T | undefined;
}

/** A run that another follows. */
export interface Parent {
  key: string;
  runId: string;
  // biome-ignore lint/suspicious/noExplicitAny: JSON of the user's own shape
  result: any;
  /** Why it failed, under `AfterFailure`. */
  reason?: string;
}

/** A value after it has been through JSON. */
type Stored<T> = 0 extends 1 & T
  ? T
  : T extends { toJSON(): infer Json }
    ? Json
    : T extends object
      ? { [Key in keyof T]: Stored<T[Key]> }
      : T;

/** One attempt of one run, as jobs, hooks and listeners see it. */
// biome-ignore lint/suspicious/noExplicitAny: a job that states no types takes what it is given
export interface JobContext<Data = Record<string, any>, Services = any> {
  readonly key: string;
  readonly name: string;
  readonly namespace: string;
  readonly runId: string;
  /** The trigger's name (`default` for one written on the job), `@manual`, `@immediately` or `@after`. */
  readonly trigger: string;
  /** Counted from 1. */
  readonly attempt: number;
  /** The attempt before this one was interrupted. */
  readonly recovering: boolean;
  readonly scheduledAt: Date;
  /** When this attempt could first start: later than `scheduledAt` with jitter, a retry or a backfill. */
  readonly dueAt: Date;
  readonly startedAt: Date;
  /** When this trigger last fired before. */
  readonly previousAt: Date | null;
  /** When any of the job's triggers fires next. */
  readonly nextAt: Date | null;
  /** The job's data, then the trigger's, then the run's. Each attempt gets its own copy. */
  readonly data: Data;
  /** The run that this one follows. Under `AfterAll` it is the last of them, and `all` has each by its job's key. */
  readonly after: (Parent & { all?: Record<string, Parent> }) | null;
  /** JSON that is kept from one run of the job to the next. */
  // biome-ignore lint/suspicious/noExplicitAny: JSON of the user's own shape
  state: Record<string, any>;
  /** JSON that is kept with the run and passed to the jobs that follow. */
  result: unknown;
  /** Aborts on a timeout, a cancel, a lost lease and near the end of a shutdown. */
  readonly signal: AbortSignal;
  readonly logger: Logger;
  readonly config: ConfigReader & {
    /** The same as `host.reload()`. From then on `get` gives this attempt the new values. */
    reload(): Promise<ReloadResult>;
  };
  readonly services: Services;
  readonly scheduler: Scheduler;
  /** `Running` until the attempt has ended. */
  readonly outcome: RunState;
  /** Why the attempt did not succeed, in a sentence. */
  readonly reason: string | null;
  /** What the attempt threw. */
  readonly error: unknown;
  /** Whether another attempt follows this one. */
  readonly willRetry: boolean;
  /** Milliseconds since the attempt began, or that it took. */
  readonly duration: number;
  /** Reports how far the run has come, from 0 to 100. */
  progress(percent: number, message?: string): void;
  /** Stores the value of `work`. When the run is taken up again, a finished step gives that value without running. */
  step<T>(name: string, work: () => T | PromiseLike<T>): Promise<Stored<T>>;
  /** Parks the run, by rejecting with a `ParkedError`. When it wakes, `execute` starts from the top and this resolves. */
  sleep(name: string, until: string | Date): Promise<void>;
  /** Stores `state` now. When the run is taken up again, it has this state. */
  checkpoint(): Promise<void>;
  /** The IANA id of the display zone. */
  readonly displayZone: string;
  /** A time in the display zone, or `never` for null. */
  display(date: Date | null): string;
}

// biome-ignore lint/suspicious/noExplicitAny: as JobContext
type Context<Services> = JobContext<Record<string, any>, Services>;

export interface Hooks<Services = unknown> {
  /** Returning false vetoes the run. */
  beforeJobRun?(context: Context<Services>): unknown;
  afterJobSuccess?(context: Context<Services>): unknown;
  afterJobFail?(context: Context<Services>): unknown;
  onJobException?(error: unknown, context: Context<Services>): unknown;
}
