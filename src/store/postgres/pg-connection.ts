// One open PostgreSQL connection, which dialer.ts creates and which the pool or the session then uses. It puts a
// timeout on each statement. It also hides the ways in which a database may be set up differently: another default
// isolation level, or an encoding other than UTF8.

import pg from "pg";
import { codeOf, NoResponseError, TransientError } from "../sql/server-errors.js";
import { type CharsetEscaper, unescapeText } from "./charset-escaper.js";
import type { Login } from "./login.js";

/** How many seconds a reachable server gets to react to a cancel request. */
const cancelTimeout = 2;
/** This SQLSTATE shows that the connection has an isolation level other than READ COMMITTED. */
export const serializationFailure = "40001";
const setIsolation = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED";

const { BOOL, INT2, INT4, INT8, NUMERIC, FLOAT4, FLOAT8, OID, JSON: JSON_, JSONB } = pg.types.builtins;
const parsers = new Map<number, (text: string) => unknown>([
  [BOOL, (text) => text === "t"],
  [JSON_, JSON.parse],
  [JSONB, JSON.parse],
  ...[INT2, INT4, INT8, NUMERIC, FLOAT4, FLOAT8, OID].map((oid) => [oid, Number] as const),
]);

// We use none of `pg`'s global parsers, because a job may have replaced them. Any type not listed above stays text.
const parserOf = (oid: number): ((text: string) => unknown) => parsers.get(oid) ?? String;
const plainTypes = { getTypeParser: parserOf } as pg.CustomTypesConfig;
const unescapingTypes = {
  getTypeParser: (oid: number) => (text: string) => parserOf(oid)(unescapeText(text)),
} as pg.CustomTypesConfig;

export class PgConnection {
  isOpen = true;
  isWritable = false;
  /** True if a pooler such as PgBouncer sits between us and the server. */
  isPooled = false;
  /** True if each statement must set READ COMMITTED, which our SQL relies on, because the default is another level. */
  #setsIsolation = false;
  /** Set only if the database's encoding cannot represent every character. */
  #escaper: CharsetEscaper | undefined;

  /** @param timeout In seconds, for each statement. */
  constructor(
    private readonly login: Login,
    private readonly timeout: number,
  ) {
    login.client.on("error", () => this.close());
  }

  get client(): pg.Client {
    return this.login.client;
  }

  /** Reads the server's settings. Must be called once, before any other statement. */
  async initialize(escaper: CharsetEscaper): Promise<void> {
    const [server] = await this.#send<{ pid: number; readOnly: string; isolation: string; encoding: string }>(
      `SELECT pg_backend_pid() AS pid, current_setting('transaction_read_only') AS "readOnly",
         current_setting('transaction_isolation') AS isolation, current_setting('server_encoding') AS encoding`,
    );
    // At login, a pooler reports a made-up process id instead of the backend's.
    this.isPooled = server?.pid !== this.login.processId;
    this.isWritable = server?.readOnly === "off";
    this.#setsIsolation = server?.isolation !== "read committed";
    if (server?.encoding !== "UTF8" && server?.encoding !== "SQL_ASCII") this.#escaper = escaper;
  }

  get needsEscaping(): boolean {
    return this.#escaper !== undefined;
  }

  async escapeValues(values: unknown[]): Promise<unknown[]> {
    return this.#escaper?.escapeValues(values, (probe) => this.#send(probe)) ?? values;
  }

  async query<Row>(sql: string, given: unknown[] = []): Promise<Row[]> {
    const values = this.needsEscaping ? await this.escapeValues(given) : given;
    // The claim procedure sets the level itself. It could not commit inside the transaction that the prefix begins.
    return this.#setsIsolation && !sql.startsWith("CALL ")
      ? this.#send(readCommitted(sql, values))
      : this.#send(sql, values);
  }

  /** Runs statements with no timeout, as a migration needs. */
  async queryWithoutTimeout(sql: string): Promise<void> {
    await this.#send(`${setIsolation}; SET LOCAL statement_timeout = 0; ${sql}`, [], Infinity);
  }

  /** Closes the connection cleanly, or destroys the socket if the server has not responded within a second. */
  async close(): Promise<void> {
    if (!this.isOpen) return;
    this.isOpen = false;
    const timer = setTimeout(this.login.destroy, 1000);
    await this.client.end().catch(() => undefined);
    clearTimeout(timer);
  }

  #send<Row>(text: string, values: unknown[] = [], timeout = this.timeout + extraTime(text, values)): Promise<Row[]> {
    return new Promise((resolve, reject) => {
      // Count timer ticks instead of elapsed time. After a job has blocked the event loop, much time has passed, but
      // the reply may already be waiting to be read.
      let ticks = 0;
      const timer = setInterval(() => {
        // Closing the connection is not enough: a backend that waits for a lock does not notice, and keeps waiting.
        if (++ticks === timeout) this.login.cancel();
        if (ticks < timeout + cancelTimeout) return;
        reject(new NoResponseError(`No answer came within ${timeout}s.`));
        void this.close();
      }, 1000);
      const types = this.#escaper ? unescapingTypes : plainTypes;
      this.client.query({ text, values, types }, (error, result) => {
        clearInterval(timer);
        if (!error) return resolve([result].flat().at(-1)?.rows as Row[]);
        const code = codeOf(error);
        this.#setsIsolation ||= code === serializationFailure;
        if (!(error instanceof pg.DatabaseError) || /^(08|57P|XX)/.test(code)) void this.close();
        const cancelled = `A statement was cancelled after ${timeout}s. Another session may hold a lock that it needs.`;
        reject(code === "57014" && ticks >= timeout ? new TransientError(cancelled) : error);
      });
    });
  }
}

/** In seconds. A large statement, such as a `runMany` of 100 MB, gets one more for each 2 MB. */
function extraTime(text: string, values: readonly unknown[]): number {
  const lengths = [text, ...values].map((value) => (typeof value === "string" ? value.length : 0));
  return Math.floor(lengths.reduce((sum, length) => sum + length) / 2_000_000);
}

/**
 * Prefixes a statement with the isolation level. Two statements in one simple query form one transaction, even through
 * a pooler. A simple query takes no parameters, so the values are inlined as escaped literals.
 */
function readCommitted(sql: string, values: unknown[]): string {
  const literal = (value: unknown): string => (value == null ? "NULL" : pg.escapeLiteral(String(value)));
  return `${setIsolation}; ${sql.replace(/\$(\d+)/g, (_, place) => literal(values[place - 1]))}`;
}
