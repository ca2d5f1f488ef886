import type { Redact } from "../logging/secrets.js";
import type { Timing } from "../schedule/timing.js";
import type { Zone } from "../schedule/zone.js";
import type { ConfigReader, JobContext, JobData } from "./context.js";
import type { SettingInfo } from "./info.js";

export type Overlap = "Skip" | "Queue" | "Replace" | "Allow";
export type Misfire = "FireOnce" | "Skip" | "FireAll";

export interface RetryPolicy {
  Attempts: number;
  Delay: number;
  Backoff: number;
  MaxDelay: number;
  Jitter: number;
}

export interface TriggerDefinition {
  readonly name: string;
  readonly timing: Timing;
  /** A hash of the timing's identity. */
  readonly fingerprint: string;
  readonly priority: number;
  readonly misfire: Misfire;
  readonly jitter: number;
  /** The job's data with the trigger's own over it. */
  readonly data: JobData;
}

/** The code behind a job. */
export interface JobType {
  execute(context: JobContext): unknown;
  /** Returns the data as its schema shapes it, or throws. */
  readonly parseData?: (data: JobData) => Promise<JobData>;
  /** Its data says what to execute or contact, so runs and run-time triggers may not bring any. */
  readonly sealed: boolean;
  /** Whether a result gives the jobs that follow anything to do. It does unless this says otherwise. */
  readonly passesOn?: (result: unknown) => boolean;
}

/** No window of this length holds more starts. */
export interface Rate {
  readonly count: number;
  readonly window: number;
}

/** A job's own limit, or a named one. */
export interface LimitDefinition {
  /** The most attempts at once, or null for any number. */
  readonly concurrency: number | null;
  readonly rate: Rate | null;
  /** The key of the data whose values are counted apart. */
  readonly per: string | null;
}

export interface JobDefinition extends LimitDefinition {
  /** The key in lower case. */
  readonly id: string;
  readonly key: string;
  readonly name: string;
  readonly namespace: string;
  readonly namespaceId: string;
  readonly description: string | null;
  readonly typeKey: string;
  readonly type: JobType;
  readonly enabled: boolean;
  readonly runImmediately: boolean;
  readonly triggers: readonly TriggerDefinition[];
  readonly data: JobData;
  readonly priority: number;
  readonly overlap: Overlap;
  /** The ids of the named limits that it shares. */
  readonly limits: readonly string[];
  readonly timeout: number | null;
  readonly retry: RetryPolicy | null;
  readonly recover: boolean;
  readonly everyHost: boolean;
  /** The id of the job that it follows. */
  readonly after: string | null;
  readonly afterAll: readonly string[];
  readonly afterFailure: string | null;
  /** The ids of all the jobs that it follows in any way. */
  readonly parents: readonly string[];
  readonly mustSucceedWithin: number | null;
  readonly ping: string | null;
  /** Its key and settings as JSON, if `addJob` made it. */
  readonly source: string | null;
  /** As JSON, the settings that a client needs to ask for a run. They hold no secret. */
  readonly profile: string;
}

/** A job's key and settings as JSON, under its id. */
export interface StoredJob {
  readonly job: string;
  readonly source: string;
}

interface Webhook {
  readonly url: string;
  readonly format: "Json" | "Slack" | "Teams" | "Discord";
  readonly headers: Readonly<Record<string, string>>;
}

export interface Mailbox {
  readonly to: readonly string[];
  readonly from: string;
  readonly smtp: string;
}

export interface ChannelDefinition {
  readonly name: string;
  readonly way: Webhook | Mailbox;
  /** Ids. With none of either, it takes every job. */
  readonly jobs: readonly string[];
  readonly namespaces: readonly string[];
  readonly failures: number;
  readonly remind: number | null;
}

/** Everything that the engine takes from the settings. A reload makes a new one. */
export interface Plan {
  readonly jobs: ReadonlyMap<string, JobDefinition>;
  /** The enabled jobs that follow a job, by its id. */
  readonly followers: ReadonlyMap<string, readonly JobDefinition[]>;
  /** The named limits, by their names in lower case. */
  readonly limits: ReadonlyMap<string, LimitDefinition & { readonly name: string }>;
  readonly channels: readonly ChannelDefinition[];
  readonly ping: string | null;
  readonly publicUrl: string | null;
  readonly maxConcurrency: number;
  readonly misfireThreshold: number;
  readonly shutdownTimeout: number;
  readonly history: { MaxAge: number; MaxRuns: number; MaxRunsPerJob: number };
  readonly displayZone: Zone;
  /** The zone that schedules are read in. */
  readonly zone: Zone;
  readonly config: ConfigReader;
  readonly redact: Redact;
  /** Reads settings given at run time as if they stood under the job's `Triggers`. Throws on a mistake. */
  compileTrigger(job: JobDefinition, name: string, settings: unknown): TriggerDefinition;
  /** A job's settings, each with its origin, secrets masked. */
  settingsOf(job: JobDefinition): SettingInfo[];
  /** Why some jobs that were added at run time are left out. */
  readonly leftOut: readonly string[];
  /** The plan of the settings alone, with these jobs added to it. The profiles are for a process that has no classes. */
  withJobs(added: readonly StoredJob[], profiles?: readonly StoredJob[]): Plan;
  /** Rejects with all that is wrong with a job that is to be added. */
  checkJob(job: StoredJob): Promise<void>;
}

/** The trigger names of runs that no trigger made. */
export const causes = { manual: "@manual", immediately: "@immediately", after: "@after" } as const;

/** Up or down. */
export const highestPriority = 1_000_000;
