// What a SQL database must supply, so that the shared store in this folder can run on it. A dialect spells the few
// pieces of SQL that differ. A driver sends statements, and does what plain statements cannot: it claims, enqueues, and
// tells which hosts are alive. postgres/, sqlite/ and mysql/ each have a dialect and a driver.
//
// In a shared subquery, ORDER BY begins with the columns that the outer query fixes. MySQL would otherwise sort the rows.

import type { Transaction } from "../../model/scheduler.js";
import type { Claim, ClaimResult } from "../claim.js";
import type { EnqueueOptions } from "../queue-store.js";
import type { RunRow } from "../rows.js";
import type { Store } from "../store.js";
import type { RunTable } from "./columns.js";
import type { InboxDialect } from "./inbox-dialect.js";
import type { Lookup } from "./lookup.js";
import type { Syntax } from "./syntax.js";

export type SqlValue = string | number | null;
export type ColumnTypes = Readonly<Record<string, "text" | "integer" | "boolean">>;

export interface Dialect extends Syntax {
  /** Goes before the name of each table. */
  readonly prefix: string;
  /** The name of the function that builds a JSON array from its arguments. */
  readonly array: string;
  /** The name of the aggregate function that builds a JSON array from a column of JSON values. */
  readonly arrayAgg: string;
  /** Keeps a value that is JSON from being quoted as text when it goes into an array. */
  json(expression: string): string;
  /**
   * A subquery over a JSON array of arrays. It has these columns, and `ordinal`, which counts the rows from 0.
   * @param json An expression for the JSON text.
   */
  rows(json: string, columns: ColumnTypes): string;
  /**
   * The right-hand side of a condition that a value is among those that a subquery selects. The database looks each of
   * them up, whatever its statistics say.
   */
  inQuery(subquery: string): string;
  /** The right-hand side of a join condition, for a key that the database must look up for each row of another table. */
  equalsKey(column: string): string;
  /** Goes after a table's name, to make the database use this index. */
  indexedBy(index: string): string;
  /**
   * Joins to each earlier row the rows of `table` that the lookup finds for it, as `alias`.
   * @param lookup It may refer to the earlier tables. A column that those tables have too must be written with `alias`.
   *   Without `hasLateralJoins`, the order and the limit are ignored unless the limit is the number 1.
   */
  joinEach(table: string, alias: string, lookup: Lookup): string;
  /** Whether the database can look up a range of an index, with a limit, for each row of another table. */
  readonly hasLateralJoins: boolean;
  /** Goes at the end of a SELECT whose rows are about to be changed, to pass over rows that others are changing. */
  readonly skipLocked: string;
  /** An expression for the `seq` of a new run, in a SELECT from `rows(…) AS given`. */
  nextSeq(table: RunTable): string;
  readonly inbox: InboxDialect;
}

/** A dialect, with the means to bind the values of one statement. */
export interface Sql extends Dialect {
  /** Returns the value's placeholder. */
  bind(value: SqlValue): string;
  /** Returns the placeholder for a value that is sent as JSON. */
  bindJson(value: unknown): string;
  /** Returns the placeholder for the number after LIMIT or OFFSET. "hidden" keeps the number from a planner that uses it. */
  bindLimit(count: number, planning?: "hidden"): string;
  /** The right-hand side of a condition that a value is in a list of texts, given the list's placeholder from `bindJson`. */
  inList(json: string): string;
  /** The condition that a column contains this text, once A to Z in the column are lower-cased. */
  contains(column: string, text: string): string;
  /** An expression for the time by which rates are counted: the database's, if it has a clock, or else `hostNow`. */
  rateClock(hostNow: number): string;
}

export type Statement = (sql: Sql) => string;

/** One statement of a transaction. */
export interface Write {
  statement: Statement;
  /** If set, and the statement changes another number of rows, the whole transaction is rolled back. */
  mustChange?: number;
  /** The runs for which the statement uses `nextSeq`. */
  newRuns?: { table: RunTable; ids: readonly string[] };
}

export interface TransactionOptions {
  /** A condition that must hold, or else nothing is written. Checking it locks no row. */
  onlyIf?: Statement;
  /** Tells the other hosts of the commit. */
  notify?: "work" | "control";
  /** Waits for the claims that are under way, and holds back new claims until the commit. */
  excludesClaims?: boolean;
  /** The transaction does no harm if it is repeated, so the driver may send it again after a lost reply. */
  isIdempotent?: boolean;
  /** Fails with a transient error, instead of waiting, if somebody's open transaction has locked a row. */
  givesUpOnLocks?: boolean;
}

export interface Renewal {
  /** The hosts that are dead. A host with a `seenAt` counts as dead only as long as it has not been seen since. */
  dead: { id: string; seenAt?: number }[];
  clock: number | null;
  lead: number;
}

/** The first ready or scheduled run of a partition. `head` is a `laneHead`, and `hasMoreLanes` is null for a scheduled run. */
export interface ScannedLane {
  head: unknown;
  hasMoreLanes: number | null;
}

export interface SqlDriver
  extends Pick<Store, "label" | "heartbeatInterval" | "servesConcurrently" | "joinsTransactions" | "open" | "close"> {
  /** See `Store.through`. */
  through?(transaction: Transaction): SqlDriver;
  /** Whether the store can be used without a migration, as the caller's transaction sees it. */
  isCurrentIn?(transaction: Transaction): Promise<boolean>;
  /** Runs a statement that changes nothing. */
  query<Row>(statement: Statement): Promise<Row[]>;
  /**
   * The same for a statement that must use its indexes whatever the table statistics say. The queue can grow from
   * nothing to a million rows before the database next samples it.
   */
  queryByIndex<Row>(statement: Statement): Promise<Row[]>;
  /**
   * Runs the writes as one transaction, which never waits for this process, so that a frozen host holds no lock.
   * Returns false if `onlyIf` or a write's `mustChange` rolled it back.
   */
  transact(writes: readonly Write[], options?: TransactionOptions): Promise<boolean>;
  enqueue(runs: readonly RunRow[], options: EnqueueOptions): Promise<RunRow[]>;
  writeAndClaim(claim: Claim): Promise<ClaimResult | null>;
  /** A database without lateral joins supplies this in place of `scanQuery` in sql-queue.ts. */
  scanQueue?(): Promise<ScannedLane[]>;

  /** Starts to show that this host is alive. Returns the statement that inserts or updates its row in `hosts`. */
  registerHost(): Promise<Statement>;
  renewLease(now: number): Promise<Renewal>;
  /** Called once a dead host's row has been deleted. */
  forgetHost?(id: string): void;
  /** The ids of the hosts in the cluster that are alive. */
  liveHosts(): Promise<Set<string>>;
}

/** The value of a JSON column. One driver has parsed it already, and another returns text. */
export const parsed = <Value>(json: unknown): Value => (typeof json === "string" ? JSON.parse(json) : (json as Value));
