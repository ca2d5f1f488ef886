// Removes what a run has left in the tables, for every SQL database. sql-history.ts and sql-pruning.ts use it. A new
// table that holds anything of a run belongs in `tablesOfRuns` and `eraseData`, and a new copy of a run's text in `eraseQuotes`.

import { setImmediate as nextTurn } from "node:timers/promises";
import { batchesOf, statementBatches } from "../batches.js";
import type { ErasureStore, InputChange, MarkChange } from "../erasure-store.js";
import { bindRows } from "./columns.js";
import type { Sql, SqlDriver, Statement, Write } from "./driver.js";

/** The tables whose rows belong to one run, each with the column that has the run's id. */
const tablesOfRuns = {
  steps: "run",
  transaction_steps: "run",
  messages: "run",
  batches: "parent",
  child_outcomes: "parent",
};

/** About how many bytes deleting the archived run `alias` frees. A run without `detail` has no steps. */
export const storedSize = ({ prefix }: Sql, alias: string): string => {
  const sum = (table: string, column: string, id: string): string =>
    `coalesce((SELECT sum(100 + coalesce(octet_length(${column}), 0)) FROM ${prefix}${table} WHERE ${id} = ${alias}.id), 0)`;
  return `coalesce(octet_length(${alias}.input), 0) + CASE WHEN octet_length(${alias}.detail) IS NULL THEN 0
    ELSE octet_length(${alias}.detail) + ${sum("steps", "value", "run")} + ${sum("messages", "data", "run")}
      + ${sum("child_outcomes", "result", "parent")} END`;
};

const isIn = (ids: readonly string[], { inList, bindJson }: Sql): string => inList(bindJson(ids));

/** With NOT EXISTS, PostgreSQL would read the whole queue if it had last sampled the queue while that was empty. */
const isNotQueued = ({ prefix }: Sql, id: string): string =>
  `(SELECT 1 FROM ${prefix}queue AS q WHERE q.id = ${id}) IS NULL`;

interface DoomedRun {
  id: string;
  job: string;
  /** The idempotency key. */
  key: string | null;
}

/**
 * The writes that delete archived runs. A run that somebody has just retried is back in the queue, and keeps all its
 * rows. So does a child whose parent has just been retried.
 * @param mustChange Makes the transaction fail unless so many runs are deleted.
 */
export function deleteRowsOfRuns(runs: readonly DoomedRun[], mustChange?: number): Write[] {
  const ids = runs.map(({ id }) => id);
  const keyed = runs.filter(({ key }) => key !== null);
  const isGone = (sql: Sql, id: string): string =>
    `${isNotQueued(sql, id)} AND (SELECT 1 FROM ${sql.prefix}history AS h WHERE h.id = ${id}) IS NULL`;
  const deleteRuns: Statement = (sql) => `${sql.deleteByKey(`${sql.prefix}history`, "deleted")}
    WHERE id ${isIn(ids, sql)} AND (parent IS NULL OR ${isNotQueued(sql, "deleted.parent")})`;
  const deleteKeys: Statement = (sql) =>
    sql.deleteMatching(
      `${sql.prefix}run_keys`,
      ["job", '"key"', "run"],
      `SELECT job, "key", id AS run FROM ${bindRows(sql, { id: "text", job: "text", key: "text" }, keyed)} AS given
    WHERE ${isGone(sql, "given.id")}`,
    );
  return [
    { statement: deleteRuns, mustChange },
    ...(keyed.length > 0 ? [{ statement: deleteKeys }] : []),
    ...Object.entries(tablesOfRuns).map(([table, column]) => ({
      statement: (sql: Sql) =>
        `${sql.deleteByKey(sql.prefix + table, "deleted")} WHERE ${column} ${isIn(ids, sql)} AND ${isGone(sql, `deleted.${column}`)}`,
    })),
  ];
}

/** Makes the outbox refuse a commit that is based on rows from before this transaction, and would restore their text. */
const outdateOutboxReaders: Statement = ({ prefix }) => `UPDATE ${prefix}outbox_state SET version = version + 1`;

export class SqlErasure implements ErasureStore {
  constructor(protected readonly driver: SqlDriver) {}

