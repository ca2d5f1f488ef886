// The service that runs this host's attempts, up to `MaxConcurrency`, and queues their results in `PendingReports`. The
// dispatcher hands it claimed runs, and the heartbeat reconciles it with the store.
// A job that ignores its abort signal has its result recorded, but keeps its slot and its lease until it returns.

import { placeholderJob } from "../../model/placeholder-job.js";
import { isFinal } from "../../model/run-state.js";
import type { RunRow } from "../../store/rows.js";
import { expiryOf, isInMidAttempt, outcomeFor, releaseUnstarted } from "../../store/run.js";
import { detailWithCurrentTriggerData, triggerDataMismatch } from "../admission/data-hash.js";
import type { AttemptInterval } from "../admission/overlap.js";
import { inCleanContext } from "../clean-context.js";
import { missingTagsReason } from "../cluster/routing.js";
import type { Tokens } from "../cluster/tokens.js";
import type { Runtime } from "../runtime.js";
import { ShortLivedMap } from "../short-lived-map.js";
import { describeParking, type Parking } from "../steps/parking.js";
import { LiveJob } from "../triggers/live-job.js";
import { type AttemptDependencies, abortError, LiveAttempt, type Loss } from "./live-attempt.js";
import { leaseKeyOf, PendingReports } from "./pending-reports.js";
import { perform } from "./perform.js";
import { finalReport, parkingReport, progressReport, type Report } from "./report.js";
import { RunContext } from "./run-context.js";

/** What this host knew of its leases when it sent a heartbeat. The heartbeat's answer can be judged only by this. */
export interface LeaseSnapshot {
  attempts: readonly LiveAttempt[];
  runIds: string[];
  /** Whether the run was running here, or about to be started or released, at any time since. */
  isAccountedFor(run: RunRow): boolean;
  isUnanswered(token: string | null): boolean;
}

export interface ExecutorDependencies {
  job(id: string): LiveJob | undefined;
  /** There is something to record, or a slot has become free or stuck. */
  changed(): void;
  /** The job has returned and its hooks have run. Not called for a run that this host has lost. */
  ended(attempt: LiveAttempt): void;
  isStopping(): boolean;
  /** Whether any host has a follower of this job. */
  isFollowed(job: string): boolean;
}

const lostEnd: Loss = {
  cause: "host-lost",
  reason: "The store has lost the end of this attempt, as it may in a failover.",
};

export class Executor {
  /** The attempts that have a `stallReason`. */
  readonly hung = new Set<LiveAttempt>();
  readonly reports: PendingReports;
  /** For each job id, the attempt that ended last on this host. `Overlap` needs it for late fires. */
  readonly lastAttemptIntervals = new Map<string, AttemptInterval>();
  /** Attempts that did not run here, and are only taken through their closing hooks. */
  readonly #orphans = new WeakSet<LiveAttempt>();
  /** Attempts whose end was reported while their job was still running. */
  readonly #lingered = new WeakSet<LiveAttempt>();
  readonly #running = new ShortLivedMap<LiveAttempt, true>();
  readonly #counts = new ShortLivedMap<string, number>();
  readonly #dependencies: AttemptDependencies;
  #waiters: (() => void)[] = [];

