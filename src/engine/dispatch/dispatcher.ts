// The service that records what this host's attempts have reported, and claims runs for the free slots, both in one
// call to the store. It owns the `ReadyIndex`, and hands claimed runs to the executor.
//
// A host never claims more runs than it has free slots, because a run that was claimed ahead would be Interrupted by a
// crash without having begun. With many slots, two calls may be under way, each for half of the slots, so that the
// host and the database work at the same time.

import type { Claim, ClaimResult, PermitUse, RunWrite } from "../../store/claim.js";
import { type LaneHead, laneHeadOf, parsePartition, partitionOf } from "../../store/partitions.js";
import { runWriteFallbacks, writeWithFallbacks } from "../../store/rejections.js";
import type { RunRow } from "../../store/rows.js";
import { canBeReplaced } from "../../store/run.js";
import { claimNothing, replaceOlderRuns } from "../../store/run-updates.js";
import { RejectedDataError } from "../../store/store.js";
import type { Admission } from "../admission/admission.js";
import { marginOf } from "../admission/limits.js";
import type { Executor } from "../attempts/executor.js";
import type { SentReport } from "../attempts/pending-reports.js";
import type { Tokens } from "../cluster/tokens.js";
import { type LoopMonitor, PollLoop } from "../poll-loop.js";
import type { Runtime } from "../runtime.js";
import { TimeBudget } from "../time-budget.js";
import { type PlannedClaim, ReadyIndex } from "./ready-index.js";
import { SharedLimitTurns } from "./shared-limit-turns.js";
import { assignRunningRuns, assignWaitingRuns } from "./tenant-assignment.js";

const maxClaimSize = 1000;
/** With fewer slots than this, a second call at the same time costs more than it gains. */
const minSlotsForTwoCalls = 100;

export interface DispatcherDependencies {
  executor: Executor;
  tokens: Tokens;
  monitor: LoopMonitor;
  /** What this host may start now. */
  admission(): Admission;
  /** How many runs this host has room for. */
  freeSlots(): number;
  start(run: RunRow, jobState: string | undefined): void;
  /** The store has refused a call, or has not answered it. Only a heartbeat can tell what to do next. */
  needsHeartbeat(): void;
  /** These runs have been cancelled or marked, because newer runs have the same `replaceKey`. */
  onReplaced(runs: readonly RunRow[]): void;
  /** Called after each call to the store, with the rows that the call has written. */
  onClaimed(started: number, recorded: readonly RunRow[], hasOutbox: boolean): void;
}

