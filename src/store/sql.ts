// What the two SQL stores have in common.
import { isFinal } from "../model/run-state.js";
import type { HostRow, RunRow, TroubleRow } from "./rows.js";
import type { RunQuery } from "./store.js";

/** The fields of a run that history keeps. */
export const historyFields = [
  "id",
  "seq",
  "job",
  "namespace",
  "trigger",
  "state",
  "scheduledAt",
  "dueAt",
  "previousAt",
  "priority",
  "kind",
  "work",
  "pinnedTo",
  "recoverable",
  "idempotencyKey",
  "input",
  "attempt",
  "host",
  "startedAt",
  "finishedAt",
  "reason",
  "cancelReason",
  "detail",
] as const satisfies (keyof RunRow)[];

export const queueFields = [
  ...historyFields,
  "queuedAt",
  "replaceable",
  "holder",
  "token",
  "cancels",
  "keys",
  "replaceKey",
] as const satisfies (keyof RunRow)[];

export const hostFields = ["id", "name", "pid", "startedAt"] as const satisfies (keyof HostRow)[];

export const columnName = (field: string): string => field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

const columnOf = (field: string): string => `"${columnName(field)}"`;

export const columns = (fields: readonly string[]): string => fields.map(columnOf).join(", ");

/** A select list that gives the columns the names of the fields. */
export const selected = (fields: readonly string[]): string =>
  fields.map((field) => `${columnOf(field)} AS "${field}"`).join(", ");

/** A run from its values in the order of `queueFields`, or of `historyFields`. A literal is quicker than a loop. */
// biome-ignore format: a table reads better than 30 lines
// biome-ignore lint/suspicious/noExplicitAny: values from the database
export const runFromValues = (v: any[]): RunRow => ({
  id: v[0], seq: v[1], job: v[2], namespace: v[3], trigger: v[4], state: v[5], scheduledAt: v[6], dueAt: v[7],
  previousAt: v[8], priority: v[9], kind: v[10], work: v[11], pinnedTo: v[12], recoverable: Boolean(v[13]),
  idempotencyKey: v[14], input: v[15], attempt: v[16], host: v[17], startedAt: v[18], finishedAt: v[19], reason: v[20],
  cancelReason: v[21], detail: v[22], queuedAt: v[23] ?? null, replaceable: Boolean(v[24]), holder: v[25] ?? null,
  token: v[26] ?? null, cancels: v[27] ?? 0, keys: typeof v[28] === "string" ? JSON.parse(v[28]) : (v[28] ?? null),
  replaceKey: v[29] ?? null,
});

export interface Dialect {
  /** Qualifies the tables. */
  prefix: string;
  /** The function that makes a JSON array of its arguments. */
  array: string;
  /** Takes a value, and gives its placeholder. */
  bind(value: string | number): string;
  /** The condition that a value is in a JSON list of texts. */
  inList(placeholder: string): string;
}

/** The runs of the queue and of history that match, newest first, each as an array named `json`. */
export function runsQuery(query: RunQuery, { prefix, array, bind, inList }: Dialect): string {
  const { id, ids, job, state, from, to, before } = query;
  const terms = ["true"];
  if (id !== undefined) terms.push(`id = ${bind(id)}`);
  if (ids !== undefined) terms.push(`id ${inList(bind(JSON.stringify(ids)))}`);
  if (job !== undefined) terms.push(`job = ${bind(job)}`);
  if (state !== undefined) terms.push(`state = ${bind(state)}`);
  if (from !== undefined) terms.push(`due_at >= ${bind(from)}`);
  if (to !== undefined) terms.push(`due_at <= ${bind(to)}`);
  if (before) terms.push(`(due_at, seq) < (${bind(before.dueAt)}, ${bind(before.seq)})`);
  const newest = `ORDER BY due_at DESC, seq DESC LIMIT ${bind(query.limit)}`;
  const part = (table: string, fields: readonly string[], indexed: string): string => `
    SELECT ${array}(${columns(fields)}) AS json, due_at, seq
    FROM (SELECT * FROM ${prefix}${table} WHERE ${indexed} AND ${terms.join(" AND ")} ${newest}) AS found`;
  // A condition on the state is also spelled as the partial index that serves it is.
  const parts = [part("queue", queueFields, "token IS NOT NULL")];
  if (state === undefined || state === "Scheduled") parts.push(part("queue", queueFields, "token IS NULL"));
  if (state === undefined || isFinal(state))
    parts.push(part("history", historyFields, state && state !== "Succeeded" ? "state <> 'Succeeded'" : "true"));
  return `SELECT json FROM (${parts.join(" UNION ALL ")}) AS merged ${newest}`;
}

