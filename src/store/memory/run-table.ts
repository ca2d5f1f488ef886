// Every run of the memory store, with the indexes that a database would keep of them. Each change goes through `add`,
// `put` or `delete`, which keep the indexes in step.

import { isFinal } from "../../model/run-state.js";
import { firstIndex } from "../../schedule/first-index.js";
import { hasKey, keyId } from "../locked-keys.js";
import { partitionOf } from "../partitions.js";
import { retentionClasses, retentionClassOf } from "../retention-classes.js";
import type { RunRow } from "../rows.js";
import { asStored, expiryOf } from "../run.js";
import { SortedRuns } from "./sorted-runs.js";

const byEnd = (a: RunRow, b: RunRow): number => (a.finishedAt as number) - (b.finishedAt as number) || a.seq - b.seq;

/** From when a waiting run counts for `Overlap`. See `OverlappingRun`. */
export const countsFrom = (run: RunRow): number => (run.replaceable || run.waitReason !== "time" ? 0 : run.dueAt);

const byCountsFrom = (a: RunRow, b: RunRow): number => countsFrom(a) - countsFrom(b) || a.seq - b.seq;

export class JobRuns {
  /** By data hash, each in the order of `countsFrom`. */
  readonly waiting = new Map<string | null, SortedRuns>();
  readonly running = new SortedRuns();
  /** By retention class. */
  readonly ended = Object.values(retentionClasses).map(() => new SortedRuns(byEnd));

  get hasEnded(): boolean {
    return this.ended.some(({ size }) => size > 0);
  }

  get allWaiting(): RunRow[] {
    return [...this.waiting.values()].flatMap((runs) => runs.front());
  }

  get all(): RunRow[] {
    return this.allWaiting.concat(this.running.front(), ...this.ended.map((runs) => runs.front()));
  }

  listFor(run: RunRow): SortedRuns {
    const { status, dataHash } = run;
    if (status === "running") return this.running;
    if (status === "ended") return this.ended[retentionClassOf(run)] as SortedRuns;
    return listIn(this.waiting, dataHash, byCountsFrom);
  }
}

export class PartitionRuns {
  /** The ready runs, by tenant. */
  readonly lanes = new Map<string, SortedRuns>();
  readonly scheduled = new SortedRuns();
  /** The keys of `lanes` in order, without "". */
  readonly #tenants: string[] = [];

  get isEmpty(): boolean {
    return this.scheduled.size === 0 && this.#tenants.length === 0 && !this.lanes.get("")?.size;
  }

  /** The oldest run of each of the first `count` lanes, with the lanes in the order of their tenants. */
  firstOfLanes(count: number): RunRow[] {
    const tenants = ["", ...this.tenantsAfter("", count)];
    return tenants.flatMap((tenant) => this.lanes.get(tenant)?.at(0) ?? []).slice(0, count);
  }

  listFor({ status, tenant }: RunRow): SortedRuns {
    if (status !== "ready") return this.scheduled;
    if (tenant !== "" && !this.lanes.has(tenant)) this.#tenants.splice(this.#indexAfter(tenant), 0, tenant);
    return listIn(this.lanes, tenant);
  }

  tenantsAfter(tenant: string, count: number): string[] {
    const start = this.#indexAfter(tenant);
    return this.#tenants.slice(start, start + count);
  }

  dropLaneIfEmpty(tenant: string): void {
    if (this.lanes.get(tenant)?.size !== 0) return;
    this.lanes.delete(tenant);
    if (tenant !== "") this.#tenants.splice(this.#indexAfter(tenant) - 1, 1);
  }

  #indexAfter(tenant: string): number {
    return firstIndex(this.#tenants, (other) => other > tenant);
  }
}

interface Entry {
  run: RunRow;
  readonly job: JobRuns;
  /** Set while the run waits. */
  partition: PartitionRuns | undefined;
}

/** An idempotency key is taken for as long as its run is stored, and a unique key until its run has ended. */
const holdsKey = (run: RunRow): boolean =>
  run.idempotencyKey !== null || (run.uniqueKey !== null && !isFinal(run.state));
const isUnfinishedChild = (run: RunRow): boolean => run.parent !== null && !isFinal(run.state);
const canExpire = (run: RunRow): boolean => run.status !== "running" && expiryOf(run) !== null;
const replaceKeyOf = (run: RunRow): string => `${run.job}:${run.replaceKey}`;

export class RunTable {
  readonly byJob = new Map<string, JobRuns>();
  /** A partition that is empty stays until there are too many, since its trigger is likely to fire again. */
  readonly partitions = new Map<string, PartitionRuns>();
  /** The waiting runs that can expire, soonest first. */
  readonly expiring = new SortedRuns((a, b) => (a.expiresAt as number) - (b.expiresAt as number) || a.seq - b.seq);
  /** The ids of the unfinished children, by parent and then by batch. */
  readonly unfinishedChildren = new Map<string, Map<string, Set<string>>>();
  readonly #byId = new Map<string, Entry>();
  readonly #idsByKey = new Map<string, string>();
  readonly #byReplaceKey = new Map<string, SortedRuns>();
  #seq = 0;
  #dropAtSize = 100;