export class Dispatcher {
  readonly loops: readonly [PollLoop, PollLoop, PollLoop];
  readonly #scanBudget: TimeBudget;
  readonly #sharedLimits: SharedLimitTurns;
  #index: ReadyIndex | undefined;
  /** Nothing is claimed before an index has had its first scan. */
  #firstScan: "needed" | "running" | "done" = "needed";
  /** Whether other processes may have changed the queue since the latest scan was sent. */
  #isStale = true;
  /** The slots that the calls under way may fill. */
  #reservedSlots = 0;
  #callsUnderWay = 0;
  /**
   * Counts the calls that release permits. A claim that overlaps such a call may count a permit as used although it is
   * about to be free, so the index must not block lanes on that count.
   */
  readonly #releases = { begun: 0, ended: 0 };
  #waitsForHeartbeat = false;
  /** Whether a claim has found a cool-down since the outbox was last applied. */
  #hasMetCoolDown = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly dependencies: DispatcherDependencies,
  ) {
    const loop = (tick: () => Promise<number>): PollLoop => new PollLoop(runtime.clock, dependencies.monitor, tick);
    this.loops = [loop(() => this.#tick()), loop(() => this.#tick()), loop(() => this.#assignTenants())];
    this.#scanBudget = new TimeBudget(runtime.clock, 40, 5);
    this.#sharedLimits = new SharedLimitTurns(runtime.clock, runtime.store.heartbeatInterval ?? Infinity);
  }

  /** Whether runs are being claimed, or could be claimed at once. */
  get isBusy(): boolean {
    return this.#callsUnderWay > 0 || this.#firstScan === "running" || this.#dueAt <= this.runtime.clock.now();
  }

  /** See `ReadyIndex.nextStartAt`. */
  get nextStartAt(): number {
    return this.isBusy ? -Infinity : (this.#index?.nextStartAt ?? Infinity);
  }

  wake(): void {
    this.loops[0].wake();
    if (this.#makesTwoCalls) this.loops[1].wake();
  }

  /** Takes note of runs that this process has put in the queue. */
  noteRuns(runs: readonly RunRow[]): void {
    for (const run of runs) {
      if (run.waitReason === null || run.status === "running") continue;
      // A run that was due when it was made is ready, although this copy of it has not been through the store.
      this.#index?.noteRun(
        laneHeadOf(run),
        run.status === "ready" || (run.seq === 0 && run.dueAt <= (run.queuedAt ?? -Infinity)),
      );
    }
    this.wake();
  }

  /** Another process has enqueued runs: in these lanes, or with no lanes anywhere. */
  noteLanes(lanes: readonly LaneHead[] | undefined): void {
    if (!lanes) return this.markStale();
    for (const lane of lanes) this.#index?.noteRun(lane, false);
    this.wake();
  }

  /** Other processes may have added runs or freed permits. Each heartbeat says so, in case a notification was lost. */
  markStale(): void {
    this.#isStale = true;
    this.#index?.unblockAll();
    this.wake();
  }

  /** The outbox may have closed a breaker, or have counted a failure for which a claim was waiting. */
  noteOutboxApplied(): void {
    if (!this.#hasMetCoolDown) return;
    this.#hasMetCoolDown = false;
    this.#index?.unblockAll();
    this.wake();
  }

  /**
   * Discards the index after the wall clock has jumped. The index measures its waits for rates and cool-downs in
   * monotonic time, whereas the store goes by the wall clock, so those waits may now be too long.
   */
  noteClockStep(): void {
    this.#index = undefined;
    this.wake();
  }

  noteHeartbeat(): void {
    this.#waitsForHeartbeat = false;
    this.markStale();
  }

  get #makesTwoCalls(): boolean {
    return this.runtime.store.servesConcurrently && this.runtime.plan.maxConcurrency >= minSlotsForTwoCalls;
  }

  get #slotsToFill(): number {
    if (this.dependencies.admission().intake === "none") return 0;
    const share = this.#makesTwoCalls ? Math.ceil(this.runtime.plan.maxConcurrency / 2) : Infinity;
    return Math.max(0, Math.min(this.dependencies.freeSlots() - this.#reservedSlots, share, maxClaimSize));
  }

  get #dueAt(): number {
    if (this.#waitsForHeartbeat) return Infinity;
    if (this.dependencies.executor.reports.hasUnsent) return -Infinity;
    if (this.#slotsToFill === 0) return Infinity;
    const index = this.#currentIndex();
    if (this.#firstScan === "running") return Infinity;
    return this.#isStale ? -Infinity : index.dueAt;
  }

  #currentIndex(): ReadyIndex {
    const admission = this.dependencies.admission();
    if (this.#index?.admission !== admission) {
      this.#index = new ReadyIndex(admission, this.runtime.clock);
      [this.#firstScan, this.#isStale] = ["needed", true];
    }
    return this.#index;
  }

  async #tick(): Promise<number> {
    if (this.#waitsForHeartbeat) return Infinity;
    const index = this.#currentIndex();
    if (this.#slotsToFill > 0 && this.#shouldScan(index)) await this.#scanQueue(index);
    if (index === this.#currentIndex()) await this.#call(index);
    if (index.lanesLackingKeys.length > 0) this.loops[2].wake();
    return this.#dueAt;
  }

  /** Scanning every partition can be slow. While we already know of due runs, a slow scan is put off. */
  #shouldScan(index: ReadyIndex): boolean {
    if (this.#firstScan !== "done") return this.#firstScan === "needed";
    return this.#isStale && (this.#scanBudget.dueIn <= 0 || index.dueAt > this.runtime.clock.now());
  }

  async #scanQueue(index: ReadyIndex): Promise<void> {
    const isFirst = this.#firstScan === "needed";
    if (isFirst) this.#firstScan = "running";
    this.#isStale = false;
    try {
      if (isFirst) await assignRunningRuns(this.runtime, index.admission);
      const sentAt = index.stamp();
      const summaries = await this.#scanBudget.spend(() => this.runtime.store.queue.scan());
      index.applyScan(summaries, sentAt);
      this.#sharedLimits.applyScan(summaries, index.admission);
      if (index === this.#index) this.#firstScan = "done";
    } catch (error) {
      this.#isStale = true;
      if (isFirst && index === this.#index) this.#firstScan = "needed";
      throw error;
    }
  }

  async #assignTenants(): Promise<number> {
    const index = this.#currentIndex();
    if (index.lanesLackingKeys.length === 0) return Infinity;
    await assignWaitingRuns(this.runtime, index);
    this.wake();
    return -Infinity;
  }

  async #call(index: ReadyIndex): Promise<void> {
    const { executor, tokens } = this.dependencies;
    const { clock } = this.runtime;
    const { clusterState } = index.admission;
    const now = clock.now();
    const sent = executor.reports.takeBatch(clusterState, now);
    const released = sent.filter(({ write }) => write.run.status !== "running");
    // The store applies the writes before the takes, so this claim can already use what the writes free or put back.
    for (const { report } of released) index.noteReleased(report.run);
    this.#noteWaiting(index, released);
    const slots = this.#firstScan === "done" ? this.#slotsToFill : 0;
    const planned = slots > 0 ? index.planClaim(slots, executor.isRunning) : undefined;
    const asks = planned && planned.plan.takes.length + planned.stages.length + planned.peeks.length > 0;
    if (sent.length === 0 && !asks) return this.dependencies.onClaimed(0, [], false);

    const claim: Claim = {
      revision: clusterState.revision,
      now,
      writes: sent.map(({ write }) => write),
      notify: released.some(({ write }) => write.run.status !== "ended") ? "work" : null,
      stages: planned?.stages ?? [],
      token: tokens.beginClaim(),
      slots,
      clock: () => clock.now(),
      permits: this.#sharedLimits.restrict(planned?.plan.permits ?? []),
      takes: planned?.plan.takes ?? [],
      peeks: planned?.peeks ?? [],
    };
    const [sentAt, hadCompany] = [clock.elapsed(), this.#callsUnderWay++ > 0];
    const ownRelease = released.length > 0 ? 1 : 0;
    const releasesIfAlone = this.#releases.ended + ownRelease;
    this.#releases.begun += ownRelease;
    this.#reservedSlots += slots;
    let result: ClaimResult | null = null;
    let started = 0;
    try {
      result = await this.#send(claim);
      if (result && planned) {
        index.applyResult(planned, claim, result, this.#releases.begun === releasesIfAlone);
        started = await this.#start(index.admission, result);
      }
    } catch (error) {
      tokens.noteUnanswered(claim.token);
      executor.reports.noteUnanswered(sent);
      this.dependencies.needsHeartbeat();
      throw error;
    } finally {
      tokens.end(claim.token);
      this.#reservedSlots -= slots;
      this.#callsUnderWay--;
      this.#releases.ended += ownRelease;
      if (!result && planned) index.cancelClaim(planned);
    }
    if (!result) {
      executor.reports.putBack(sent);
      this.#waitsForHeartbeat = true;
      return this.dependencies.needsHeartbeat();
    }
    const recorded = await executor.reports.confirm(sent, result.refused);
    // The other call may have emptied these lanes in the index meanwhile, or the index may have been replaced.
    if (hadCompany || this.#callsUnderWay > 0 || index !== this.#index)
      this.#noteWaiting(this.#currentIndex(), released);
    this.#hasMetCoolDown ||= result.permits.some(({ coolDown }) => coolDown);
    // Another host may have applied an entry between the claim's two looks at the outbox.
    const hasOutbox = result.hasOutbox || result.permits.some(({ coolDown }) => coolDown?.isPending);
    this.dependencies.onClaimed(started, recorded, hasOutbox);
    if (planned) await this.#noteStarts(planned, result, sentAt);
  }

  #noteWaiting(index: ReadyIndex, released: readonly SentReport[]): void {
    for (const {
      write: { run },
    } of released)
      if (run.status !== "ended") index.noteRun(laneHeadOf(run), run.status === "ready");
  }

  /** If the database rejects a value, the writes go first and by themselves, so that the bad one can be found. */
  async #send(claim: Claim): Promise<ClaimResult | null> {
    const { store, log } = this.runtime;
    try {
      return await store.queue.writeAndClaim(claim);
    } catch (error) {
      if (!(error instanceof RejectedDataError) || claim.writes.length === 0) throw error;
    }
    const write = async (writes: readonly RunWrite[]): Promise<string[]> => {
      const result = await store.queue.writeAndClaim({ ...claim, ...claimNothing, revision: null, writes });
      return (result?.refused ?? []).map((index) => (writes[index] as RunWrite).run.id);
    };
    const ids = (
      await writeWithFallbacks(claim.writes, write, runWriteFallbacks, (message) => log.write("warn", message))
    ).flat();
    const result = await store.queue.writeAndClaim({ ...claim, writes: [] });
    return (
      result && { ...result, refused: claim.writes.flatMap(({ run }, index) => (ids.includes(run.id) ? index : [])) }
    );
  }

  /** Starts the claimed runs, or releases those that turn out not to be this host's to start. */
  async #start(planned: Admission, { claimed, jobStates, hasOutbox }: ClaimResult): Promise<number> {
    const { executor } = this.dependencies;
    const replaceable = hasOutbox ? claimed.filter((run) => run.replaceKey !== null && canBeReplaced(run)) : [];
    const replaced = replaceable.length > 0 ? await this.#findReplaced(replaceable) : undefined;
    const admission = this.dependencies.admission();
    for (const run of claimed) {
      const mayStart = admission === planned || admission.termsFor(parsePartition(partitionOf(run)));
      // An edit of the settings' Data may have changed the run's tenant, so that it has taken the wrong permit.
      const tenant = planned.correctedTenantOf(run);
      if (!mayStart || replaced?.has(run.id) || tenant !== run.tenant) executor.releaseUnstarted(run, tenant);
      else this.dependencies.start(run, jobStates.get(run.job));
    }
    return claimed.length;
  }

  /** A newer run with the same `replaceKey` may have been committed, with its outbox entry not applied yet. */
  async #findReplaced(runs: readonly RunRow[]): Promise<Set<string>> {
    const { store, clock } = this.runtime;
    const ids = runs.map(({ id }) => id);
    this.dependencies.onReplaced(await replaceOlderRuns(store.queue, ids, clock.now()));
    const stored = await store.queue.find({ ids });
    return new Set(stored.filter(({ superseded }) => superseded).map(({ id }) => id));
  }

  async #noteStarts({ plan }: PlannedClaim, result: ClaimResult, sentAt: number): Promise<void> {
    const { store, clock } = this.runtime;
    const started = plan.started(result);
    this.#sharedLimits.noteClaim(plan.permits, result.permits, started);
    const took = clock.elapsed() - sentAt;
    const marks = plan.permits.flatMap(({ name, window, recordsStarts }, index) =>
      recordsStarts && started[index] && took > marginOf(window as number) / 2
        ? { permit: name, first: (result.permits[index] as PermitUse).lastStart + 1 }
        : [],
    );
    if (marks.length > 0) await store.queue.delayRateStarts(marks, clock.now());
  }
}
