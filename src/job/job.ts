import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Logger } from "../logging/logger.js";
import type { JobContext, JobData } from "../model/context.js";
import type { Overlap } from "../model/plan.js";
import type { TriggerSettings } from "../model/scheduler.js";

// Registered symbols, so that a class still counts when it imported another copy of the package.
const declaration = Symbol.for("jobhost.declaration");
export const contextSlot = Symbol.for("jobhost.context");

/** Fails by returning false or by throwing. Anything else is success. */
// biome-ignore lint/suspicious/noExplicitAny: each class states its own data and services
export interface Runnable<Data = any> {
  execute(context: JobContext<Data>): unknown;
}

/** Made anew for each attempt, with the host's `services` as its argument, unless `activate` makes it. */
// biome-ignore lint/suspicious/noExplicitAny: as Runnable
export type JobClass<Data = any> = new (...args: any[]) => Runnable<Data>;

/** A job's entry, as it is written in settings. */
interface JobSettings extends TriggerSettings {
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
  MustSucceedWithin?: string;
  Triggers?: Record<string, string | TriggerSettings>;
}

/** Settings for the entries of a class, in either spelling, and the schema of its data. */
type JobDefaults<Data = JobData> = JobSettings & {
  [Key in Exclude<keyof JobSettings, "Data"> as Uncapitalize<Key>]?: JobSettings[Key];
} & { data?: StandardSchemaV1<unknown, Data> };

/** Marks a class as the job with this key. It serves as a standard and as an experimental decorator. */
// biome-ignore lint/suspicious/noExplicitAny: with no schema, the class may state any data
export function Job<Data = any>(
  key: string,
  defaults: JobDefaults<Data> = {},
): (target: new (...args: never[]) => { execute: (context: JobContext<Data>) => unknown }, context?: unknown) => void {
  if (typeof key !== "string" || key.trim() === "") throw new TypeError('@Job needs a key, as in @Job("Report").');
  return (target) => {
    Object.defineProperty(target, declaration, { value: { key: key.trim(), defaults } });
  };
}

export interface Declaration {
  key: string;
  defaults: object;
  schema: StandardSchemaV1 | undefined;
}

/** What a class says of itself through `@Job`, or through `static key` and `static defaults`. Neither is inherited. */
export function declarationOf(value: unknown): Declaration | undefined {
  if (typeof value !== "function") return undefined;
  const decorated = Object.hasOwn(value, declaration);
  const { key, defaults = {} } = decorated ? Reflect.get(value, declaration) : value;
  if (!decorated && !(Object.hasOwn(value, "key") && typeof key === "string" && mayExecute(value))) return undefined;
  const { data, ...settings } = defaults;
  return data?.["~standard"] ? { key, defaults: settings, schema: data } : { key, defaults, schema: undefined };
}

// An arrow function in a field is not on the prototype.
const mayExecute = (type: { prototype?: Partial<Runnable> }): boolean =>
  typeof type.prototype?.execute === "function" || /\bexecute\b/.test(String(type));

/** An optional base class that adds `this.logger`. */
// biome-ignore lint/suspicious/noExplicitAny: as JobContext
export abstract class BackgroundJob<Data = any, Services = any> {
  /** The run's logger, the same as `context.logger`. */
  protected get logger(): Logger {
    const context = Reflect.get(this, contextSlot) as JobContext | undefined;
    if (!context)
      throw new Error("this.logger belongs to a run, so it is there from execute() on, not in the constructor.");
    return context.logger;
  }

  abstract execute(context: JobContext<Data, Services>): unknown;
}

Object.defineProperty(BackgroundJob.prototype, contextSlot, { value: undefined, writable: true });
