// Enqueues runs on MySQL, through the store's own connections or inside the caller's transaction.
//
// An INSERT that meets a taken key keeps a lock on that key until its transaction ends. So the keys are looked up first,
// on our own connections, and only the runs whose keys look free are inserted. If another process has taken one of
// those keys meanwhile, nothing is inserted, and the keys are looked up again.
//
// One call may have 100,000 runs, so each list of keys is sent in batches that fit in `max_allowed_packet`.

import { setTimeout as sleep } from "node:timers/promises";
import { isFinal } from "../../model/run-state.js";
import { statementBatches } from "../batches.js";
import { distinctRuns, hasKey, identityOf, keyId, keyOf, keyScopeOf, LockedKeysError } from "../locked-keys.js";
import type { EnqueueOptions } from "../queue-store.js";
import type { RunRow } from "../rows.js";
import { asStored } from "../run.js";
import { bindRows, newRunWrites, runFromValues } from "../sql/columns.js";
import { parsed, type Statement } from "../sql/driver.js";
import { findDuplicates, insertKeys, insertReplaceEntries, keyList, keyTypes } from "../sql/enqueue-statements.js";
import { deleteInboxRows } from "../sql/inbox.js";
import { retryFor } from "../sql/server-settings.js";
import { StoreError } from "../store.js";
import type { Answer, Script } from "./script.js";

export type Visibility = "committed" | "uncommitted";

/** What the driver supplies. `run` uses the caller's transaction, if there is one. */
export interface EnqueueAccess {
  read<Row>(statement: Statement, visibility: Visibility): Promise<Row[]>;
  newScript(): Script;
  run(script: Script): Promise<Answer>;
}

/** The run that has a key, or that has the same id. `run` is null if only its key is left. */
interface Holder {
  id: string;
  run: RunRow | null;
}

const maxTries = 20;

/** MariaDB cuts a JSON aggregate short at this setting, which in a caller's session may be small. */
const withLongAggregates = "/*M! SET STATEMENT group_concat_max_len = 1073741824 FOR */";

/** One call of `QueueStore.enqueue`. */
export class Enqueueing {
  /** By `identityOf`. */
  readonly #stored = new Map<string, RunRow>();
  /**
   * The ids of the runs whose keys the caller's transaction has locked. Taking such a lock waits for every other
   * transaction, so a run in this set that is still uncommitted was enqueued by the caller.
   */
  readonly #locked = new Set<string>();

  constructor(
    private readonly access: EnqueueAccess,
    private readonly options: EnqueueOptions,
  ) {}

  async store(runs: readonly RunRow[]): Promise<RunRow[]> {
    const { transaction, inboxRows } = this.options;
    const deadline = performance.now() + retryFor.write;
    let isResend = this.options.isResend ?? false;
    for (let tries = 1; tries <= maxTries; tries++) {
      try {
        if (isResend) await this.#findResent(runs);
        if (await this.#insert(distinctRuns(runs), isResend))
          return runs.map((run) => this.#stored.get(identityOf(run)) as RunRow);
        if (inboxRows) return [];
      } catch (error) {
        const mayRetry = error instanceof StoreError && error.transient && !(error instanceof LockedKeysError);
        if (!mayRetry || transaction || performance.now() >= deadline) throw error;
        isResend = true;
        await sleep(Math.min(50 * (tries - 1), 500));
      }
    }
    throw new StoreError("The run that had this key has just gone. Try again.", true);
  }

  /** A resent run may have ended and freed its unique key, and must not take that key again. */
  async #findResent(runs: readonly RunRow[]): Promise<void> {
    const holders = await this.#holders(runs, "committed", (batch) => batch.map(({ id }) => [id, null, null]));
    for (const [run, holder] of holders) this.#stored.set(identityOf(run), holder.run as RunRow);
  }

  /** Returns false if a key, or an inbox row, has turned out to be taken. */
  async #insert(runs: readonly RunRow[], isResend: boolean): Promise<boolean> {
    const { now, inboxRows } = this.options;
    const isNew = (run: RunRow): boolean => !this.#stored.has(identityOf(run));
    const { freed, uncommitted } = await this.#findDuplicates(runs.filter(isNew).filter(hasKey));
    if (uncommitted.length > 0) {
      await this.#lockKeys(uncommitted);
      return false;
    }
    const added = runs.filter(isNew);
    if (added.length === 0 && !inboxRows) return true;
    const script = this.access.newScript();
    const { sql } = script;
    const { prefix, rows, bindJson } = sql;
    // Taking the keys in one order, over all batches, keeps two calls from deadlocking.
    const keyed = added.filter(hasKey).sort((a, b) => (keyId(a) < keyId(b) ? -1 : 1));
    const replacing = added.flatMap((run, seq) => (run.replaceKey === null ? [] : { ...run, seq }));
    const given = `${bindRows(sql, { id: "text" }, added)} AS given`;
    if (inboxRows) script.addWrite(deleteInboxRows(inboxRows));
    for (const batch of statementBatches(freed))
      script.add(
        sql.deleteMatching(
          `${prefix}run_keys`,
          ["job", '"key"', "run"],
          `SELECT * FROM ${rows(bindJson(batch), keyTypes)} AS given`,
        ),
      );
    for (const batch of statementBatches(keyed)) script.add(insertKeys(sql, bindJson(keyList(batch))), batch.length);
    for (const write of newRunWrites(added, now)) script.addWrite(write);
    // The server may have gone on with the first attempt. If those runs have ended since `#findResent` looked, the queue's
    // primary key has let them in again. A Skipped record is left out, because this script has just put it into history.
    const queued = isResend ? added.filter(({ state }) => !isFinal(state)) : [];
    if (queued.length > 0)
      script.require(
        () => `NOT EXISTS (SELECT 1 FROM ${bindRows(sql, { id: "text" }, queued)} AS given
          ${sql.joinEach("history", "h", { where: "h.id = given.id" })})`,
      );
    // Under REPEATABLE READ, an INSERT locks the rows that it selects. So this one does not read the queue.
    const types = { id: "text", job: "text", scheduledAt: "integer", replaceKey: "text", seq: "integer" } as const;
    for (const batch of statementBatches(replacing))
      script.add(insertReplaceEntries(sql, `${bindRows(sql, types, batch)} AS given`));
    const seqIn = (table: string): string => `(SELECT seq FROM ${prefix}${table} WHERE id = given.id)`;
    script.add(`${withLongAggregates}
      SELECT coalesce(json_objectagg(ordinal, coalesce(${seqIn("queue")}, ${seqIn("history")})), '{}') INTO @jobhost_answer
      FROM ${given}`);
    const answer = await this.access.run(script);
    if (answer === "refused") return false;
    const seqs: Record<number, number> = JSON.parse(answer);
    for (const [index, run] of added.entries())
      this.#stored.set(identityOf(run), asStored(run, seqs[index] as number, now));
    return true;
  }

