// Enqueues runs on PostgreSQL, through the store's own connections or inside the caller's transaction, so that the runs
// commit or roll back with the caller's data.

import { setTimeout as sleep } from "node:timers/promises";
import type { Transaction } from "../../model/scheduler.js";
import { maxBatchItems } from "../batches.js";
import { distinctRuns, hasKey, identityOf, keyId, LockedKeysError } from "../locked-keys.js";
import { laneHeadOf } from "../partitions.js";
import type { EnqueueOptions } from "../queue-store.js";
import type { RunRow } from "../rows.js";
import { asStored } from "../run.js";
import { newRunRows, runFromValues } from "../sql/columns.js";
import type { Dialect } from "../sql/driver.js";
import { findDuplicates, keyList, takeKeys } from "../sql/enqueue-statements.js";
import { toJson } from "../sql/json.js";
import { retryFor } from "../sql/server-settings.js";
import { StoreError } from "../store.js";
import { textLiteral } from "./caller-connection.js";
import { notificationPayload } from "./commit-watcher.js";
import type { Database } from "./connections.js";
import { LockTimeoutError } from "./errors.js";
import { routineName } from "./routines.js";

/** For how many ms a write waits for an idempotency key that another transaction holds. */
const lockTimeout = 50;
/** For how many ms a caller's transaction waits for a run that only our own connections can see. */
const maxWaitInTransaction = 1000;

const maxTries = 20;

/** The seq of each run that was inserted, by id. */
type Seqs = Record<string, number>;

export class Enqueuer {
  constructor(
    private readonly db: Database,
    private readonly dialect: Dialect,
    private readonly hostId: string,
  ) {}

  async enqueue(runs: readonly RunRow[], options: EnqueueOptions): Promise<RunRow[]> {
    const { now, transaction } = options;
    const stored = new Map<RunRow, RunRow>();
    // A key may be freed just after it was found to be taken, as its run ends or is pruned. The next insert then gets it.
    for (let left = runs, tries = 1; left.length > 0; tries++) {
      if (tries > maxTries) throw new StoreError("The run that had this key has just gone. Try again.", true);
      const seqs = await (transaction ? this.#insertIn(transaction, left, now) : this.#insert(left, options));
      if (seqs === null) return [];
      const others = left.filter(({ id }) => seqs[id] === undefined);
      const duplicates = await (transaction
        ? this.#findDuplicatesIn(transaction, others)
        : this.#findDuplicates(this.db, others));
      for (const run of left) {
        const seq = seqs[run.id];
        const found = seq === undefined ? duplicates.get(identityOf(run)) : asStored(run, seq, now);
        if (found) stored.set(run, found);
      }
      left = others.filter((run) => !stored.has(run));
    }
    return runs.map((run) => stored.get(run) as RunRow);
  }

  /** Returns null if one of `inboxRows` is gone or locked. */
  async #insert(runs: readonly RunRow[], { now, isResend = false, inboxRows }: EnqueueOptions): Promise<Seqs | null> {
    const keyed = runs.filter(hasKey);
    const notification = notificationPayload(runs.map(laneHeadOf), this.hostId);
    const call = `CALL ${routineName(this.dialect, "enqueue_and_commit")}($1, NULL)`;
    const limits = keyed.length > 0 && { lockTimeout };
    const deadline = performance.now() + retryFor.write;
    for (let tries = 1; ; tries++) {
      const resent = isResend || tries > 1 ? keyList(runs) : undefined;
      try {
        const argument = toJson({ ...argumentOf(runs, now), ...limits, resent, notification, inboxRows });
        const [row] = await this.db.query<{ answer: Seqs | null }>(call, [argument]);
        return row?.answer ?? null;
      } catch (error) {
        if (!(error instanceof StoreError && error.transient)) throw error;
        const locked = error instanceof LockTimeoutError ? await this.#findLocked(distinctRuns(keyed)) : [];
        if (locked.length > 0) throw new LockedKeysError(error.message, locked.map(keyId));
        if (performance.now() >= deadline) throw error;
        await sleep(Math.min(50 * (tries - 1), 500));
      }
    }
  }

  async #insertIn(transaction: Transaction, runs: readonly RunRow[], now: number): Promise<Seqs> {
    const call = `${routineName(this.dialect, "enqueue")}($1::text::jsonb)`;
    const sql = `SELECT '["' || pg_current_xact_id()::text || '",' || ${call} || ']' AS answer`;
    const answer = await this.db.callerConnection(transaction).call(sql, toJson(argumentOf(runs, now)));
    const [transactionId, seqs] = JSON.parse(answer) as [string, Seqs];
    const inserted = runs.filter(({ id }) => seqs[id] !== undefined);
    if (inserted.length > 0) this.db.commits.watch(transactionId, inserted.map(laneHeadOf));
    return seqs;
  }

