// Builds the statements that search runs, in the queue and in history, for sql-history.ts. They are shaped so that each
// reads about as many index entries as it returns, also in a store with millions of runs.

import { isFailure, isFinal, runStates } from "../../model/run-state.js";
import type { RunQuery } from "../history-store.js";
import { maxReasonLength } from "../reason-patterns.js";
import { columnOf, columnsOf, historyFields, queueFields } from "./columns.js";
import type { Sql } from "./driver.js";
import { distinctJobs } from "./index-lookups.js";

/** Matches runs whose `due_at` a retry or a sleep has moved. Must be spelled like the partial index on history. */
export const hasMoved = "due_at > scheduled_at AND (attempt > 1 OR started_at < due_at)";

/** The column by which a query orders runs, before their `seq`. */
const orderColumn = ({ movedPast }: Pick<RunQuery, "movedPast">): string => (movedPast ? "scheduled_at" : "due_at");

/** Goes after a table's name or alias. Without it, SQLite may look for a run's children among all runs of a state. */
export const indexFor = (table: string, { parent }: Pick<RunQuery, "parent">, { indexedBy }: Sql): string =>
  parent === undefined ? "" : indexedBy(`${table}_children`);

export function termsOf(query: Omit<RunQuery, "limit">, sql: Sql): string[] {
  const { bind, bindJson, inList, contains, characterCount } = sql;
  const { id, ids, job, state, cause, namespace, trigger, backfill, covering, texts, before, movedPast } = query;
  const containsAny = (column: string, some: readonly string[]): string =>
    `(${some.map((text) => contains(column, text)).join(" OR ")})`;
  const terms = ["true"];
  if (id !== undefined) terms.push(`id = ${bind(id)}`);
  if (ids !== undefined) terms.push(`id ${inList(bindJson(ids))}`);
  if (job !== undefined) terms.push(`job = ${bind(job)}`);
  if (query.parent !== undefined) terms.push(`parent = ${bind(query.parent)}`);
  if (state !== undefined) terms.push(`state = ${bind(state)}`);
  if (cause !== undefined) terms.push(`state NOT IN ('Scheduled', 'Running', 'Succeeded') AND cause = ${bind(cause)}`);
  if (namespace !== undefined) terms.push(`namespace = ${bind(namespace)}`);
  if (trigger !== undefined)
    terms.push(`${characterCount}("trigger") = ${[...trigger].length} AND ${contains('"trigger"', trigger)}`);
  if (backfill !== undefined) terms.push(`kind ${backfill ? "=" : "<>"} 'backfill'`);
  if (covering)
    terms.push(
      `scheduled_at <= ${bind(covering.to)} AND CASE WHEN state = 'Skipped' THEN due_at ELSE scheduled_at END >= ${bind(covering.from)}`,
    );
  if (before) terms.push(sql.isBefore(orderColumn(query), bind(before.dueAt), bind(before.seq)));
  if (movedPast) terms.push(`(due_at, seq) >= (${bind(movedPast.dueAt)}, ${bind(movedPast.seq)})`);
  if (query.reason !== undefined) terms.push(`reason = ${bind(query.reason)}`);
  if (query.reasonStartsWith) {
    const start = sql.cast(bind(query.reasonStartsWith), "text");
    terms.push(`substr(reason, 1, ${characterCount}(${start})) = ${start}`);
  }
  if (query.reasonContains !== undefined) terms.push(contains("reason", query.reasonContains));
  const isInInput = (text: string): string => `input LIKE ${bind(`%${text.replace(/[!%_]/g, "!$&")}%`)} ESCAPE '!'`;
  for (const some of query.inputContainsExactly ?? []) terms.push(`(${some.map(isInInput).join(" OR ")})`);
  for (const some of query.inputContains ?? []) terms.push(containsAny("input", some));
  if (texts)
    terms.push(`(${["input", "reason", "idempotency_key"].map((column) => containsAny(column, texts)).join(" OR ")}
      OR (state <> 'Succeeded' AND ${containsAny("detail", texts)}) OR id = ${bind(texts[0] ?? "")})`);
  return terms;
}

