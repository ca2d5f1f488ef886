// The SQLite store's connection to its file: opening, migrating, and running transactions. The file is opened by the
// first transaction, and opened again after any error other than a busy lock. A file that belongs to another program,
// or to a newer release, must never be written to.

import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { DatabaseSync, type DatabaseSyncInstance, type StatementSyncInstance } from "@photostructure/sqlite";
import type { SqlValue } from "../sql/driver.js";
import { describeNewerFormat, StoreError } from "../store.js";
import { busyError, isBusy, notAStoreError, toStoreError } from "./errors.js";
import { applicationId, durableCommits, emptyStore, formatOf, inTransaction, openToRead, sizeOf } from "./file.js";
import { migrations } from "./migrations.js";
import { OfdLocks } from "./ofd-locks.js";
import { makeStoreFile } from "./ownership.js";
import type { HostIdentity } from "./presence.js";

/** The driver blocks the event loop while it waits for a lock. So it waits only this many ms, and we retry. */
const blockingWait = 20;
/** How long to keep retrying before the store is reported as locked, in ms. */
const maxWait = 5000;

/** `run`, `get` and `all` must be called inside the callback of `read` or `write`. */
export class Connection {
  /** While this is set, opening the file leaves a store of an earlier format as it is, until `migrate` is called. */
  keepsOlderFormat = false;
  #database: DatabaseSyncInstance | undefined;
  #inode = 0;
  #closed = false;
  readonly #statements = new Map<string, StatementSyncInstance>();

  /**
   * @param readOnly Refuses writes and creates no file, so a missing store reads as an empty one. A store in an older
   *   format is still migrated.
   */
  constructor(
    readonly path: string,
    private readonly isAlive: (host: HostIdentity) => boolean,
    private readonly readOnly: boolean,
  ) {}

