// All the connections of one PostgreSQL store: a small pool for queries, and one long-lived session. The session
// listens for notifications, and holds an advisory lock that shows other hosts that this host is alive. The store,
// enqueue.ts and the migrations send their statements through here. This module retries where that is safe, replaces
// every connection after a failover, and throws only `StoreError`s.

import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { tryOrUndefined } from "../../logging/logger.js";
import type { Transaction } from "../../model/scheduler.js";
import { Pool } from "../sql/pool.js";
import { type RetryRules, withRetries } from "../sql/retries.js";
import { codeOf, NoResponseError } from "../sql/server-errors.js";
import { poolSize, type ServerSettings, timeoutFor } from "../sql/server-settings.js";
import type { StoreEvents } from "../store.js";
import { CallerConnection, CallerEncoding } from "./caller-connection.js";
import { CommitWatcher } from "./commit-watcher.js";
import { Dialer } from "./dialer.js";
import { toStoreError } from "./errors.js";
import { lockSpace } from "./liveness.js";
import { type PgConnection, serializationFailure } from "./pg-connection.js";
import { storeLabel } from "./target.js";

export interface Session {
  connection: PgConnection;
  /** The key of the session's advisory lock. Null behind a pooler, where session locks and LISTEN do not work. */
  lockKey: number | null;
}

/** Where a store sends its statements: `Connections`, or the result of `through`. */
export type Database = Pick<Connections, keyof Connections>;

/**
 * SQLSTATEs after which the statement was rolled back and can be sent again at once: a wrong isolation level, a
 * deadlock, and a unique violation from two hosts that insert the same key.
 */
const retryAtOnce = [serializationFailure, "40P01", "23505"];
const readOnly = "25006";
const maxTriesAtOnce = 5;

export class Connections {
  readonly label: string;
  readonly commits: CommitWatcher;
  readonly #callerEncoding = new CallerEncoding();
  readonly #dialer: Dialer;
  readonly #pool: Pool<PgConnection>;
  readonly #retryRules: RetryRules;
  #session: Session | undefined;
  /** A replaced session. It may still hold this host's lock, so it stays open until we have tried to open a new one. */
  #retired: Session | undefined;
  /** Counts the calls of `#replaceAll`, so that statements that fail together cause only one replacement. */
  #generation = 0;
  #closed = false;
  #hasReportedPooler = false;
  #needsEscaping: boolean | undefined;

