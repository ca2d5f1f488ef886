import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { JobType } from "../model/plan.js";

/** A job class, as the settings need to know it. */
export interface JobKind {
  readonly key: string;
  /** Its file, or the option that listed it. */
  readonly origin: string;
  readonly builtIn: boolean;
  /** Without that it is a job as it stands, as `defineJob` makes it. */
  readonly needsEntry: boolean;
  /** The decorator's settings. */
  readonly defaults: object;
  /** In force where no setting gives a `Timeout`, not even `Defaults`. */
  readonly timeout?: number;
  readonly schema: StandardSchemaV1 | undefined;
  /** Throws where the class cannot be run that way. */
  typeFor(isolation: "None" | "Process"): JobType;
}

/** By lower-case key. */
export interface JobKinds extends ReadonlyMap<string, JobKind> {
  /** The folder that was to be searched for classes, if it is not there. */
  readonly missingFolder?: string;
  /** Stands for any other class, in a process that loads none. */
  readonly standIn?: (key: string) => JobKind;
}

/** `Acme.Jobs.Cleanup` for `Acme.Jobs.Cleanup, Acme`. */
export const fullTypeName = (type: string): string => (type.split(",")[0] as string).trim();

export const shortTypeName = (type: string): string => fullTypeName(type).split(/[.$+]/).at(-1) as string;

/** A Quartz type such as `Acme.Jobs.Cleanup, Acme` finds the class with that full name as its key, or `Cleanup`. */
export function findKind(kinds: JobKinds, type: string, explicit: boolean): JobKind | undefined {
  const exact = kinds.get(type.toLowerCase());
  if (exact || !explicit) return exact;
  const short = kinds.get(shortTypeName(type).toLowerCase());
  return kinds.get(fullTypeName(type).toLowerCase()) ?? (short?.builtIn ? undefined : short);
}