  get(id: string): RunRow | undefined {
    return this.#byId.get(id)?.run;
  }

  get all(): RunRow[] {
    return Array.from(this.#byId.values(), ({ run }) => run);
  }

  /** The stored run with this run's id, or with its idempotency key or unique key. */
  duplicateOf(run: RunRow): RunRow | undefined {
    return this.get(run.id) ?? this.holderOfKey(run);
  }

  holderOfKey(run: RunRow): RunRow | undefined {
    return hasKey(run) ? this.get(this.#idsByKey.get(keyId(run)) ?? "") : undefined;
  }

  withReplaceKeyOf(run: RunRow): RunRow[] {
    return this.#byReplaceKey.get(replaceKeyOf(run))?.front() ?? [];
  }

  runningOf(jobs: Iterable<string>): RunRow[] {
    const runs: RunRow[] = [];
    for (const job of jobs) {
      const running = this.byJob.get(job)?.running;
      if (running?.size) for (const run of running.front()) runs.push(run);
    }
    return runs;
  }

  add(run: RunRow, now: number): RunRow {
    let job = this.byJob.get(run.job);
    if (!job) {
      job = new JobRuns();
      this.byJob.set(run.job, job);
    }
    const entry: Entry = { run: asStored(run, ++this.#seq, now), job, partition: undefined };
    this.#byId.set(run.id, entry);
    this.#index(entry);
    return entry.run;
  }

  /** Replaces the row of a stored run. */
  put(run: RunRow): RunRow {
    const entry = this.#unindex(run.id);
    entry.run = run;
    this.#index(entry);
    return run;
  }

  delete(run: RunRow): void {
    const { job } = this.#unindex(run.id);
    this.#byId.delete(run.id);
    if (!job.hasEnded && job.all.length === 0) this.byJob.delete(run.job);
  }

  #dropEmptyPartitions(): void {
    for (const [name, partition] of this.partitions) if (partition.isEmpty) this.partitions.delete(name);
    // A job's partition is empty between its fires, so the limit leaves room for one for each job.
    this.#dropAtSize = 2 * Math.max(this.partitions.size, this.byJob.size) + 100;
  }

  #index(entry: Entry): void {
    const { run } = entry;
    entry.job.listFor(run).add(run);
    entry.partition = run.status === "running" || run.status === "ended" ? undefined : this.#partitionFor(run);
    entry.partition?.listFor(run).add(run);
    if (run.replaceKey !== null) listIn(this.#byReplaceKey, replaceKeyOf(run)).add(run);
    if (holdsKey(run)) this.#idsByKey.set(keyId(run), run.id);
    if (canExpire(run)) this.expiring.add(run);
    if (isUnfinishedChild(run)) {
      const batches = this.unfinishedChildren.get(run.parent as string) ?? new Map<string, Set<string>>();
      batches.set(run.batch as string, (batches.get(run.batch as string) ?? new Set<string>()).add(run.id));
      this.unfinishedChildren.set(run.parent as string, batches);
    }
  }

  #unindex(id: string): Entry {
    const entry = this.#byId.get(id) as Entry;
    const { run, job, partition } = entry;
    job.listFor(run).delete(run);
    if (partition) {
      partition.listFor(run).delete(run);
      // The lists for no tenant and for no data stay when they are empty, because every fire uses them again.
      if (run.tenant !== "") partition.dropLaneIfEmpty(run.tenant);
      if (run.dataHash) dropIfEmpty(job.waiting, run.dataHash);
    }
    if (run.replaceKey !== null) {
      this.#byReplaceKey.get(replaceKeyOf(run))?.delete(run);
      dropIfEmpty(this.#byReplaceKey, replaceKeyOf(run));
    }
    if (holdsKey(run)) this.#idsByKey.delete(keyId(run));
    if (canExpire(run)) this.expiring.delete(run);
    if (isUnfinishedChild(run)) {
      const batches = this.unfinishedChildren.get(run.parent as string) as Map<string, Set<string>>;
      batches.get(run.batch as string)?.delete(id);
      dropIfEmpty(batches, run.batch as string);
      dropIfEmpty(this.unfinishedChildren, run.parent as string);
    }
    return entry;
  }

  #partitionFor(run: RunRow): PartitionRuns {
    const name = partitionOf(run);
    let partition = this.partitions.get(name);
    if (!partition) {
      if (this.partitions.size >= this.#dropAtSize) this.#dropEmptyPartitions();
      partition = new PartitionRuns();
      this.partitions.set(name, partition);
    }
    return partition;
  }
}

function listIn<Key>(index: Map<Key, SortedRuns>, key: Key, order?: (a: RunRow, b: RunRow) => number): SortedRuns {
  let runs = index.get(key);
  if (!runs) {
    runs = new SortedRuns(order);
    index.set(key, runs);
  }
  return runs;
}

function dropIfEmpty<Key>(index: Map<Key, { size: number }>, key: Key): void {
  if (index.get(key)?.size === 0) index.delete(key);
}
