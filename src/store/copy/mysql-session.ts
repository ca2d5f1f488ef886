// The one connection that each side of a copy has to MySQL. Unlike the store's own connections, it keeps a transaction
// open across statements, and never retries.

import { MysqlConnection } from "../mysql/connection.js";
import { dialectFor, StatementBuilder } from "../mysql/dialect.js";
import { errorNumbers, numberOf, toStoreError } from "../mysql/errors.js";
import { takenKeys } from "../mysql/freed-keys.js";
import { mayBeAlive } from "../mysql/liveness.js";
import { readMarker, refuseIfTooLong } from "../mysql/migrations.js";
import { parseTarget, storeLabel, type Target } from "../mysql/target.js";
import type { Dialect, Statement } from "../sql/driver.js";
import type { ServerPlace } from "../sql/server-settings.js";
import { lockRefusal, statementTimeout, tablesToLock } from "./server-session.js";
import { qualifiedName } from "./sql.js";

export class MysqlSession {
  readonly label: string;
  readonly dialect: Dialect;
  readonly #target: Target;
  #connection: Promise<MysqlConnection> | undefined;

  constructor(protected readonly place: ServerPlace) {
    refuseIfTooLong(place.schema);
    this.#target = parseTarget(place.connectionString);
    this.dialect = dialectFor(place.schema);
    this.label = storeLabel(this.#target, place.schema);
  }

  async hasLiveWorker(): Promise<boolean> {
    return (await this.query(({ prefix }) => `SELECT 1 FROM ${prefix}hosts AS h WHERE ${mayBeAlive}`)).length > 0;
  }

  async count(table: string): Promise<number> {
    const [row] = await this.query<{ count: number }>(() => `SELECT count(*) AS count FROM ${this.rowsOf(table)}`);
    return row?.count as number;
  }

  async close(): Promise<void> {
    const connection = await this.#connection;
    // Closing would roll back too, but the locks could then outlast this process.
    await connection?.send("ROLLBACK").finally(() => connection.close());
  }

  /** What follows FROM, to select the rows that are copied. */
  protected rowsOf(table: string): string {
    return table === "run_keys" ? takenKeys(this.dialect) : qualifiedName(this.dialect, table);
  }

  protected async readFormat(): Promise<number> {
    return (await this.use((connection) => readMarker(connection, this.place.schema, this.label))).format;
  }

  /**
   * Begins a transaction that keeps every other writer out, and lets readers in. Under REPEATABLE READ a locking read
   * locks every row and every gap, and needs no privilege as LOCK TABLES would.
   */
  protected async beginAndLock(): Promise<void> {
    // The other side of the copy may keep this connection from reading for minutes.
    await this.query(
      () => `SET SESSION net_write_timeout = ${statementTimeout};
      SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ; START TRANSACTION`,
    );
    for (const table of tablesToLock)
      await this.query((sql) => `SELECT count(*) FROM ${qualifiedName(sql, table)} LOCK IN SHARE MODE`);
  }

  protected query<Row>(statement: Statement): Promise<Row[]> {
    const builder = new StatementBuilder(this.dialect);
    return this.use(async (connection) => (await connection.send<Row>(builder.finish(statement(builder.sql)))).flat());
  }

  protected async use<Answer>(work: (connection: MysqlConnection) => Promise<Answer>): Promise<Answer> {
    try {
      this.#connection ??= MysqlConnection.open(this.#target, this.place.password, statementTimeout);
      return await work(await this.#connection);
    } catch (error) {
      if (numberOf(error) !== errorNumbers.lockTimeout) throw toStoreError(error, this.label);
      throw lockRefusal(this.label);
    }
  }
}