  constructor(
    private readonly runtime: Runtime,
    private readonly events: ExecutorDependencies,
  ) {
    this.reports = new PendingReports(runtime);
    this.#dependencies = {
      runtime,
      Context: RunContext,
      isStopping: events.isStopping,
      save: (attempt, write) => {
        const report = attempt.state.phase === "lingering" ? this.#reportOf(attempt, true) : progressReport(attempt);
        events.changed();
        return this.reports.addWithWrite(report, write);
      },
      onStallChange: (attempt) => {
        if (attempt.stallReason === null) this.hung.delete(attempt);
        else this.hung.add(attempt);
        events.changed();
      },
    };
  }

  get running(): LiveAttempt[] {
    return this.#running.keys();
  }

  get freeSlots(): number {
    return Math.max(0, this.runtime.plan.maxConcurrency - this.#running.size);
  }

  unrecordedEnds(): string[] {
    return this.reports.reports.flatMap(({ run, outcome }) =>
      !outcome.keepsLease && isFinal(outcome.state) ? run.id : [],
    );
  }

  readonly isRunning = (job: string): boolean => this.#counts.has(job);

  /** Resolves when any attempt has run its last hook, or has freed its slot. */
  nextChange(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  /**
   * Starts a claimed run. Cancels the run instead if its job was removed or disabled, if the trigger that supplied its
   * `Data` was removed, or if the run has started before and that trigger's `Data` has changed since.
   * @param hasUnsavedDetail The caller has changed the run's detail, which must be stored before the attempt begins.
   */
  start(run: RunRow, jobState: string | undefined, hasUnsavedDetail = false): void {
    if (run.waitReason === "closing-hooks") return this.closeOrphan(run, jobState);
    // The claim may get to an expired run before the expiry service does. Releasing the run ends it, by `afterExpiry`.
    if ((expiryOf(run) ?? Infinity) <= this.runtime.clock.now()) return this.releaseUnstarted(run);
    const job = this.events.job(run.job);
    const reason = job?.definition.enabled
      ? (missingTagsReason(job.definition) ?? triggerDataMismatch(run, job.definition, this.runtime.plan.redact))
      : "The job has left this host's settings.";
    if (job && reason === null) {
      const detail = detailWithCurrentTriggerData(run, job.definition, this.runtime.plan.redact);
      const attempt = new LiveAttempt(detail ? { ...run, detail } : run, job, jobState, this.#dependencies);
      // The trigger's data has changed since the run was enqueued. The new hash is stored before the attempt begins:
      // after a crash, that hash is the only record of which data the attempt used.
      return this.#perform(attempt, detail || hasUnsavedDetail ? this.#dependencies.save(attempt, {}) : undefined);
    }
    if (isInMidAttempt(run))
      return this.#close(run, jobState, (attempt) =>
        attempt.noteCancelRequests({ ...run, cancelCause: "cancelled", cancelReason: reason }),
      );
    this.runtime.log.write("warn", `Cancelled: ${reason}`, { job: job?.definition.key ?? run.job, runId: run.id });
    const finishedAt = this.runtime.clock.now();
    const ending = { state: "Cancelled", waitReason: null, cause: "cancelled", finishedAt, reason } as const;
    this.#report({ run, outcome: { ...releaseUnstarted(run), ...ending } });
  }

  /** Puts a claimed run back in the queue. */
  releaseUnstarted(run: RunRow, tenant?: string): void {
    this.#report({ run, outcome: { ...releaseUnstarted(run), tenant } });
  }

  /**
   * Ends an attempt that is not running anywhere, and runs its closing hooks. It ends as Interrupted, unless a cancel
   * request or an expiry is what keeps it from running again.
   * @param loss Given for a run that was taken over from a dead host.
   */
  closeOrphan(run: RunRow, jobState: string | undefined, loss: Loss = lostEnd): void {
    const isCancelled = run.cancelCause !== null && (run.recoverable || run.state === "Cancelled");
    this.#close(run, jobState, (attempt) => {
      if (run.state === "Skipped") attempt.send({ type: "expiredEarlier", reason: run.reason as string });
      else if (isCancelled) attempt.noteCancelRequests(run);
      else attempt.sendOrphaned(run, loss);
    });
  }

  /** @param settle Gives the attempt its verdict. */
  #close(run: RunRow, jobState: string | undefined, settle: (attempt: LiveAttempt) => void): void {
    const { clock } = this.runtime;
    const live = this.events.job(run.job) ?? new LiveJob(placeholderJob(run), clock.now());
    const attempt = new LiveAttempt(run, live, jobState, this.#dependencies, run.startedAt ?? undefined);
    settle(attempt);
    this.#orphans.add(attempt);
    // The host logs every outcome after the closing hook. Without a hook to wait for, this line would only repeat that.
    if (this.runtime.hooks.afterJobFail) logOutcome(attempt);
    this.#perform(attempt);
  }

  /** Call this just before a heartbeat is sent, and pass the result to `reconcile`. */
  snapshotLeases(tokens: Tokens): LeaseSnapshot {
    const attempts = this.running;
    const known = new Set([...attempts, ...this.reports.reports].map(({ run }) => leaseKeyOf(run)));
    const isUnsettled = tokens.unsettledFromNow();
    return {
      attempts,
      runIds: attempts.map(({ run }) => run.id),
      isAccountedFor: (run) => known.has(leaseKeyOf(run)) || isUnsettled(run.token as string),
      isUnanswered: tokens.isUnanswered,
    };
  }

  /**
   * Compares the runs that the store says this host has leased with the attempts that are running here. That reveals
   * cancel requests, lost leases, and claims whose reply was lost. The dispatcher goes on during a heartbeat, so a run
   * that it has claimed or released meanwhile proves nothing, whether or not the heartbeat lists it.
   *
   * Returns the runs that need `closeOrphan`: those taken over from dead hosts, and those whose result the store has
   * lost, as can happen in a database failover.
   */
  reconcile(snapshot: LeaseSnapshot, leased: readonly RunRow[]): RunRow[] {
    const byKey = new Map(leased.map((run) => [leaseKeyOf(run), run]));
    for (const attempt of snapshot.attempts) {
      const stored = byKey.get(leaseKeyOf(attempt.run));
      if (!this.#running.has(attempt)) continue;
      if (stored) this.#syncWithStore(attempt, stored);
      else attempt.loseLease();
    }
    const orphans: RunRow[] = [];
    for (const run of leased) {
      if (snapshot.isAccountedFor(run)) continue;
      // Its result is already recorded. It stayed leased because its job had not returned, or for its closing hooks.
      if (run.state !== "Running") this.#report({ run, outcome: outcomeFor(run, run.state) });
      else if (snapshot.isUnanswered(run.token)) this.releaseUnstarted(run);
      else orphans.push(run);
    }
    return orphans;
  }

  /** Gives up on the attempts that have outlasted the shutdown timeout. Their closing hooks still run. */
  abandon(): void {
    for (const attempt of this.running) {
      const wasRunning = !attempt.verdict && !attempt.disowned;
      attempt.send({
        type: "shutdownTimedOut",
        error: abortError("shutdown", "The host stopped before the job had finished."),
      });
      if (wasRunning) logOutcome(attempt);
      this.#reportEnd(attempt, false);
      attempt.disown();
    }
  }

  /** Passes new cancel requests on to a running attempt, and reports its progress and log if they have changed. */
  #syncWithStore(attempt: LiveAttempt, stored: RunRow): void {
    if (attempt.disowned) return;
    attempt.noteCancelRequests(stored);
    const hasChanged = attempt.journalIfUsed?.changed || attempt.steps?.hasUnreportedChanges;
    if (hasChanged && attempt.state.phase !== "lingering") this.#report(progressReport(attempt));
  }

  /** @param isSaved A write that must be stored before the attempt begins. The attempt has its slot meanwhile. */
  #perform(attempt: LiveAttempt, isSaved?: Promise<boolean>): void {
    const { around } = this.runtime;
    const { job } = attempt.run;
    this.#running.set(attempt, true);
    this.#counts.set(job, (this.#counts.get(job) ?? 0) + 1);
    const performOnceSaved = (isStored: boolean): Promise<void> => {
      if (!isStored) attempt.loseLease();
      return perform(attempt, this.events.isStopping);
    };
    const work = (): Promise<void> => isSaved?.then(performOnceSaved) ?? perform(attempt, this.events.isStopping);
    const closed = (): void => this.#closed(attempt);
    // Each attempt gets its own async context, so that a job's `enterWith` reaches neither the next job nor the engine.
    inCleanContext(() => (around ? around(attempt.context, work, attempt.run) : work())).then(closed, (error) => {
      this.runtime.reportError(error, "An attempt could not be taken through its hooks", attempt.job);
      attempt.send({ type: "threw", error });
      closed();
    });
  }

  #closed(attempt: LiveAttempt): void {
    attempt.send({ type: "closed" });
    const { verdict, retryIn, context, disowned } = attempt;
    const failed = !disowned && retryIn === null && (verdict?.state === "Failed" || verdict?.state === "TimedOut");
    if (attempt.state.phase === "over") this.#end(attempt, attempt.endedAt as number);
    else this.#linger(attempt);
    if (failed) this.runtime.reportFailure(context, verdict.threw);
    this.#changed();
  }

  /** Records the result of an attempt whose job is still running, and frees the slot once the job settles. */
  #linger(attempt: LiveAttempt): void {
    if (!this.events.isStopping())
      attempt.setStallReason(
        "The job ignores its signal. It counts as running until it returns; Isolation: Process would end it.",
      );
    this.#reportEnd(attempt, true);
    this.#lingered.add(attempt);
    const ended = (): void => {
      attempt.send({ type: "jobSettled" });
      attempt.setStallReason(null);
      this.#end(attempt, this.runtime.clock.now());
      this.#changed();
    };
    (attempt.jobPromise ?? Promise.resolve()).then(ended, ended);
  }

  #end(attempt: LiveAttempt, until: number): void {
    const { id, job, dataHash } = attempt.run;
    this.#running.delete(attempt);
    const count = (this.#counts.get(job) as number) - 1;
    if (count > 0) this.#counts.set(job, count);
    else this.#counts.delete(job);
    if (attempt.disowned) return;
    if (attempt.verdict?.state === "Scheduled") logParking(attempt);
    else if (!this.#orphans.has(attempt))
      this.lastAttemptIntervals.set(job, { runId: id, dataHash, from: attempt.startedAt, until });
    this.#reportEnd(attempt, false);
    this.events.ended(attempt);
  }

  #report(report: Report): void {
    this.reports.add(report);
    this.events.changed();
  }

  #reportEnd(attempt: LiveAttempt, keepLease: boolean): void {
    if (!attempt.disowned) this.reports.add(this.#reportOf(attempt, keepLease));
  }

  #reportOf(attempt: LiveAttempt, keepLease: boolean): Report {
    if (attempt.verdict?.state === "Scheduled") return parkingReport(attempt);
    const report = finalReport(
      attempt,
      keepLease,
      attempt.run.kind === "once" && this.events.isFollowed(attempt.run.job),
    );
    report.followsEarlierEnd = this.#lingered.has(attempt);
    return report;
  }

  #changed(): void {
    this.events.changed();
    for (const resolve of this.#waiters.splice(0)) resolve();
  }
}

/** Logs an outcome that the job did not cause. It comes before the closing hooks, because they may take long. */
function logOutcome({ runtime, job, run, verdict, reason, retryIn }: LiveAttempt): void {
  const fields = { job: job.key, runId: run.id, outcome: verdict?.state };
  runtime.log.write("warn", `${verdict?.state}: ${reason}${retryIn === null ? "" : " It will run again."}`, fields);
}

function logParking({ runtime, job, run, steps, deferral, context, secrets }: LiveAttempt): void {
  const what = deferral
    ? `is put off until ${context.display(new Date(deferral.until))}: ${deferral.reason.replace(/\.$/, "")}`
    : secrets.quick()(describeParking(steps?.parking as Parking, context.display));
  runtime.log.write("info", `${job.name} (${job.namespace}) ${what}.`, { job: job.key, runId: run.id });
}