  /**
   * Notes the runs whose keys are taken. `freed` is a key list of the keys that are free but still have a row: see
   * freed-keys.ts. `uncommitted` has the runs whose keys belong to an open transaction, which may be the caller's.
   */
  async #findDuplicates(keyed: readonly RunRow[]): Promise<{ freed: unknown[][]; uncommitted: RunRow[] }> {
    const seen = await this.#holders(keyed, "uncommitted");
    const committed = await this.#holders([...seen.keys()], "committed");
    const [freed, uncommitted]: [unknown[][], RunRow[]] = [[], []];
    for (const [run, { id, run: uncommittedRun }] of seen) {
      const holder = committed.get(run);
      if (holder?.id === id) {
        const isFreed = !holder.run || (run.uniqueKey !== null && isFinal(holder.run.state) && id !== run.id);
        if (isFreed) freed.push([id, keyScopeOf(run), keyOf(run)]);
        else this.#stored.set(identityOf(run), holder.run as RunRow);
      } else if (this.#locked.has(id) && uncommittedRun) this.#stored.set(identityOf(run), uncommittedRun);
      else uncommitted.push(run);
    }
    if (uncommitted.length > 0 && !this.options.transaction)
      throw new LockedKeysError(
        "An open transaction holds the same idempotency key or unique key.",
        uncommitted.map(keyId),
      );
    return { freed, uncommitted };
  }

  /** Waits, in the caller's transaction, until no other open transaction has these runs' keys. */
  async #lockKeys(runs: readonly RunRow[]): Promise<void> {
    for (const batch of statementBatches(runs)) {
      const script = this.access.newScript();
      const { rows, bindJson, joinEach } = script.sql;
      script.add(`${withLongAggregates} SELECT coalesce(json_arrayagg(k.run), '[]') INTO @jobhost_answer
        FROM ${rows(bindJson(keyList(batch)), keyTypes)} AS given
        ${joinEach("run_keys", "k", { where: 'k.job = given.job AND k."key" = given."key"' })} LOCK IN SHARE MODE`);
      for (const id of JSON.parse(await this.access.run(script))) this.#locked.add(id);
    }
  }

  async #holders(runs: readonly RunRow[], visibility: Visibility, listOf = keyList): Promise<Map<RunRow, Holder>> {
    const rows: { duplicate: string; json: unknown }[] = [];
    for (const batch of statementBatches(runs))
      rows.push(
        ...(await this.access.read<(typeof rows)[number]>(
          (sql) => findDuplicates(sql, sql.bindJson(listOf(batch))),
          visibility,
        )),
      );
    return new Map(
      rows.flatMap(({ duplicate: id, json }, index): [RunRow, Holder][] => {
        const run = runs[index] as RunRow;
        return json || id !== run.id ? [[run, { id, run: json ? runFromValues(parsed(json)) : null }]] : [];
      }),
    );
  }
}