export const between = (column: string, { from, to }: Pick<RunQuery, "from" | "to">, { bind }: Sql): string =>
  [
    from === undefined ? "true" : `${column} >= ${bind(from)}`,
    to === undefined ? "true" : `${column} <= ${bind(to)}`,
  ].join(" AND ");

/** The conditions on a run's time. A run matches if it is `due` in the range, or has `moved` out of the range. */
export function timeTermsOf(query: Omit<RunQuery, "limit">, sql: Sql): { due: string; moved?: string; either: string } {
  const { begun } = query;
  const due = between("due_at", query, sql);
  // With a lower bound, the index of moved runs is the best one. The unary plus stops the planner using a due_at index.
  const moved =
    begun &&
    `${hasMoved} AND ${between("scheduled_at", begun, sql)} AND ${begun.from === undefined ? "" : "+"}due_at > ${sql.bind(begun.to)}
      AND ${between("+due_at", { from: query.from }, sql)}`;
  return { due, moved, either: moved ? `((${due}) OR (${moved}))` : due };
}

const payloadFields = ["input", "detail"];
const omittedFields = payloadFields.map((field) => `omitted_${field}`);

/**
 * The select list for the run `r`. With `maxBytes`, a larger `input` or `detail` becomes null, and `omittedFields` have
 * their sizes. PostgreSQL and SQLite know the size of a value without reading the value.
 */
function selectList(fields: readonly string[], maxBytes: number | undefined): string {
  if (maxBytes === undefined) return "r.*";
  const isLarge = (field: string): string => `octet_length(r.${field}) > ${maxBytes}`;
  return [
    ...fields.map((field) =>
      payloadFields.includes(field)
        ? `CASE WHEN ${isLarge(field)} THEN NULL ELSE r.${field} END AS ${field}`
        : `r.${columnOf(field)}`,
    ),
    ...payloadFields.map(
      (field, index) =>
        `CASE WHEN ${isLarge(field)} THEN octet_length(r.${field}) ELSE 0 END AS ${omittedFields[index]}`,
    ),
  ].join(", ");
}

type Order = { orderBy: string; limit: string };

const orderAndLimit = ({ orderBy, limit }: Order): string => `ORDER BY ${orderBy} LIMIT ${limit}`;

/**
 * Selects the matching runs of the queue and of history, newest first, each as an array in the column `json`. Under
 * `maxPayloadBytes`, the array ends with the sizes of the `input` and the `detail` that were left out.
 */
export function runsQuery(query: RunQuery, sql: Sql): string {
  const { prefix, array, bind } = sql;
  const { state, maxPayloadBytes } = query;
  const terms = termsOf(query, sql).join(" AND ");
  const { due, moved, either } = timeTermsOf(query, sql);
  const newestFirst = { orderBy: `${orderColumn(query)} DESC, seq DESC`, limit: bind(query.limit) };
  const newest = orderAndLimit(newestFirst);
  const sizes = maxPayloadBytes === undefined ? [] : omittedFields;
  const listed = (fields: readonly string[], rows: string): string =>
    `SELECT ${array}(${columnsOf([...fields, ...sizes])}) AS json, ${orderColumn(query)}, seq FROM (${rows}) AS found`;
  const part = (table: string, fields: readonly string[], where: string, order = newest): string =>
    listed(
      fields,
      `SELECT ${selectList(fields, maxPayloadBytes)} FROM ${prefix}${table} AS r${indexFor(table, query, sql)} WHERE ${where} AND ${terms} ${order}`,
    );
  // The planner uses a partial index only if the query repeats its condition, hence the redundant terms on the state.
  const parts: string[] = [];
  if ((query.id ?? query.ids ?? query.parent) !== undefined) parts.push(part("queue", queueFields, either));
  else {
    parts.push(part("queue", queueFields, `status = 'running' AND ${either}`));
    // A Cancelled run waits in the queue until its closing hooks have been called.
    if (state === undefined || state === "Scheduled" || state === "Cancelled" || state === "Skipped")
      parts.push(listed(queueFields, newestWaiting(query, either, newestFirst, sql)));
  }
  if (state === undefined || isFinal(state)) {
    parts.push(
      part("history", historyFields, `${state && state !== "Succeeded" ? "state <> 'Succeeded'" : "true"} AND ${due}`),
    );
    if (moved) parts.push(part("history", historyFields, moved, newest.replace("due_at", "+due_at")));
  }
  return `SELECT json FROM (${parts.join(" UNION ALL ")}) AS merged ${newest}`;
}

