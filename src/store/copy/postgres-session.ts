// The one connection that each side of a copy has to PostgreSQL. Unlike the store's own connections, it keeps a
// transaction open across statements, and never retries.

import { dialectFor } from "../postgres/dialect.js";
import { Dialer } from "../postgres/dialer.js";
import { toStoreError } from "../postgres/errors.js";
import { liveOlderHosts } from "../postgres/migrations.js";
import type { PgConnection } from "../postgres/pg-connection.js";
import { storeLabel } from "../postgres/target.js";
import type { Dialect } from "../sql/driver.js";
import { codeOf } from "../sql/server-errors.js";
import type { ServerPlace } from "../sql/server-settings.js";
import { lockRefusal, statementTimeout, tablesToLock } from "./server-session.js";
import { qualifiedName } from "./sql.js";

export class PostgresSession {
  readonly label: string;
  readonly schema: string;
  readonly dialect: Dialect;
  readonly #dialer: Dialer;
  #connection: Promise<PgConnection> | undefined;

  constructor(place: ServerPlace) {
    this.#dialer = new Dialer(place, statementTimeout);
    this.schema = place.schema;
    this.dialect = dialectFor(place.schema);
    this.label = storeLabel(this.#dialer.target, place.schema);
  }

  query<Row>(sql: string, values: unknown[] = []): Promise<Row[]> {
    return this.#use((connection) => connection.query<Row>(sql, values));
  }

  queryWithoutTimeout(sql: string): Promise<void> {
    return this.#use((connection) => connection.queryWithoutTimeout(sql));
  }

  /** The other side of the copy may keep this transaction idle for minutes, which a server's settings may forbid. */
  begin(): Promise<void> {
    return this.queryWithoutTimeout("BEGIN; SET LOCAL idle_in_transaction_session_timeout = 0");
  }

  /** Keeps every other writer out until the transaction ends. Readers are let in. */
  async lockTables(): Promise<void> {
    const names = tablesToLock.map((table) => qualifiedName(this.dialect, table));
    await this.query(`SET LOCAL lock_timeout = '10s'; LOCK TABLE ${names} IN SHARE ROW EXCLUSIVE MODE`);
  }

  /** In doubt a host counts as alive, as it does for a migration. */
  async hasLiveWorker(): Promise<boolean> {
    return (await this.query(`SELECT FROM ${liveOlderHosts(`"${this.schema}"`)}`)).length > 0;
  }

  async count(table: string): Promise<number> {
    const [row] = await this.query<{ count: number }>(`SELECT count(*) FROM ${qualifiedName(this.dialect, table)}`);
    return row?.count as number;
  }

  /** Each column's type by its name, in the table's order. */
  async columnTypes(table: string): Promise<Map<string, string>> {
    const rows = await this.query<{ name: string; type: string }>(
      `SELECT attname AS name, format_type(atttypid, atttypmod) AS type FROM pg_attribute
        WHERE attrelid = $1::text::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
      [qualifiedName(this.dialect, table)],
    );
    return new Map(rows.map(({ name, type }) => [name, type]));
  }

  async close(): Promise<void> {
    const connection = await this.#connection;
    // Closing would roll back too, but the locks could then outlast this process for a moment.
    await connection?.query("ROLLBACK").finally(() => connection.close());
  }

  async #use<Answer>(work: (connection: PgConnection) => Promise<Answer>): Promise<Answer> {
    try {
      this.#connection ??= this.#dialer.dial();
      return await work(await this.#connection);
    } catch (error) {
      if (codeOf(error) !== "55P03") throw toStoreError(error, this.label);
      throw lockRefusal(this.label);
    }
  }
}
