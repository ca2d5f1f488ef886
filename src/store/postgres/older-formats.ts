// What sql/older-format-driver.ts needs in order to use a PostgreSQL schema of format 1 or 2 without migrating it. Runs
// are inserted by the routines of that format. A migration first locks the table `jobhost`, and holds that lock to its
// end, so the lock tells other processes that a migration is under way.

import type { Transaction } from "../../model/scheduler.js";
import type { EnqueueOptions } from "../queue-store.js";
import type { HostRow, RunRow } from "../rows.js";
import type { Dialect, SqlValue, Statement, TransactionOptions, Write } from "../sql/driver.js";
import { toJson } from "../sql/json.js";
import { awaitMigration, type OlderDatabase, type OlderTransaction } from "../sql/older-format-driver.js";
import { columnsOfNewRun, type OlderFormat } from "../sql/older-tables.js";
import { textLiteral } from "./caller-connection.js";
import type { Database } from "./connections.js";
import { clock, dialectFor, sqlFor } from "./dialect.js";
import { tenant } from "./format-3.js";
import { liveOlderHosts, readMarker } from "./migrations.js";

export class OlderPostgres implements OlderDatabase {
  readonly base: string;
  readonly counters = { 1: "jobhost", 2: "jobhost" };
  readonly tenant = tenant;
  readonly #dialect: Dialect;
  /** By the database's clock, when this process reached it again after an outage. Null during the outage. */
  #reachableSince: number | null = 0;

  constructor(
    private readonly db: Database,
    private readonly schema: string,
    private readonly hostId: string,
  ) {
    const dialect = dialectFor(schema);
    this.base = dialect.prefix;
    // Format 2 keeps a trigger's progress as json, to which PostgreSQL does not convert text by itself.
    const rows: Dialect["rows"] = (json, columns) =>
      dialect.rows(json, columns).replace(' COLLATE "C" AS "progress"', '::json AS "progress"');
    this.#dialect = { ...dialect, rows };
  }

  async readFormat(): Promise<OlderFormat | null> {
    try {
      await awaitMigration(this.db.label, this);
      const { format } = await readMarker(this.db, this.schema);
      return format === 1 || format === 2 ? format : null;
    } catch (error) {
      this.#reachableSince = null;
      throw error;
    }
  }

  async isLocked(): Promise<boolean> {
    const locks = `SELECT FROM pg_locks WHERE mode = 'AccessExclusiveLock'
      AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND relation = (SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
        WHERE nspname = '${this.schema}' AND relname = 'jobhost')`;
    return (await this.db.query(locks)).length > 0;
  }

