import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { GivenData, JobContext, JobData } from "./context.js";
import type { Overlap } from "./plan.js";
import type { TriggerSettings } from "./scheduler.js";

/** Fails by returning false or by throwing. Anything else is success. */
// biome-ignore lint/suspicious/noExplicitAny: each class states its own data and services
export interface Runnable<Data = any> {
  execute(context: JobContext<Data>): unknown;
}

/** Made anew for each attempt, with the host's `services` as its argument, unless `activate` makes it. */
// biome-ignore lint/suspicious/noExplicitAny: as Runnable
export type JobClass<Data = any> = new (...args: any[]) => Runnable<Data>;

/** A job's entry, as it is written in settings. */
export interface JobSettings extends TriggerSettings {
  JobName?: string;
  Namespace?: string;
  Description?: string;
  Enabled?: boolean;
  RunImmediately?: boolean;
  Overlap?: Overlap;
  Concurrency?: number;
  Rate?: string;
  Per?: string;
  Limits?: string | readonly string[];
  Timeout?: string;
  Retry?:
    | number
    | {
        Attempts?: number;
        Delay?: string;
        Backoff?: number | "Fixed" | "Exponential";
        MaxDelay?: string;
        Jitter?: number;
      };
  Recover?: boolean;
  Isolation?: "None" | "Process";
  RunOn?: "OneHost" | "EveryHost";
  After?: string;
  AfterAll?: string | readonly string[];
  AfterFailure?: string;
  MustSucceedWithin?: string;
  Ping?: string;
  Triggers?: Record<string, string | TriggerSettings>;
}

/** Settings for the entries of a class, in either spelling, and the schema of its data. */
export type JobDefaults<Data = JobData, Input = unknown> = JobSettings & {
  [Key in Exclude<keyof JobSettings, "Data"> as Uncapitalize<Key>]?: JobSettings[Key];
} & { data?: StandardSchemaV1<Input, Data> };

/** What `defineJob` gives. `Input` is the data that a run is asked for with, before the schema has shaped it. */
export type DefinedJob<Data, Input = Data> = JobClass<Data> & { readonly key: string; readonly "~input"?: [Input] };

/** The data that a run of a job takes. With only a key, that is anything. */
export type DataOf<Job> = Job extends { readonly "~input"?: [infer Input] }
  ? unknown extends Input
    ? DataOfClass<Job>
    : Input
  : DataOfClass<Job>;

// A class's data may come in part from the settings.
type DataOfClass<Job> =
  Job extends JobClass<infer Data> ? (unknown extends Data ? GivenData : Partial<Data>) : GivenData;
