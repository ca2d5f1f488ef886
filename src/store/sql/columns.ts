// The columns of a run in the tables `queue` and `history`, and how runs travel to and from them. Rows travel as JSON
// arrays, which the drivers handle several times faster than thirty separate columns. A new column is added here, in
// the format's migration and in `RunRow`.

import { sizeOfRun, statementBatches } from "../batches.js";
import { partitionOf } from "../partitions.js";
import { type RunRow, triggerId } from "../rows.js";
import { archivedFields, statusAt } from "../run.js";
import type { ColumnTypes, Dialect, Sql, Write } from "./driver.js";

// biome-ignore format: a table reads better than 24 lines
const historyTypes = {
  id: "text", seq: "integer", job: "text", namespace: "text", trigger: "text", state: "text", scheduledAt: "integer",
  dueAt: "integer", previousAt: "integer", priority: "integer", kind: "text", dataHash: "text", pinnedTo: "text",
  recoverable: "boolean", idempotencyKey: "text", input: "text", attempt: "integer", host: "text", startedAt: "integer",
  finishedAt: "integer", reason: "text", cause: "text", cancelReason: "text", detail: "text", uniqueKey: "text",
  parent: "text", batch: "text", hasChildren: "boolean",
} as const;

// biome-ignore format: as above
export const queueTypes = {
  ...historyTypes,
  status: "text", waitReason: "text", version: "integer", queuedAt: "integer", tenant: "text", replaceable: "boolean",
  replaceKey: "text", superseded: "boolean", holder: "text", token: "text", cancelCause: "text", cancels: "integer",
  expiresAt: "integer", claimedAt: "integer", awaits: "text",
} as const satisfies Record<keyof RunRow, string>;

export const historyFields = Object.keys(historyTypes) as (keyof RunRow)[];
export const queueFields = Object.keys(queueTypes) as (keyof RunRow)[];

export const columnName = (field: string): string => field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

export const columnOf = (field: string): string => `"${columnName(field)}"`;

export const columnsOf = (fields: readonly string[]): string => fields.map(columnOf).join(", ");

/** A select list that gives the columns the names of the fields. */
export const selectAsFields = (fields: readonly string[]): string =>
  fields.map((field) => `${columnOf(field)} AS "${field}"`).join(", ");

/** A subquery over these objects. Its columns are named after the fields in `types`. */
export function bindRows<Types extends ColumnTypes>(
  sql: Sql,
  types: Types,
  rows: readonly Record<keyof Types, unknown>[],
): string {
  const fields = Object.keys(types);
  return sql.rows(sql.bindJson(rows.map((row) => fields.map((field) => row[field]))), types);
}

/** Adds these objects to a table, or replaces the stored rows. The first `keyLength` fields are the primary key. */
export function upsertRows<Types extends ColumnTypes>(
  sql: Sql,
  table: string,
  types: Types,
  keyLength: number,
  rows: readonly Record<keyof Types, unknown>[],
): string {
  const columns = Object.keys(types).map(columnOf);
  return sql.upsert({
    table: sql.prefix + table,
    key: columns.slice(0, keyLength),
    values: columns.slice(keyLength),
    select: `SELECT ${columns} FROM ${bindRows(sql, types, rows)} AS given WHERE true`,
  });
}

const withoutPayload = queueFields.map((field) => (field === "input" || field === "detail" ? "NULL" : columnOf(field)));

/** A JSON array of a queued run's values, with null for its `input` and `detail`. `runFromValues` reads it. */
export const runWithoutPayload = ({ array }: Dialect, alias: string): string =>
  `${array}(${withoutPayload.map((column) => (column === "NULL" ? column : `${alias}.${column}`)).join(", ")})`;

/** A run from its values in the order of `queueFields`, or of `historyFields`. A literal is quicker than a loop. */
// biome-ignore format: a table reads better than 36 lines
// biome-ignore lint/suspicious/noExplicitAny: values from the database
export function runFromValues(v: any[]): RunRow {
  const run: RunRow = {
    id: v[0], seq: v[1], job: v[2], namespace: v[3], trigger: v[4], state: v[5], scheduledAt: v[6], dueAt: v[7],
    previousAt: v[8], priority: v[9], kind: v[10], dataHash: v[11], pinnedTo: v[12], recoverable: Boolean(v[13]),
    idempotencyKey: v[14], input: v[15], attempt: v[16], host: v[17], startedAt: v[18], finishedAt: v[19],
    reason: v[20], cause: v[21], cancelReason: v[22], detail: v[23], uniqueKey: v[24], parent: v[25], batch: v[26],
    hasChildren: Boolean(v[27]), status: v[28], waitReason: v[29], version: v[30], queuedAt: v[31], tenant: v[32],
    replaceable: Boolean(v[33]), replaceKey: v[34], superseded: Boolean(v[35]), holder: v[36], token: v[37],
    cancelCause: v[38], cancels: v[39], expiresAt: v[40], claimedAt: v[41], awaits: v[42],
  };
  return v.length === historyFields.length ? Object.assign(run, archivedFields) : run;
}