  /** Whatever has kept this process from the database may have silenced the older workers too. */
  async liveHosts(): Promise<HostRow[]> {
    this.#reachableSince ??= (await this.db.query<{ now: number }>(`SELECT ${clock} AS now`))[0]?.now as number;
    return this.db.query(this.#selectLiveHosts(this.#reachableSince));
  }

  /** Gives up on a lock at once, so that the calls that wait for a migration do not occupy the whole pool. */
  async query<Row>(statement: Statement): Promise<Row[]> {
    return this.db.query(`SET LOCAL lock_timeout = 100; ${await this.#withLiterals(statement)}`);
  }

  /** The routine `transact` is not installed yet, so this sends an anonymous block that does the same. */
  async transact(writes: readonly Write[], { notify }: TransactionOptions = {}): Promise<boolean> {
    const [row] = await this.query<{ committed: string }>((sql) => {
      const steps = writes.map(
        ({ statement, mustChange }) => `${statement(sql)}; GET DIAGNOSTICS v_changed = ROW_COUNT;
          IF v_changed <> ${mustChange ?? "NULL"} THEN RAISE USING ERRCODE = 'JH002'; END IF;`,
      );
      return `DO $body$ DECLARE v_changed bigint; BEGIN
          ${steps.join("\n")}
          ${notify ? `PERFORM pg_notify('${this.schema}', 'control');` : ""}
          SET LOCAL jobhost.committed = 'yes';
        EXCEPTION WHEN SQLSTATE 'JH002' THEN SET LOCAL jobhost.committed = 'no';
        END $body$; SELECT current_setting('jobhost.committed') AS committed`;
    });
    return row?.committed === "yes";
  }

  async insert(format: OlderFormat, runs: readonly RunRow[], options: EnqueueOptions): Promise<void> {
    await this.query(({ bind }) => this.#insertCall(format, bind(rowsAsJson(format, runs)), options));
  }

  through(transaction: Transaction): OlderTransaction {
    const caller = this.db.callerConnection(transaction);
    const has = (table: string): string => `to_regclass('${this.base}${table}') IS NOT NULL`;
    return {
      query: (statement) => caller.query(...this.#build(statement)),

      liveHosts: () => caller.query(this.#selectLiveHosts(0)),

      // Reading from `jobhost` takes the lock. The format is told from the catalog, because the transaction's snapshot
      // may be older than a migration.
      holdFormat: async () => {
        const [marker] = await caller.query<{ exists: boolean }>(`SELECT ${has("jobhost")} AS "exists"`);
        if (!marker?.exists) return null;
        const [row] = await caller.query<{ format: OlderFormat | null }>(
          `SELECT CASE WHEN ${has("host_jobs")} THEN 1 WHEN ${has("offers")} THEN 2 END AS format
            WHERE NOT EXISTS (SELECT FROM ${this.base}jobhost WHERE false)`,
        );
        return row?.format ?? null;
      },

      insert: async (format, runs, now) => {
        const answer = await caller.call(this.#insertCall(format, "$1::text", { now }), rowsAsJson(format, runs));
        // Format 2 answers with each run's `seq`, or 0 if it was not inserted. Format 1 does not tell.
        const seqs = format === 2 ? answer.split(",") : [];
        return runs.filter(({ idempotencyKey }, index) => idempotencyKey !== null && !Number(seqs[index]));
      },
    };
  }

  #selectLiveHosts(trustedFrom: number): string {
    const hosts = liveOlderHosts(`"${this.schema}"`, trustedFrom);
    return `SELECT id, name, pid, started_at AS "startedAt" FROM ${hosts} ORDER BY started_at`;
  }

  /** @param json An expression for the text from `rowsAsJson`. */
  #insertCall(format: OlderFormat, json: string, { now, isResend = false }: EnqueueOptions): string {
    const host = textLiteral(this.hostId);
    return format === 2
      ? `SELECT coalesce(${this.base}insert_runs('{}', ${json}::json, true, ${isResend}, ${host}), '') AS answer`
      : `SELECT count(*)::text AS answer FROM ${this.base}submit(${json}::json, ${now}, ${host})`;
  }

  #build(statement: Statement): [text: string, values: unknown[]] {
    const values: SqlValue[] = [];
    const placeholder = (position: number, value: SqlValue): string =>
      `($${position}::${typeof value === "number" ? "bigint" : "text"})`;
    return [statement(sqlFor(this.#dialect, values, placeholder, false)), values];
  }

  /** A query of several statements takes no parameters. No literal has a dollar sign, which could end a block. */
  async #withLiterals(statement: Statement): Promise<string> {
    const [text, given] = this.#build(statement);
    const values = await this.db.escapeValues(given);
    const octal = (character: string): string => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`;
    return text.replace(/\$(\d+)/g, (_, position) => {
      const value = values[position - 1];
      return value === null ? "NULL" : `E'${String(value).replace(/[\\'$]/g, octal)}'`;
    });
  }
}

function rowsAsJson(format: OlderFormat, runs: readonly RunRow[]): string {
  const rows = runs.map((run) => columnsOfNewRun(format, run));
  return toJson(format === 1 ? rows.map(inCamelCase) : rows);
}

/** The routines of format 1 take the names of fields, and not those of columns. */
const inCamelCase = (row: Record<string, unknown>): Record<string, unknown> =>
  Object.fromEntries(
    Object.entries(row).map(([name, value]) => [name.replace(/_(.)/g, (_, first) => first.toUpperCase()), value]),
  );