  constructor(
    private readonly settings: ServerSettings,
    private readonly hostId: string,
  ) {
    this.#dialer = new Dialer(settings, timeoutFor(settings.lease));
    const { warnings } = this.#dialer.target;
    this.label = storeLabel(this.#dialer.target, settings.schema);
    for (const warning of warnings) settings.warn?.(`Store:ConnectionString: ${warning}`);
    this.#pool = new Pool(poolSize, async () => {
      const connection = await this.#dialer.dial();
      if (settings.unref) Reflect.get(connection.client, "unref").call(connection.client);
      return connection;
    });
    this.#retryRules = {
      label: this.label,
      isClosed: () => this.#closed,
      retriesAtOnce: (error, tries) => retryAtOnce.includes(codeOf(error)) && tries < maxTriesAtOnce,
      toStoreError: (error) => toStoreError(error, this.label),
    };
    this.commits = new CommitWatcher((sql, values) => this.query(sql, values), settings.schema);
  }

  callerConnection(transaction: Transaction): CallerConnection {
    return new CallerConnection(transaction, this.#callerEncoding);
  }

  /** Sends queries, each of them one SELECT, through a caller's transaction. A migration still uses our own connections. */
  through(transaction: Transaction): Database {
    const caller = this.callerConnection(transaction);
    return {
      label: this.label,
      commits: this.commits,
      query: (sql, values) => caller.query(sql, values),
      needsEscaping: () => caller.needsEscaping(),
      escapeValues: (values) => caller.escapeValues(values),
      callerConnection: (other) => this.callerConnection(other),
      through: (other) => this.through(other),
      queryWithoutTimeout: (sql) => this.queryWithoutTimeout(sql),
      onSession: (events, statement) => this.onSession(events, statement),
      close: async () => undefined,
    };
  }

  /** @param retryFor For how many ms to retry after a transient error. Only for a statement that is safe to repeat. */
  query<Row>(sql: string, values: unknown[] = [], retryFor = 0): Promise<Row[]> {
    return this.#withRetries(() => this.#pool.use((connection) => connection.query<Row>(sql, values)), retryFor);
  }

  /** Whether the database's encoding lacks some characters, so that text must be escaped. See charset-escaper.ts. */
  async needsEscaping(): Promise<boolean> {
    this.#needsEscaping ??= await this.#withRetries(
      () => this.#pool.use(async (connection) => connection.needsEscaping),
      0,
    );
    return this.#needsEscaping;
  }

  /** Escapes values for the database's encoding, for a statement that has them in its text. */
  async escapeValues(values: unknown[]): Promise<unknown[]> {
    return (await this.needsEscaping())
      ? this.#withRetries(() => this.#pool.use((connection) => connection.escapeValues(values)), 0)
      : values;
  }

  /** Runs a statement with no timeout, as a migration needs. */
  queryWithoutTimeout(sql: string): Promise<void> {
    return this.#withRetries(() => this.#pool.use((connection) => connection.queryWithoutTimeout(sql)), 0);
  }

  /** Runs a statement on the session, and first opens a new session if the last one was lost. */
  onSession<Row>(
    events: StoreEvents,
    statement: (session: Session) => [sql: string, values: unknown[]],
  ): Promise<Row[]> {
    return this.#withRetries(async () => {
      const retired = this.#retired;
      this.#retired = undefined;
      try {
        if (!this.#session?.connection.isOpen) this.#session = await this.#openSession(events);
        return await this.#session.connection.query<Row>(...statement(this.#session));
      } finally {
        void retired?.connection.close();
      }
    }, 0);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    await Promise.race([this.commits.close(), sleep(500, undefined, { ref: false })]);
    this.#closed = true;
    await Promise.all([this.#session?.connection.close(), this.#retired?.connection.close(), this.#pool.close()]);
  }

  #withRetries<Answer>(call: () => Promise<Answer>, retryFor: number): Promise<Answer> {
    return withRetries(this.#retryRules, retryFor, () => {
      const generation = this.#generation;
      return call().catch((error) => {
        const mayHaveFailedOver = error instanceof NoResponseError || codeOf(error) === readOnly;
        if (mayHaveFailedOver && generation === this.#generation) this.#replaceAll();
        throw error;
      });
    });
  }

  /** After a failover, every open connection leads to the old server, and each would have to time out in turn. */
  #replaceAll(): void {
    this.#generation++;
    this.#dialer.rotateEndpoints();
    void this.#pool.clear();
    this.#retired ??= this.#session;
    this.#session = undefined;
  }

  /** A proxy that keeps each session to itself, as Neon's does, looks like a pooler too. Only the user can tell. */
  #reportPooler(): void {
    if (this.#hasReportedPooler) return;
    this.#hasReportedPooler = true;
    this.settings.warn?.(
      "A pooler or a proxy stands between this host and PostgreSQL. The host therefore polls for work, and if it is killed, its runs are taken over only after LeaseTimeout. If each connection keeps its own session, as at Neon's direct address, set Store:Pooler to false. Otherwise set it to true, which ends this warning.",
    );
  }

  async #openSession(events: StoreEvents): Promise<Session> {
    const connection = await this.#dialer.dial();
    connection.client.once(
      "error",
      () => this.#session?.connection === connection && !this.#closed && events.onControlChange(),
    );
    connection.client.on("notification", ({ payload = "" }) => {
      const [, sender, newWork] = /^(\S*)(?: (.*))?$/s.exec(payload) ?? [];
      if (sender === "control") events.onControlChange();
      else if (sender !== this.hostId) events.onNewWork(tryOrUndefined(() => JSON.parse(newWork as string)));
    });
    try {
      const lockKey = (this.settings.pooler ?? connection.isPooled) ? null : randomInt(1, 2 ** 31);
      if (lockKey === null && this.settings.pooler === null) this.#reportPooler();
      if (lockKey !== null)
        await connection.query(
          `LISTEN "${this.settings.schema}"; SELECT pg_advisory_lock_shared(${lockSpace}, ${lockKey})`,
        );
      if (this.#closed) throw new Error("The store is closed.");
      return { connection, lockKey };
    } catch (error) {
      void connection.close();
      throw error;
    }
  }
}