// biome-ignore format: as above
const waitingRunTypes = {
  id: "text", job: "text", namespace: "text", trigger: "text", state: "text", scheduledAt: "integer", dueAt: "integer",
  previousAt: "integer", priority: "integer", kind: "text", dataHash: "text", pinnedTo: "text", recoverable: "boolean",
  idempotencyKey: "text", input: "text", attempt: "integer", detail: "text", status: "text", waitReason: "text",
  queuedAt: "integer", tenant: "text", replaceable: "boolean", replaceKey: "text", partition: "text", triggerId: "text",
  uniqueKey: "text", parent: "text", batch: "text", expiresAt: "integer",
} as const;

/** A run that is retried by hand keeps its `seq`, and what its last attempt left. */
// biome-ignore format: as above
const requeuedRunTypes = {
  ...waitingRunTypes, seq: "integer", host: "text", startedAt: "integer", reason: "text", cause: "text",
  hasChildren: "boolean",
} as const;

// biome-ignore format: as above
const waitingRunValues = (run: RunRow, now: number): unknown[] => [
  run.id, run.job, run.namespace, run.trigger, run.state, run.scheduledAt, run.dueAt, run.previousAt, run.priority,
  run.kind, run.dataHash, run.pinnedTo, run.recoverable, run.idempotencyKey, run.input, run.attempt, run.detail,
  statusAt(run, now), run.waitReason, run.queuedAt, run.tenant, run.replaceable, run.replaceKey, partitionOf(run),
  triggerId(run.job, run.trigger), run.uniqueKey, run.parent, run.batch, run.expiresAt,
];

export type RunTable = "queue" | "history";

/** New runs as the rows that `insertRuns` takes for each table. A Skipped record goes straight into history. */
export function newRunRows(runs: readonly RunRow[], now: number): Record<RunTable, unknown[][]> {
  const rows: Record<RunTable, unknown[][]> = { queue: [], history: [] };
  for (const run of runs) {
    if (statusAt(run, now) === "ended") rows.history.push(historyFields.map((field) => run[field]));
    else rows.queue.push(waitingRunValues(run, now));
  }
  return rows;
}

/** @param json An expression for the table's list from `newRunRows`. */
export function insertRuns(dialect: Dialect, table: RunTable, json: string, condition = "true"): string {
  const types = table === "queue" ? waitingRunTypes : historyTypes;
  const columns = columnsOf(Object.keys(types).filter((field) => field !== "seq"));
  return `INSERT INTO ${dialect.prefix}${table} (seq, ${columns})
    SELECT ${dialect.nextSeq(table)}, ${columns} FROM ${dialect.rows(json, types)} AS given WHERE ${condition}`;
}

export function newRunWrites(runs: readonly RunRow[], now: number): Write[] {
  return statementBatches(runs, sizeOfRun).flatMap((batch) =>
    (Object.entries(newRunRows(batch, now)) as [RunTable, unknown[][]][])
      .filter(([, rows]) => rows.length > 0)
      .map(([table, rows]) => ({
        statement: (sql: Sql) => insertRuns(sql, table, sql.bindJson(rows)),
        newRuns: { table, ids: rows.map(([id]) => id as string) },
      })),
  );
}

export function insertRequeuedRuns(sql: Sql, runs: readonly RunRow[], now: number): string {
  const rows = runs.map((run) => [
    ...waitingRunValues(run, now),
    run.seq,
    run.host,
    run.startedAt,
    run.reason,
    run.cause,
    run.hasChildren,
  ]);
  const columns = columnsOf(Object.keys(requeuedRunTypes));
  return `INSERT INTO ${sql.prefix}queue (${columns})
    SELECT ${columns} FROM ${sql.rows(sql.bindJson(rows), requeuedRunTypes)} AS given`;
}

/** An expression for the bytes that a run of this table or alias adds to a batch. */
export const payloadSize = (table: string): string =>
  `coalesce(octet_length(${table}.input), 0) + coalesce(octet_length(${table}.detail), 0)`;
