import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Logger } from "../logging/logger.js";
import type { GivenData, JobContext } from "../model/context.js";
import type { DefinedJob, JobClass, JobDefaults, Runnable } from "../model/job.js";

// Registered symbols, so that a class still counts when it imported another copy of the package.
const declaration = Symbol.for("jobhost.declaration");
export const contextSlot = Symbol.for("jobhost.context");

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

type Execute<Data> = (context: JobContext<Data>) => unknown;

/** A job from a function. It goes wherever a job class does, and needs no entry in the settings. */
export function defineJob<Data = GivenData>(key: string, execute: Execute<Data>): DefinedJob<Data>;
export function defineJob<Data = GivenData, Input = Data>(
  key: string,
  defaults: JobDefaults<Data, Input>,
  execute: Execute<Data>,
): DefinedJob<Data, Input>;
export function defineJob(key: string, ...rest: unknown[]): JobClass {
  const execute = rest.at(-1);
  const defaults = rest.length > 1 ? (rest[0] ?? {}) : {};
  if (typeof key !== "string" || key.trim() === "" || typeof execute !== "function" || typeof defaults !== "object")
    throw new TypeError('defineJob takes a key, any settings and a function, as in defineJob("Report", () => {}).');
  const type = class {
    static readonly key = key.trim();
    execute(context: JobContext): unknown {
      return (execute as Execute<GivenData>)(context);
    }
  };
  return Object.defineProperties(type, {
    name: { value: type.key },
    [declaration]: { value: { key: type.key, defaults, needsEntry: false } },
  });
}

/** A job's key, given that or its class. */
export const keyOf = (job: string | JobClass): string =>
  typeof job === "function" ? (declarationOf(job)?.key ?? job.name) : job;

interface Declaration {
  key: string;
  needsEntry: boolean;
  defaults: object;
  schema: StandardSchemaV1 | undefined;
}

/** What a class says of itself through `@Job`, or through `static key` and `static defaults`. Neither is inherited. */
export function declarationOf(value: unknown): Declaration | undefined {
  if (typeof value !== "function") return undefined;
  const decorated = Object.hasOwn(value, declaration);
  const { key, defaults = {}, needsEntry = true } = decorated ? Reflect.get(value, declaration) : value;
  if (!decorated && !(Object.hasOwn(value, "key") && typeof key === "string" && mayExecute(value))) return undefined;
  const { data, ...settings } = defaults;
  return data?.["~standard"]
    ? { key, needsEntry, defaults: settings, schema: data }
    : { key, needsEntry, defaults, schema: undefined };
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
