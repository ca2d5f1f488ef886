// All the connections of one MySQL store: a small pool, and one long-lived session whose named lock shows other hosts
// that this host is alive. This module retries where that is safe, replaces every connection after a failover, and
// throws only `StoreError`s.

import { randomInt } from "node:crypto";
import { Pool } from "../sql/pool.js";
import { type RetryRules, withRetries } from "../sql/retries.js";
import { NoResponseError } from "../sql/server-errors.js";
import { latestTarget, poolSize, type ServerSettings, timeoutFor } from "../sql/server-settings.js";
import { MysqlConnection } from "./connection.js";
import { errorNumbers, numberOf, readOnlyErrors, toStoreError } from "./errors.js";
import { lockName } from "./liveness.js";
import { isSameDatabase, parseTarget, storeLabel, type Target } from "./target.js";

export interface Session {
  connection: MysqlConnection;
  /** Null behind a pooler, which may give the connection to another client. */
  lockKey: number | null;
}

/** InnoDB rolls one of two transactions back for a deadlock, and does so more often than PostgreSQL would. */
const maxDeadlocks = 10;

export class Connections {
  readonly label: string;
  #target: Target;
  readonly #pool = new Pool(poolSize, () => this.#dial());
  readonly #retryRules: RetryRules;
  #session: Session | undefined;
  #isClosed = false;

  constructor(private readonly settings: ServerSettings) {
    this.#target = parseTarget(settings.connectionString);
    this.label = storeLabel(this.#target, settings.schema);
    this.#retryRules = {
      label: this.label,
      isClosed: () => this.#isClosed,
      retriesAtOnce: (error, tries) => numberOf(error) === errorNumbers.deadlock && tries < maxDeadlocks,
      toStoreError: (error) => toStoreError(error, this.label),
    };
    for (const warning of this.#target.warnings) settings.warn?.(`Store:ConnectionString: ${warning}`);
  }

  get database(): string {
    return this.#target.database;
  }

  /** @param retryFor For how many ms to retry after a transient error. Only for work that is safe to repeat. */
  use<Answer>(work: (connection: MysqlConnection) => Promise<Answer>, retryFor = 0): Promise<Answer> {
    return this.#withRetries(() => this.#pool.use(work), retryFor);
  }

  /** Opens a new session first if the last one was lost. */
  onSession<Answer>(work: (session: Session) => Promise<Answer>): Promise<Answer> {
    return this.#withRetries(async () => {
      if (!this.#session?.connection.isOpen) this.#session = await this.#openSession();
      return work(this.#session);
    }, 0);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([this.#session?.connection.close(), this.#pool.close()]);
  }

  /** Each connection gets the latest credentials, so a rotated password needs no restart. */
  async #dial(): Promise<MysqlConnection> {
    const { password, lease, unref } = this.settings;
    this.#target = latestTarget(this.settings, this.#target, parseTarget, isSameDatabase);
    const connection = await MysqlConnection.open(this.#target, password, timeoutFor(lease));
    if (unref) connection.unref();
    return connection;
  }

  async #openSession(): Promise<Session> {
    const connection = await this.#dial();
    const lockKey = this.settings.pooler ? null : randomInt(1, 2 ** 47);
    if (lockKey !== null) await connection.send(`DO GET_LOCK(${lockName(lockKey)}, 0)`);
    if (this.#isClosed) await connection.close();
    return { connection, lockKey };
  }

  #withRetries<Answer>(call: () => Promise<Answer>, retryFor: number): Promise<Answer> {
    return withRetries(this.#retryRules, retryFor, () =>
      call().catch((error) => {
        // After a failover, every open connection leads to the old server, and each would have to fail in turn.
        if (error instanceof NoResponseError || readOnlyErrors.includes(numberOf(error))) void this.#pool.clear();
        throw error;
      }),
    );
  }
}
