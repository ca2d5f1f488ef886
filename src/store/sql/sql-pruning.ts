// Finds and deletes the runs that history no longer keeps, for sql-history.ts. Every statement goes along the index
// `history_by_end`, so its cost does not depend on how many runs of other jobs or of other classes there are.

import { setImmediate as nextTurn } from "node:timers/promises";
import { batchesOf } from "../batches.js";
import type { EndPosition, JobAllowance, PrunedRange, PruneRange, WaitChanges } from "../history-store.js";
import { retentionClassSql } from "../retention-classes.js";
import { bindRows, upsertRows } from "./columns.js";
import { parsed, type Sql, type SqlDriver } from "./driver.js";
import { clausesOf, type Lookup } from "./lookup.js";
import { deleteRowsOfRuns, storedSize } from "./sql-erasure.js";

/** The runs of the job `given.job` that are in this class, from history under the alias `h`. */
const inClass = (retentionClass: string): Lookup => ({
  index: "history_by_end",
  where: `h.job = given.job AND ${retentionClassSql} = ${retentionClass}`,
});

/** One statement counts no further than this for each of several jobs. */
const maxSharedOffset = 1000;

export async function findEnds(driver: SqlDriver, wanted: readonly JobAllowance[]): Promise<(EndPosition | null)[]> {
  const offsetOf = ({ maxRuns }: JobAllowance): number => Math.min(maxRuns, maxSharedOffset);
  const ends = new Map<JobAllowance, EndPosition | null>();
  const read = async (some: readonly JobAllowance[], offset: number): Promise<void> => {
    const found = await endsAtOffset(driver, some, offset);
    for (const [index, allowance] of some.entries()) ends.set(allowance, found[index] ?? null);
  };
  // SQLite needs the same offset for all rows of a statement.
  for (const offset of new Set(wanted.map(offsetOf)))
    await read(
      wanted.filter((allowance) => offsetOf(allowance) === offset),
      offset,
    );
  // Few jobs have more runs than that. Each of those gets a statement of its own, so that none blocks the host for long.
  for (const allowance of wanted)
    if (ends.get(allowance) && allowance.maxRuns > maxSharedOffset) {
      await nextTurn();
      await read([allowance], allowance.maxRuns);
    }
  return wanted.map((allowance) => ends.get(allowance) ?? null);
}

async function endsAtOffset(
  driver: SqlDriver,
  wanted: readonly JobAllowance[],
  offset: number,
): Promise<EndPosition[]> {
  const given = wanted.map(({ job, classes: [firstClass, secondClass = -1] }) => ({ job, firstClass, secondClass }));
  const [row] = await driver.queryByIndex<{ json: unknown }>((sql) => {
    const newest = "ORDER BY finished_at DESC, seq DESC";
    const beyond = `${newest} LIMIT 1 OFFSET ${sql.bindLimit(offset)}`;
    const half = (column: string): string =>
      `SELECT * FROM (SELECT finished_at, seq FROM ${sql.prefix}history AS h ${clausesOf(sql, inClass(column))} ${newest}) AS half`;
    // With each half in order, the database merges the halves as it reads them, and sorts nothing.
    const end = sql.hasLateralJoins
      ? `(${half("given.first_class")} UNION ALL ${half("given.second_class")} ${beyond}) AS beyond`
      : `${sql.prefix}history${sql.indexedBy("history_by_end")}
        WHERE job = given.job AND ${retentionClassSql} IN (given.first_class, given.second_class) ${beyond}`;
    return `SELECT ${sql.arrayAgg}(${sql.array}(ordinal, ${sql.json(`(SELECT ${sql.array}(finished_at, seq) FROM ${end})`)})) AS json
      FROM ${bindRows(sql, { job: "text", firstClass: "integer", secondClass: "integer" }, given)} AS given`;
  });
  const ends: EndPosition[] = [];
  for (const [ordinal, end] of parsed<[number, [number, number] | null][] | null>(row?.json) ?? [])
    if (end) ends[ordinal] = { finishedAt: end[0], seq: end[1] };
  return ends;
}

type Candidate = [range: number, finishedAt: number, isAwaited: boolean | number, size: number, ...run: RunValues];
type RunValues = [id: string, job: string, key: string | null];

// biome-ignore format: a table reads better than 5 lines
const rangeTypes = {
  job: "text", ofClass: "integer", since: "integer", finishedAt: "integer", seq: "integer",
} as const;

export async function pruneRuns(
  driver: SqlDriver,
  ranges: readonly PruneRange[],
  keysSince: number,
  limit: number,
): Promise<PrunedRange[]> {
  const [row] = await driver.queryByIndex<{ json: unknown }>((sql) => {
    const { prefix, bind, bindLimit } = sql;
    const { index, where: isInClass } = inClass("given.of_class");
    const where = `${isInClass} AND h.finished_at BETWEEN given.since AND given.finished_at
        AND (h.finished_at < given.finished_at OR h.seq <= given.seq)
        AND (idempotency_key IS NULL OR h.finished_at <= ${bind(keysSince)})
        AND NOT EXISTS (SELECT 1 FROM ${prefix}trigger_states AS t WHERE t.awaiting = h.id)
        AND (parent IS NULL OR (SELECT 1 FROM ${prefix}queue AS q WHERE q.id = h.parent) IS NULL)`;
    const prunable = { index, where, orderBy: "finished_at, seq", limit: bindLimit(limit) };
    const given = ranges.map((range) => ({ ...range, ...range.upTo, ofClass: range.retentionClass }));
    return `SELECT ${sql.arrayAgg}(${sql.array}(ordinal, finished_at, is_awaited, size, id, job, idempotency_key)) AS json FROM (
      SELECT given.ordinal, h.id, h.job, h.idempotency_key, h.finished_at, ${storedSize(sql, "h")} AS size,
        (SELECT 1 FROM ${prefix}waits AS w WHERE w.run = h.id LIMIT 1) IS NOT NULL AS is_awaited
      FROM ${bindRows(sql, rangeTypes, given)} AS given
      ${sql.joinEach("history", "h", prunable)} LIMIT ${bindLimit(limit)}) AS prunable`;
  });
  const candidates = parsed<Candidate[] | null>(row?.json) ?? [];
  const pruned = ranges.map((): PrunedRange => ({ deleted: [], awaited: [] }));
  for (const [range, finishedAt, isAwaited] of candidates)
    pruned[range]?.[isAwaited ? "awaited" : "deleted"].push(finishedAt);
  const toDelete = candidates.flatMap(([, , isAwaited, size, id, job, key]) =>
    isAwaited ? [] : { id, job, key, size },
  );
  for (const batch of batchesOf(toDelete, ({ size }) => size)) {
    await driver.transact(deleteRowsOfRuns(batch));
    if (batch.at(-1) !== toDelete.at(-1)) await nextTurn();
  }
  return pruned;
}

export async function changeWaits(
  driver: SqlDriver,
  { waiter, added, removed, expiresAt }: WaitChanges,
): Promise<void> {
  const waits = added.map((run) => ({ run, waiter, expiresAt }));
  const insert = (sql: Sql): string =>
    upsertRows(sql, "waits", { run: "text", waiter: "text", expiresAt: "integer" }, 2, waits);
  const remove = ({ prefix, inList, bind, bindJson }: Sql): string =>
    `DELETE FROM ${prefix}waits WHERE run ${inList(bindJson(removed))} AND waiter = ${bind(waiter)}`;
  const statements = [...(added.length > 0 ? [insert] : []), ...(removed.length > 0 ? [remove] : [])];
  await driver.transact(statements.map((statement) => ({ statement })));
}