  /** Returns the number of rows changed. */
  run(sql: string, ...values: SqlValue[]): number {
    return Number(this.#prepare(sql).run(...values).changes);
  }

  get<Row>(sql: string, ...values: SqlValue[]): Row | undefined {
    return this.#prepare(sql).get(...values) as Row | undefined;
  }

  all<Row>(sql: string, ...values: SqlValue[]): Row[] {
    return this.#prepare(sql).all(...values) as Row[];
  }

  read<T>(work: () => T): Promise<T> {
    return this.#transact((database) => inTransaction(database, "BEGIN", work));
  }

  /** Resolves once the changes are on disk. */
  write<T>(work: () => T): Promise<T> {
    if (this.readOnly) return Promise.reject(new StoreError(`The store ${this.path} is open only to read.`, false));
    return this.#transact((database) => {
      const ofdLocks = OfdLocks.on(this.path);
      if (ofdLocks && !ofdLocks.tryStartWriting()) throw busyError();
      try {
        return inTransaction(database, "BEGIN IMMEDIATE", work);
      } finally {
        ofdLocks?.stopWriting();
      }
    });
  }

  /** Brings a store that was opened in an earlier format to the current one. */
  migrate(): Promise<void> {
    return this.#transact((database) => inTransaction(database, "BEGIN IMMEDIATE", () => this.#migrate(database)));
  }

  /** A number that changes whenever another connection has written. Undefined if the file cannot be read. */
  dataVersion(): number | undefined {
    try {
      return this.#database && this.get<{ data_version: number }>("PRAGMA data_version")?.data_version;
    } catch {
      // The next transaction will report the error.
      return undefined;
    }
  }

  /** Throws if the file has been deleted or replaced. Writes to the old file would succeed, and be lost. */
  checkFile(): void {
    if (!this.#database || this.#isInPlace()) return;
    this.#disconnect();
    throw new StoreError(`The store ${this.path} has been deleted or replaced while in use.`, true);
  }

  /** Undoes what the current `write` has changed so far. */
  undo(): void {
    this.#database?.exec("ROLLBACK; BEGIN");
  }

  close(): void {
    this.#closed = true;
    try {
      // The driver closes the database only once its statements are garbage collected, so SQLite's own checkpoint on
      // close does not happen in time.
      if (!this.readOnly) this.#database?.exec("PRAGMA wal_checkpoint(TRUNCATE)");
    } catch {
      // The changes are safe in the write-ahead log until the next checkpoint.
    }
    this.#disconnect();
  }

  #disconnect(): void {
    this.#statements.clear();
    this.#database?.close();
    this.#database = undefined;
  }

  #prepare(sql: string): StatementSyncInstance {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = (this.#database as DatabaseSyncInstance).prepare(sql);
      this.#statements.set(sql, statement);
    }
    return statement;
  }

  async #transact<T>(transaction: (database: DatabaseSyncInstance) => T): Promise<T> {
    const deadline = performance.now() + maxWait;
    for (;;) {
      if (this.#closed) throw new StoreError(`The store ${this.path} is closed.`, false);
      try {
        this.#database ??= this.#open();
        return transaction(this.#database);
      } catch (error) {
        if (!isBusy(error)) this.#disconnect();
        if (!isBusy(error) || performance.now() > deadline) throw toStoreError(error, this.path);
        await sleep(Math.random() * blockingWait);
      }
    }
  }

  /** Returns undefined for a store in an older format, which must be migrated before it can be read. */
  #openToRead(): DatabaseSyncInstance | undefined {
    if (sizeOf(this.path) === 0) return emptyStore();
    const database = openToRead(this.path, blockingWait);
    let format: number | undefined;
    try {
      format = this.#formatOf(database);
    } finally {
      if (format !== migrations.length) database.close();
    }
    if (format === 0) return emptyStore();
    return format === migrations.length ? database : undefined;
  }

  #open(): DatabaseSyncInstance {
    // SQLite would treat a file of one byte as an empty database, and overwrite it.
    if (sizeOf(this.path) === 1) throw notAStoreError(this.path);
    return (this.readOnly && this.#openToRead()) || this.#openToWrite();
  }

  #openToWrite(): DatabaseSyncInstance {
    OfdLocks.releaseStale();
    makeStoreFile(this.path);
    const database = new DatabaseSync(this.path, { timeout: blockingWait, enableForeignKeyConstraints: true });
    try {
      this.#inode = statSync(this.path).ino;
      // Check that the file is a jobhost store before writing anything, even the journal mode.
      const format = inTransaction(database, "BEGIN", () => this.#formatOf(database));
      // `jobhost restore` may have moved the file away while we waited for its lock. If so, retry with the new file.
      if (!this.#isInPlace()) throw busyError();
      database.exec(
        `PRAGMA journal_mode = WAL; ${durableCommits}; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -65536; PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 33554432`,
      );
      if (format === 0 || (format < migrations.length && !this.keepsOlderFormat))
        inTransaction(database, "BEGIN IMMEDIATE", () => this.#migrate(database));
      // After a switch to WAL mode, SQLite opens the -shm file, which `markInUse` needs, only at the next read.
      else this.#formatOf(database);
      OfdLocks.on(this.path)?.markInUse();
      return database;
    } catch (error) {
      database.close();
      throw error;
    }
  }

  #isInPlace(): boolean {
    return statSync(this.path, { throwIfNoEntry: false })?.ino === this.#inode;
  }

  #formatOf(database: DatabaseSyncInstance): number {
    const format = formatOf(database);
    if (format === null) throw notAStoreError(this.path);
    if (format <= migrations.length) return format;
    throw new StoreError(
      `The store ${this.path} ${describeNewerFormat(format, migrations.length)}. Upgrade jobhost. The file is untouched.`,
      false,
    );
  }

  /** Reads the format again under the write lock, because another process may have migrated the store meanwhile. */
  #migrate(database: DatabaseSyncInstance): void {
    const format = this.#formatOf(database);
    if (format > 0 && format < migrations.length) this.#refuseIfOlderHostsRun(database, format);
    for (const migration of migrations.slice(format)) database.exec(migration);
    database.exec(`PRAGMA application_id = ${applicationId}; PRAGMA user_version = ${migrations.length}`);
  }

  /** Throws a transient error while a host of an older release is running, so that the caller waits for it to stop. */
  #refuseIfOlderHostsRun(database: DatabaseSyncInstance, format: number): void {
    const hosts = database.prepare("SELECT id, name, pid FROM hosts").all() as HostIdentity[];
    const pids = hosts.filter(this.isAlive).map(({ pid }) => pid);
    if (pids.length === 0) return;
    throw new StoreError(
      `The store ${this.path} has format ${format}, and an older release of jobhost is running on it (pid ${pids.join(", ")}). Nothing is changed. Stop that worker; a new one, or "jobhost migrate", then migrates the store.`,
      true,
    );
  }
}
