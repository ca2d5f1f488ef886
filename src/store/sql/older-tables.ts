// Fits the statements of the current format to the tables of formats 1 and 2, for older-format-driver.ts. A read gets a
// WITH clause that shows each changed table as the migration would leave it. A write passes only if it touches tables
// that the migration keeps as they are. New runs are given the columns of the older format.

import { type RunRow, triggerId } from "../rows.js";
import { columnName, historyFields, queueFields } from "./columns.js";
import type { Sql, Statement } from "./driver.js";
import * as value from "./format-3-values.js";

export type OlderFormat = 1 | 2;

/** Where the databases differ in their older tables. */
export interface OlderTables {
  /** Goes before a table's name, to tell the table from an entry of the WITH clause that has the same name. */
  readonly base: string;
  /** The table that has the revision of the cluster state, in each format. */
  readonly counters: Readonly<Record<OlderFormat, string>>;
  /** An expression for a run's tenant, from its `keys` of format 2. */
  readonly tenant: string;
}

/** The statement needs something that the store's format does not have. */
export class UnsupportedStatement extends Error {
  /** @param feature Names what is refused, in the middle of a sentence for the user. */
  constructor(readonly feature = "this call") {
    super(feature);
  }
}

/** One of the runs to enqueue needs it. The other runs of the same write may be fine. */
export class UnsupportedRun extends UnsupportedStatement {}

const writableInFormat2 = ["counters", "pauses", "trigger_states", "added_jobs", "profiles", "events"];
const unchangedTables = {
  1: ["hosts", "jobs"],
  2: ["hosts", "jobs", "run_keys", "starts", "events", "channels", "added_jobs", "profiles"],
};

export const readFrom =
  (format: OlderFormat, tables: OlderTables, statement: Statement): Statement =>
  (sql) => {
    const views = {
      ...viewsOfBoth(tables.base, sql.inbox.table),
      ...(format === 1 ? viewsOfFormat1(tables) : viewsOfFormat2(tables)),
    };
    const used = new Set<string>();
    const text = withTables(statement, sql, (table) => {
      if (unchangedTables[format].includes(table)) return tables.base + table;
      if (!views[table]) throw new UnsupportedStatement();
      used.add(`${table} AS NOT MATERIALIZED (${views[table]})`);
      return table;
    });
    return used.size > 0 ? `WITH ${[...used].join(", ")} SELECT * FROM (${text}) AS answer` : text;
  };

export const writeTo =
  (format: OlderFormat, { counters }: OlderTables, statement: Statement): Statement =>
  (sql) => {
    const text = withTables(statement, sql, (table) => {
      if (format === 1 || !writableInFormat2.includes(table)) throw new UnsupportedStatement();
      return sql.prefix + (table === "counters" ? counters[format] : table);
    });
    // Values are bound, so the text has this name only where it names the column.
    if (text.includes("holds_queue")) throw new UnsupportedStatement("a pause of the queue");
    return text;
  };

/** Builds a statement with `nameOf(table)` in the place of each table. Values are bound, so no value has the mark. */
function withTables(statement: Statement, sql: Sql, nameOf: (table: string) => string): string {
  const mark = "\0";
  return statement({
    ...sql,
    prefix: sql.prefix + mark,
    indexedBy: () => "",
    joinEach: (table, alias, lookup) => sql.joinEach(mark + table, alias, { ...lookup, index: undefined }),
  }).replace(new RegExp(`${sql.prefix.replace(".", "\\.")}${mark}(\\w+)`, "g"), (_, table) => nameOf(table));
}

const noText = "CAST(NULL AS text)";
const noNumber = "CAST(NULL AS bigint)";
const newRunColumns = {
  ...{ unique_key: noText, parent: noText, batch: noText, awaits: noText },
  ...{ has_children: "false", expires_at: noNumber, claimed_at: noNumber },
};

const empty = (...columns: string[]): string => `SELECT ${columns.join(", ")} WHERE false`;
const texts = (...names: string[]): string[] => names.map((name) => `${noText} AS "${name}"`);
const numbers = (...names: string[]): string[] => names.map((name) => `${noNumber} AS "${name}"`);

/** The tables that both formats lack read as empty. Each has the columns that a process with no engine reads. */
const viewsOfBoth = (base: string, inbox: string): Record<string, string> => ({
  pauses: `SELECT *, false AS holds_queue FROM ${base}pauses`,
  [inbox]: empty(...texts("job")),
  outbox: empty(...texts("type", "job")),
  messages: empty(...texts("run", "name", "outcome", "data"), ...numbers("at")),
  cool_downs: empty(
    ...texts("name", "owner", "breaker", "failures", "run", "reason"),
    ...numbers("until", "trial_at", "wait", "since", "expires_at"),
  ),
});

