import type * as v from "valibot";
import type { Redact } from "../../logging/secrets.js";
import type { FailureGroup } from "../../model/info.js";
import type { Scheduler } from "../../model/scheduler.js";
import type { CronDialect } from "../../schedule/timing.js";
import type { Access } from "../access.js";

type Values<Entries extends v.ObjectEntries> = v.InferOutput<v.ObjectSchema<Entries, undefined>>;

export interface Call<Query, Body> {
  scheduler: Scheduler;
  failures(since: Date): Promise<FailureGroup[]>;
  redact: Redact;
  dialect: CronDialect;
  access: Access;
  /** Only those that the route's path names are there. */
  params: { key: string; name: string; id: string };
  query: Query;
  body: Body;
  idempotencyKey: string | undefined;
}

/** One table entry serves the router, the checks and the OpenAPI document. */
export interface Route<
  Query extends v.ObjectEntries = v.ObjectEntries,
  Body extends v.ObjectEntries = v.ObjectEntries,
> {
  /** All but `get` need full access. */
  method: "get" | "post" | "put" | "delete";
  path: string;
  summary: string;
  query?: Query;
  body?: Body;
  takesIdempotencyKey?: true;
  /** The body is a value of the user's, and has no fields of ours. */
  takesAnyObject?: true;
  /** Answers 201. */
  creates?: true;
  /** With none, the route answers 204. */
  answer?: v.GenericSchema;
  handle(call: Call<Values<Query>, Values<Body>>): Promise<unknown>;
}

/** Gives `handle` the types of its own query and body. */
export const route = <Query extends v.ObjectEntries, Body extends v.ObjectEntries>(entry: Route<Query, Body>): Route =>
  entry as unknown as Route;