  /**
   * Finds the runs whose keys other transactions hold, by taking each key for a moment. More keys than fit in a batch
   * belong to one `runMany`, which is stored all or none, so there it does not matter which key it is.
   */
  async #findLocked(keyed: RunRow[]): Promise<RunRow[]> {
    if (keyed.length <= 1 || keyed.length > maxBatchItems) return keyed;
    try {
      const [keys] = await this.db.escapeValues([toJson(keyList(keyed))]);
      const [row] = await this.db.query<{ ids: string[] }>(`
        DO $$ DECLARE v_key jsonb; v_run text; v_locked jsonb := '[]'; BEGIN
          SET LOCAL lock_timeout = '1ms';
          FOR v_key IN SELECT jsonb_array_elements(${textLiteral(keys as string)}::jsonb) LOOP
            BEGIN
              ${takeKeys(this.dialect, "jsonb_build_array(v_key)")} INTO v_run;
              RAISE SQLSTATE 'JH003';
            EXCEPTION WHEN lock_not_available THEN v_locked := v_locked || (v_key -> 0);
              WHEN SQLSTATE 'JH003' THEN NULL;
            END;
          END LOOP;
          PERFORM set_config('jobhost.locked', v_locked::text, true);
        END $$;
        SELECT current_setting('jobhost.locked')::json AS ids`);
      const ids = new Set(row?.ids);
      return keyed.filter(({ id }) => ids.has(id));
    } catch {
      // The next write reports whatever is wrong with the store.
      return keyed;
    }
  }

  /** Finds the stored runs that have the same idempotency key, or else the same id. The result is by `identityOf`. */
  async #findDuplicates(db: Database, runs: readonly RunRow[]): Promise<Map<string, RunRow>> {
    if (runs.length === 0) return new Map();
    const asked = distinctRuns(runs);
    const rows = await db.query<{ json: unknown[] | null }>(
      findDuplicates(this.dialect, "$1::text"),
      [toJson(keyList(asked))],
      retryFor.write,
    );
    return new Map(
      rows.flatMap(({ json }, index) => (json ? [[identityOf(asked[index] as RunRow), runFromValues(json)]] : [])),
    );
  }

  /**
   * Under REPEATABLE READ or SERIALIZABLE, a transaction cannot see a run that was committed after its snapshot. Only
   * then does the call need one of our own connections, and it gives up soon, since the callers may hold all there are.
   */
  async #findDuplicatesIn(transaction: Transaction, runs: readonly RunRow[]): Promise<Map<string, RunRow>> {
    const found = await this.#findDuplicates(this.db.through(transaction), runs);
    const unseen = runs.filter((run) => !found.has(identityOf(run)));
    if (unseen.length === 0) return found;
    const timeout = sleep(maxWaitInTransaction, undefined, { ref: false });
    const later = await Promise.race([this.#findDuplicates(this.db, unseen), timeout]);
    if (later) return new Map([...found, ...later]);
    throw new StoreError(
      "A run with this key was stored after your transaction began, and no other connection was free to read it. Try the transaction again.",
      true,
    );
  }
}

function argumentOf(runs: readonly RunRow[], now: number): object {
  const keyed = runs.filter(hasKey);
  return { ...newRunRows(runs, now), keys: keyed.length > 0 ? keyList(keyed) : undefined };
}
