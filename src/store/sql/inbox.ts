// Reads the inbox table, for every SQL database. The inbox.ts of each database defines the table.
//
// Rows are looked up by the names of the jobs that the host has. So however many rows wait for an unknown job, no
// statement reads them but the count for the health check.

import { firstBatch, maxBatchBytes, maxBatchItems } from "../batches.js";
import type { InboxQuery, InboxRow, InboxStore, InboxValues } from "../inbox-store.js";
import { RejectedDataError } from "../store.js";
import { bindRows } from "./columns.js";
import type { Dialect, Sql, SqlDriver, Write } from "./driver.js";
import { firstRowsOfEach } from "./index-lookups.js";
import { clausesOf, type Lookup } from "./lookup.js";

/** A row before its values have been read. */
interface Head {
  id: number;
  name: string;
  size: number;
}

export const hasInboxRows = ({ prefix, inbox }: Dialect): string =>
  `(SELECT min(id) FROM ${prefix}${inbox.table}) IS NOT NULL`;

const selectIds = ({ rows, bindJson }: Sql, ids: readonly number[]): string =>
  `SELECT id FROM ${rows(bindJson(ids.map((id) => [id])), { id: "integer" })} AS ids`;

const nameTypes = { name: "text" } as const;

/** The first rows of the job `name`. */
const firstRows = (sql: Sql, { except, skipsLocked }: InboxQuery, name: string, limit: number): Lookup => ({
  where: `${sql.inbox.name} = ${name} ${except.length > 0 ? `AND id NOT IN (${selectIds(sql, except)})` : ""}`,
  orderBy: `${sql.inbox.name}, id`,
  limit,
  skipsLocked,
});

export const deleteInboxRows = (ids: readonly number[]): Write => ({
  statement: (sql) =>
    sql.deleteMatching(
      sql.prefix + sql.inbox.table,
      ["id"],
      `SELECT i.id FROM (${selectIds(sql, ids)}) AS given ${sql.joinEach(sql.inbox.table, "i", { where: "i.id = given.id", skipsLocked: true })}`,
    ),
  mustChange: ids.length,
});

export class SqlInbox implements InboxStore {
  constructor(private readonly driver: SqlDriver) {}

  async read(query: InboxQuery): Promise<InboxRow[]> {
    const names = await this.#namesWithRows(query);
    if (names.length === 0) return [];
    const heads = await this.#heads({ ...query, names }, Math.ceil(maxBatchItems / names.length));
    const batch = firstBatch(inTurns(heads), ({ size }) => size).sort((a, b) => a.id - b.id);
    const values = await this.#values(batch.filter(({ size }) => size <= maxBatchBytes).map(({ id }) => id));
    return batch.flatMap(({ id, name, size }) => {
      const found = size > maxBatchBytes ? null : values.get(id);
      // Another host may have moved the row between the two statements.
      return found === undefined ? [] : { id, name, values: found };
    });
  }

  async countOtherJobs(names: readonly string[], limit: number): Promise<{ job: string; count: number }[]> {
    const rows = await this.driver.query<{ job: string; count: number }>(
      ({ prefix, inbox, inList, bindJson }) => `SELECT min(job) AS job, count(*) AS count FROM ${prefix}${inbox.table}
        WHERE NOT (${inbox.name} ${inList(bindJson(names))}) GROUP BY ${inbox.name} ORDER BY ${inbox.name} LIMIT ${limit}`,
    );
    return rows.map((row) => ({ ...row }));
  }

  async #namesWithRows(query: InboxQuery): Promise<string[]> {
    const rows = await this.driver.queryByIndex<{ name: string }>(
      (sql) => `SELECT name FROM ${bindRows(
        sql,
        nameTypes,
        query.names.map((name) => ({ name })),
      )} AS given
        WHERE (SELECT id FROM ${sql.prefix}${sql.inbox.table} ${clausesOf(sql, firstRows(sql, query, "given.name", 1))}) IS NOT NULL`,
    );
    return rows.map(({ name }) => name);
  }

  /** The first `limit` rows of each job, in the order of their ids. */
  #heads(query: InboxQuery, limit: number): Promise<Head[]> {
    const size = ["data", "idempotency_key", "unique_key"].map((column) => `coalesce(octet_length(i.${column}), 0)`);
    return this.driver.queryByIndex((sql) => {
      const names = { types: nameTypes, items: query.names.map((name) => ({ name })) };
      const rows = firstRowsOfEach(sql, names, sql.inbox.table, "i", ({ name }) => firstRows(sql, query, name, limit));
      return `SELECT i.id, given.name, ${size.join(" + ")} AS size FROM ${rows} ORDER BY i.id`;
    });
  }

  /** A database without an encoding accepts any bytes, and then refuses to send them. Such a row is found by halving. */
  async #values(ids: readonly number[]): Promise<Map<number, InboxValues | null>> {
    if (ids.length === 0) return new Map();
    try {
      const rows = await this.driver.queryByIndex<InboxValues & { id: number }>((sql) => {
        const values = Object.entries(sql.inbox.values).map(([field, value]) => `${value} AS "${field}"`);
        return `SELECT id, ${values} FROM ${sql.prefix}${sql.inbox.table} WHERE id ${sql.inQuery(selectIds(sql, ids))}`;
      });
      return new Map(rows.map((row) => [row.id, row]));
    } catch (error) {
      if (!(error instanceof RejectedDataError)) throw error;
      if (ids.length === 1) return new Map([[ids[0] as number, null]]);
      const half = ids.length >> 1;
      return new Map([...(await this.#values(ids.slice(0, half))), ...(await this.#values(ids.slice(half)))]);
    }
  }
}

/** Every job's first row, then every job's second row, and so on. One job's large rows then cannot fill the batch. */
function inTurns(heads: readonly Head[]): Head[] {
  const counts = new Map<string, number>();
  const turns: Head[][] = [];
  for (const head of heads) {
    const turn = counts.get(head.name) ?? 0;
    counts.set(head.name, turn + 1);
    turns[turn] ??= [];
    turns[turn].push(head);
  }
  return turns.flat();
}