  async eraseRuns(ids: readonly string[]): Promise<string[]> {
    const deleted: string[] = [];
    const remove = async (runs: readonly DoomedRun[]): Promise<boolean> => {
      const isDone = await this.driver.transact(deleteRowsOfRuns(runs, runs.length));
      if (isDone) deleted.push(...runs.map(({ id }) => id));
      return isDone;
    };
    for await (const batch of this.#batches(ids))
      if (!(await remove(batch))) for (const run of batch) await remove([run]);
    return deleted;
  }

  async eraseData(ids: readonly string[]): Promise<void> {
    for await (const runs of this.#batches(ids)) {
      const batch = runs.map(({ id }) => id);
      await this.write(
        (sql) => `UPDATE ${sql.prefix}history SET input = NULL, data_hash = NULL WHERE id ${isIn(batch, sql)}`,
        (sql) => `${sql.deleteByKey(`${sql.prefix}steps`, "deleted")} WHERE run ${isIn(batch, sql)}`,
        // The outbox waits for this write, so it must not wait for a user's transaction.
        ...["transaction_steps", "messages"].map(
          (table) => (sql: Sql) => sql.deleteCommitted(sql.prefix + table, ["run", "name"], `run ${isIn(batch, sql)}`),
        ),
        (sql) => `UPDATE ${sql.prefix}child_outcomes SET reason = NULL, result = NULL WHERE parent ${isIn(batch, sql)}`,
      );
    }
  }

  eraseQuotes(ids: readonly string[]): Promise<void> {
    return this.write(
      outdateOutboxReaders,
      (sql) => `UPDATE ${sql.prefix}failure_streaks SET reason = NULL WHERE run ${isIn(ids, sql)}`,
      (sql) => `UPDATE ${sql.prefix}cool_downs SET reason = NULL WHERE run ${isIn(ids, sql)}`,
      (sql) => `UPDATE ${sql.prefix}events SET text = '' WHERE run ${isIn(ids, sql)}`,
      (sql) =>
        sql.updateFrom({
          table: `${sql.prefix}child_outcomes`,
          alias: "o",
          set: { reason: "NULL", result: "NULL" },
          source: `(SELECT parent, batch, seq FROM ${sql.prefix}history WHERE id ${isIn(ids, sql)} AND parent IS NOT NULL) AS child`,
          where: `o.parent ${sql.equalsKey("child.parent")} AND o.batch = child.batch AND o.seq = child.seq`,
        }),
      // `runChild` also keeps its child's `ChildOutcome` as the value of a step, where `runChildren` keeps only counts.
      (sql) =>
        sql.updateFrom({
          table: `${sql.prefix}steps`,
          alias: "s",
          set: { value: `'{"id":"' || child.run || '","state":"' || child.state || '","result":null,"reason":null}'` },
          source: `(SELECT o.parent, o.batch, o.run, o.state FROM ${sql.prefix}history AS h
          ${sql.joinEach("child_outcomes", "o", { where: "o.parent = h.parent AND o.batch = h.batch AND o.seq = h.seq" })}
          WHERE h.id ${isIn(ids, sql)}) AS child`,
          where: `s.run ${sql.equalsKey("child.parent")} AND s.name = child.batch AND s.kind = 'children'
          AND substr(s.value, 1, 6) = '{"id":'`,
        }),
    );
  }

  replaceMark({ job, predecessor, from, to }: MarkChange): Promise<void> {
    return this.write(
      outdateOutboxReaders,
      ({ prefix, bind }) => `UPDATE ${prefix}joins SET mark = ${bind(to)}
        WHERE job = ${bind(job)} AND predecessor = ${bind(predecessor)} AND mark = ${bind(from)}`,
    );
  }

  replaceInputs(changes: readonly InputChange[]): Promise<void> {
    const batches = statementBatches(changes, ({ from, to }) => from.length + to.length).map((batch) =>
      batch.map(({ id, from, to }) => ({ runId: id, oldInput: from, newInput: to })),
    );
    const update =
      (given: (typeof batches)[number], table: string, lock: boolean): Statement =>
      (sql) =>
        sql.updateFrom({
          table: sql.prefix + table,
          alias: "r",
          set: { input: "asked.new_input" },
          // The limit makes the database finish the subquery before it changes the table.
          source: `(SELECT given.* FROM ${bindRows(sql, { runId: "text", oldInput: "text", newInput: "text" }, given)} AS given
            ${lock ? `WHERE (SELECT 1 FROM ${sql.prefix}${table} AS locked WHERE locked.id = given.run_id ${sql.skipLocked}) = 1` : ""}
            LIMIT ${sql.bindLimit(given.length)}) AS asked`,
          where: `r.id ${sql.equalsKey("asked.run_id")} AND r.input = asked.old_input`,
        });
    // Waiting for a run that a claim has locked could deadlock with that claim.
    return this.write(...batches.flatMap((given) => [update(given, "queue", true), update(given, "history", false)]));
  }

  /** Splits archived runs into batches of a bounded size. An id that is not in history is left out. */
  async *#batches(ids: readonly string[]): AsyncGenerator<DoomedRun[]> {
    const rows = await this.driver.queryByIndex<DoomedRun & { size: number | string }>(
      (sql) => `SELECT id, job, idempotency_key AS "key", ${storedSize(sql, "h")} AS size
        FROM ${sql.prefix}history AS h WHERE id ${isIn(ids, sql)}`,
    );
    const byId = new Map(rows.map((row) => [row.id, row]));
    const stored = ids.flatMap((id) => byId.get(id) ?? []);
    for (const batch of batchesOf(stored, ({ size }) => Number(size))) {
      yield batch;
      await nextTurn();
    }
  }

  protected async write(...statements: Statement[]): Promise<void> {
    await this.driver.transact(statements.map((statement) => ({ statement })));
  }
}