/** Counts unfinished runs by job, the waiting ones from the index of lines alone. `now` is a placeholder. */
export const jobsQuery = (prefix: string, now: string): string => `
  SELECT job, sum(waiting) AS waiting, sum(future) AS future, sum(running) AS running, min(oldest_at) AS "oldestAt" FROM (
    SELECT (SELECT job FROM ${prefix}queue WHERE token IS NULL AND line = lines.line ORDER BY line, due_at LIMIT 1) AS job,
      waiting, total - waiting AS future, 0 AS running, CASE WHEN waiting > 0 THEN oldest_at END AS oldest_at
    FROM (
      SELECT line, count(*) FILTER (WHERE due_at <= ${now}) AS waiting, count(*) AS total, min(due_at) AS oldest_at
      FROM ${prefix}queue WHERE token IS NULL GROUP BY line) AS lines
    UNION ALL SELECT job, 0, 0, count(*), NULL FROM ${prefix}queue WHERE token IS NOT NULL GROUP BY job
  ) AS parts GROUP BY job`;

/** Steps from one job to the next along an index, and so reads one entry for each. */
export const historiesQuery = (prefix: string): string => `
  WITH RECURSIVE found(job) AS (
    SELECT min(job) FROM ${prefix}history
    UNION ALL SELECT (SELECT min(job) FROM ${prefix}history WHERE job > found.job) FROM found WHERE job IS NOT NULL)
  SELECT job, (SELECT max_age FROM ${prefix}jobs WHERE job = found.job) AS "maxAge" FROM found WHERE job IS NOT NULL`;

/** A claimed run's start. A parked one carries on with its attempt. */
export const startedAt = (now: string): string => `coalesce(CASE WHEN reason IS NULL THEN started_at END, ${now})`;

/** `runs` is a condition on the run's id, and `most` a placeholder. */
export const stepsQuery = (prefix: string, runs: string, most: string): string => `
  SELECT ${selected(["run", "position", "name", "isSleep", "startedAt", "finishedAt", "value"])} FROM ${prefix}steps
  WHERE run ${runs} AND position < ${most} ORDER BY run, position`;

export const troubleFields = [
  "job",
  "namespace",
  "count",
  "since",
  "run",
  "reason",
  "mendedAt",
] as const satisfies (keyof TroubleRow)[];

export const troublesQuery = (prefix: string, mendedAfter: string, jobs: string): string =>
  `SELECT ${selected(troubleFields)} FROM ${prefix}troubles WHERE mended_at IS NULL OR mended_at > ${mendedAfter} OR job ${jobs}`;

export const pruneTroubles = (prefix: string, before: string): string => `
  DELETE FROM ${prefix}troubles AS t WHERE mended_at < ${before}
    OR NOT (EXISTS (SELECT 1 FROM ${prefix}history WHERE job = t.job) OR EXISTS (SELECT 1 FROM ${prefix}queue WHERE id = t.run))`;

export const channelsQuery = (prefix: string, name: string, known: string): string =>
  `SELECT name, version, summary, CASE WHEN name = ${name} AND version <> ${known} THEN state END AS state FROM ${prefix}channels`;

/** `p` begins the placeholders of the name, the version, the summary and the state. */
export const saveChannelQuery = (prefix: string, p: string): string => `
  INSERT INTO ${prefix}channels AS c VALUES (${p}1, ${p}2, ${p}3, ${p}4)
  ON CONFLICT (name) DO UPDATE SET version = ${p}2, summary = ${p}3, state = ${p}4 WHERE c.version = excluded.version - 1 RETURNING 1`;