/** Waiting runs are indexed by time only within a job and a state. Reading the end of each avoids sorting a backlog. */
function newestWaiting({ job, state, ...query }: RunQuery, times: string, order: Order, sql: Sql): string {
  const { prefix, bind, joinEach, indexedBy } = sql;
  const newest = orderAndLimit(order);
  const where = [times, ...termsOf(query, sql)].join(" AND ");
  const columns = selectList(queueFields, query.maxPayloadBytes);
  const states = state ? [state] : ["Scheduled", "Cancelled", "Skipped"];
  const merged = (parts: string[]): string => `SELECT * FROM (${parts.join(" UNION ALL ")}) AS waiting ${newest}`;
  // A database that cannot read the end of each job has one more index, over all jobs.
  if (!sql.hasLateralJoins) {
    const ofJob =
      job === undefined
        ? `${indexedBy("queue_by_state")} WHERE`
        : `${indexedBy("queue_by_time")} WHERE job = ${bind(job)} AND`;
    return merged(
      states.map(
        (each) =>
          `(SELECT ${columns} FROM ${prefix}queue AS r${ofJob} status <> 'running' AND state = '${each}' AND ${where} ${newest})`,
      ),
    );
  }
  const jobs =
    job === undefined
      ? distinctJobs(sql, `${prefix}queue${indexedBy("queue_by_time")}`, "status <> 'running'")
      : `found_jobs(name) AS (SELECT CAST(${bind(job)} AS text))`;
  const parts = states.map((each) => {
    const isOfJob = `status <> 'running' AND job = found_jobs.name AND state = '${each}'`;
    const lookup = { index: "queue_by_time", where: `${isOfJob} AND ${where}`, ...order };
    return `SELECT ${columns} FROM found_jobs ${joinEach("queue", "r", lookup)}`;
  });
  return `WITH RECURSIVE ${jobs} ${merged(parts)}`;
}

export function dueAtOffsetQuery({ job, parent, from, to, before, limit }: RunQuery, sql: Sql): string {
  const terms = [...termsOf({ job, parent, before }, sql), between("due_at", { from, to }, sql)];
  // If PostgreSQL knew the offset, it would sort all of a job that its statistics do not know yet.
  return `SELECT due_at AS "dueAt" FROM ${sql.prefix}history WHERE ${terms.join(" AND ")}
    ORDER BY due_at DESC LIMIT 1 OFFSET ${sql.bindLimit(limit, "hidden")}`;
}

export function failuresQuery(since: number, maxRuns: number, { prefix, bind }: Sql): string {
  const parts = runStates.filter(isFailure).map(
    (
      state,
    ) => `SELECT * FROM (SELECT job, coalesce(substr(reason, 1, ${maxReasonLength}), '') AS reason, finished_at FROM ${prefix}history
      WHERE state <> 'Succeeded' AND state = '${state}' AND due_at >= ${bind(since)} ORDER BY due_at DESC LIMIT ${bind(maxRuns)}) AS latest`,
  );
  return `SELECT job, reason AS "sameReason", count(*) AS count, max(finished_at) AS "lastAt" FROM (${parts.join(" UNION ALL ")}) AS failures GROUP BY job, reason`;
}