/** The tables `queue` and `history`, from two sources that have the columns of format 2. */
function runViews(queue: string, history: string, tenant: string): Record<string, string> {
  const derived = { ...value.changedColumns, tenant, version: "0", superseded: "false", ...newRunColumns };
  const select = (fields: readonly string[], values: Record<string, string>): string =>
    fields
      .map(columnName)
      .map((column) => `${values[column] ?? `"${column}"`} AS "${column}"`)
      .join(", ");
  // With a constant status in each half, a query for the running runs does not read the waiting ones.
  const half = (status: string, where: string): string =>
    `SELECT seq AS rowid, ${select([...queueFields, "partition", "triggerId"], { ...derived, status: `CAST('${status}' AS text)` })}
      FROM ${queue} WHERE ${where}`;
  return {
    queue: `${half("running", "token IS NOT NULL")} UNION ALL ${half("ready", "token IS NULL")}`,
    history: `SELECT seq AS rowid, ${select(historyFields, { ...newRunColumns, data_hash: "work", cause: value.cause })} FROM ${history}`,
  };
}

const viewsOfFormat2 = ({ base, counters, tenant }: OlderTables): Record<string, string> => ({
  ...runViews(`${base}queue`, `${base}history`, tenant),
  steps: `SELECT *, ${value.stepKind} AS kind, false AS is_contested FROM ${base}steps`,
  counters: `SELECT revision, announced FROM ${base}${counters[2]}`,
  manifests: `SELECT host, revision, offer AS manifest FROM ${base}offers`,
  followers: `SELECT *, parent AS predecessor FROM ${base}followers`,
  failure_streaks: `SELECT *, mended_at AS recovered_at FROM ${base}troubles`,
  trigger_states: `SELECT id, job, name, version, source, removed_at, awaiting, announced, CAST(progress AS text) AS progress
    FROM ${base}trigger_states`,
});

/** Format 1 shows only what is needed to enqueue a run and to follow it. */
function viewsOfFormat1({ base, counters }: OlderTables): Record<string, string> {
  const runs = (where: string): string => `(
    SELECT *, CASE WHEN forced THEN 'forced' ELSE 'plain' END AS kind, CAST(NULL AS text) AS work, guard <> 'none' AS replaceable,
      CAST(NULL AS bigint) AS queued_at, CAST(NULL AS text) AS replace_key, 0 AS cancels
    FROM ${base}runs WHERE ${where}) AS runs`;
  const isUnfinished = "(state = 'Scheduled' OR token IS NOT NULL)";
  return {
    ...runViews(runs(isUnfinished), runs(`NOT ${isUnfinished}`), "CAST('' AS text)"),
    counters: `SELECT revision, revision AS announced FROM ${base}${counters[1]}`,
    run_keys: `SELECT job, idempotency_key AS "key", id AS run FROM ${base}runs WHERE idempotency_key IS NOT NULL`,
    manifests: empty(...texts("host", "manifest"), "0 AS revision"),
    followers: empty(...texts("predecessor", "job", "namespace", "occasions"), "0 AS priority", "false AS recoverable"),
    added_jobs: empty(...texts("job", "source")),
    profiles: empty(...texts("job", "source")),
  };
}

/** A new run that waits for its first attempt, as the columns of the table that the format keeps it in. */
export function columnsOfNewRun(format: OlderFormat, run: RunRow): Record<string, unknown> {
  const { id, job, namespace, trigger, state, priority, attempt, recoverable, input, detail, kind, pinnedTo } = run;
  // The older workers would ignore these, and would run what the caller wanted not to run.
  if (run.uniqueKey !== null) throw new UnsupportedRun("uniqueKey");
  if (run.expiresAt !== null)
    throw new UnsupportedRun("a run that expires, by expiresAfter or by its job's ExpiresAfter,");
  const common = {
    ...{ id, job, namespace, trigger, state, priority, attempt, recoverable, input, detail },
    trigger_id: triggerId(job, trigger),
    scheduled_at: run.scheduledAt,
    due_at: run.dueAt,
    previous_at: run.previousAt,
    pinned_to: pinnedTo,
    idempotency_key: run.idempotencyKey,
  };
  if (format === 1) {
    if (run.replaceKey !== null) throw new UnsupportedRun("replaceKey");
    // The runs of a lane start one at a time. A run does not say whether its job allows more, so assume that it does not.
    return { ...common, lane: pinnedTo ? `${job}:${pinnedTo}` : job, guard: "none", forced: kind === "forced" };
  }
  return {
    ...common,
    kind,
    work: run.dataHash,
    queued_at: run.queuedAt,
    replaceable: run.replaceable,
    replace_key: run.replaceKey,
    cancels: 0,
    line: `0:${job}:${priority}:${kind}:${pinnedTo ?? ""}:`,
    // The older workers work out a run's `Per` keys when they find them missing, and so does this release.
    keys: null,
  };
}
