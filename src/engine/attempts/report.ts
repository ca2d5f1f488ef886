// Builds the writes that record an attempt in the store: its progress, its parking or its end. The executor queues them in
// `PendingReports`. Nothing that a job throws, returns or logs may make these functions throw.

import { messageOf } from "../../logging/logger.js";
import { secretsIn } from "../../logging/secret-scan.js";
import { redactValue } from "../../logging/secrets.js";
import { isFailure } from "../../model/run-state.js";
import type { RunKind, RunRow } from "../../store/rows.js";
import { type Outcome, outcomeFor, scheduleRetry } from "../../store/run.js";
import { isTakeover } from "../cluster/tokens.js";
import { erasedDetail } from "../erased-detail.js";
import { errorInfo } from "../error-info.js";
import { instructionOf } from "../job-errors.js";
import { detailOf, type RunDetail, type StoredPredecessor, withAttempt } from "../run-record.js";
import type { ChildResult } from "../steps/children.js";
import type { Verdict } from "./attempt.js";
import type { Deferral } from "./deferral.js";
import type { LiveAttempt } from "./live-attempt.js";
import { storedResult } from "./stored-values.js";

/** A write to a run that this host has leased. */
export interface Report {
  run: RunRow;
  outcome: Outcome;
  isProgress?: boolean;
  /** The attempt's end has been reported before, while its job was still running. */
  followsEarlierEnd?: boolean;
  /** The job's new `context.state` as JSON. */
  jobState?: string;
  /** Set if followers should run: their `context.after`. The result is not masked, because they need the real value. */
  after?: StoredPredecessor;
  /** The run has succeeded under `KeepData: false`. */
  erasesData?: boolean;
  /** For a child run, its `ChildResult` as JSON. */
  childResult?: string;
  /** Set if the attempt's end counts for a circuit breaker. */
  breaker?: { counts: "success" | "failure"; reason: string | null };
  deferral?: Deferral & { reason: string };
}

/** The run's detail as it stands, without the result and error of any earlier attempt. */
export function detailSoFar(attempt: LiveAttempt): RunDetail {
  const { run, journalIfUsed: journal, steps, checkpoint, resumes } = attempt;
  const {
    attempts,
    interruptions,
    log,
    progress,
    triggerData,
    steps: count,
    logDropped,
    isByHand,
    quotedSecrets,
    deferrals = 0,
  } = detailOf(run);
  return {
    cursor: attempt.cursor,
    currentSteps: steps?.current,
    deferrals: deferrals + (attempt.deferral ? 1 : 0) || undefined,
    steps: steps?.count || count,
    quotedSecrets: steps && attempt.secrets.quotedInSteps.size > 0 ? [...attempt.secrets.quotedInSteps] : quotedSecrets,
    checkpoint,
    // Only a host's death keeps the record. Any other end of an attempt, or a park, breaks the series.
    crashes: attempt.verdict && !isTakeover(run.token) ? undefined : attempt.crashes,
    attempts,
    interruptions,
    triggerData,
    log: journal?.log ?? log,
    logDropped: journal?.dropped ?? logDropped,
    isByHand,
    progress: journal?.progress ?? (resumes || isTakeover(run.token) ? progress : undefined),
  };
}

/** Saves the progress and log of a running attempt, and keeps the lease. */
export function progressReport(attempt: LiveAttempt): Report {
  const { journalIfUsed: journal, run } = attempt;
  if (journal) journal.changed = false;
  attempt.steps?.noteReported();
  const detail = JSON.stringify(detailSoFar(attempt));
  return { run, outcome: { ...outcomeFor(run, run.state), keepsLease: true, detail }, isProgress: true };
}

/**
 * A run that was enqueued to start at once ignores pauses, but only for its first start. A pause holds its retries, and
 * its return from a sleep or a handover, like those of any other run.
 */
const kindAfterStart = ({ kind }: RunRow): RunKind => (kind === "forced" ? "plain" : kind);

/** The claimed row does not know of children that this pass has started. Without the flag, its end would not cancel them. */
const latestRowOf = ({ run, steps }: LiveAttempt): RunRow => (steps?.hasChildren ? { ...run, hasChildren: true } : run);

/** Releases a run in mid-attempt. A waiting run is due when its wait ends. A handed-over run keeps its queue position. */
export function parkingReport(attempt: LiveAttempt): Report {
  const { run, steps, deferral, endedAt } = attempt;
  const parking = deferral ? undefined : steps?.parking;
  const { triggerData = "", ...soFar } = detailSoFar(attempt);
  const detail: RunDetail = {
    ...soFar,
    triggerData,
    parked: parking?.name ? attempt.secrets.quick()(parking.name) : null,
    currentSteps: parking?.waits,
    isUnopened: deferral?.isUnopened || undefined,
  };
  const wakeAt = deferral?.until ?? parking?.until ?? null;
  return {
    run: latestRowOf(attempt),
    deferral,
    outcome: {
      ...outcomeFor(run, "Scheduled"),
      ...(wakeAt === null ? { dueAt: Math.min(run.dueAt, endedAt as number) } : { dueAt: wakeAt, queuedAt: null }),
      waitReason: parking?.waitReason ?? "deferral",
      awaits: parking?.awaits ? JSON.stringify(parking.awaits) : null,
      reason: deferral?.reason ?? null,
      cause: null,
      detail: JSON.stringify(detail),
      kind: kindAfterStart(run),
    },
  };
}

/** A breaker looks for a service that is down. An end that says nothing about that neither counts nor resets the count. */
function breakerVerdictOf({ verdict, reason }: LiveAttempt): Report["breaker"] {
  const { state, error } = verdict as Verdict;
  if (state === "Succeeded") return { counts: "success", reason };
  const counts = state === "TimedOut" || (state === "Failed" && instructionOf(error) !== "noRetry");
  return counts ? { counts: "failure", reason } : undefined;
}

/**
 * Records how the attempt ended, and schedules the retry if there is one. The state of a job that is still running is
 * not saved, because the job may be halfway through changing it.
 * @param keepLease Keep the run leased, because its job is still running.
 * @param isFollowed Whether the job has followers. It matters only for a `once` run.
 */
export function finalReport(attempt: LiveAttempt, keepLease: boolean, isFollowed: boolean): Report {
  const { run, job, reason, retryIn } = attempt;
  const { state, threw, error } = attempt.verdict as Verdict;
  // A run that was cancelled or expired while parked has ended already, and its parent or a caller may have read that
  // time, so the time must not move. A run that was migrated from store format 2 may lack the time.
  const endedEarlierAt = run.waitReason === "closing-hooks" ? run.finishedAt : null;
  const finishedAt = endedEarlierAt ?? (attempt.endedAt as number);
  const result = storedResult(attempt.context, attempt.context.result, (message) => attempt.warn(message));
  const needsNoDetail =
    result === undefined &&
    !threw &&
    !attempt.journalIfUsed &&
    !attempt.steps &&
    !attempt.deferral &&
    run.detail === null &&
    retryIn === null;
  const detail = needsNoDetail ? undefined : detailSoFar(attempt);
  if (detail) detail.currentSteps = undefined;
  if (detail && state === "Succeeded") detail.cursor = undefined;
  if (detail?.checkpoint && !attempt.state.jobStillRunning)
    detail.checkpoint = state === "Succeeded" ? undefined : attempt.lastCheckpoint();
  if (detail && result !== undefined) {
    // A `toJSON` method may have given the stored result names that the job's own object does not have.
    attempt.secrets.learn(secretsIn(result));
    detail.result = redactValue(result, attempt.secrets.quick());
  }
  if (detail && threw) detail.error = errorInfo(error, attempt.secrets.thorough());
  if (detail && retryIn !== null) {
    detail.attempts = withAttempt(detail, { ...run, state, finishedAt, reason });
    if (state === "Interrupted") detail.interruptions = (detail.interruptions ?? 0) + 1;
    // Record that this attempt had no trigger data, so that a retry notices if the trigger gains some. That is unknown
    // for a run that was running when its store was migrated from format 1, which has no `queuedAt`.
    if (!isTakeover(run.token) || run.queuedAt !== null) detail.triggerData ??= "";
  }
  const erasesData = state === "Succeeded" && !job.history.keepData;
  const kept = erasesData ? erasedDetail(detail) : detail;
  const ending: Outcome = {
    ...outcomeFor(run, state),
    keepsLease: keepLease,
    waitReason: null,
    cause: attempt.cause,
    finishedAt,
    reason,
    detail: kept ? JSON.stringify(kept) : null,
  };
  const jobState = (attempt.state.jobStillRunning ? null : stateOf(attempt, isFollowed)) ?? undefined;
  const report: Report = {
    run: latestRowOf(attempt),
    jobState,
    outcome: retryIn === null ? ending : { ...scheduleRetry(ending, retryIn), kind: kindAfterStart(run) },
    erasesData,
    breaker: breakerVerdictOf(attempt),
    deferral: attempt.deferral,
  };
  if (retryIn !== null) return report;
  const quotedSecrets = result === undefined ? undefined : attempt.secrets.quotedInResult(result);
  if (run.parent !== null && result !== undefined)
    report.childResult = JSON.stringify({ result, quotedSecrets } satisfies ChildResult);
  const isFollowable = state === "Succeeded" ? job.type.triggersFollowers?.(result) !== false : isFailure(state);
  if (isFollowable && run.kind !== "once")
    report.after = { key: job.key, runId: run.id, result: result ?? null, reason: reason ?? undefined, quotedSecrets };
  return report;
}

function stateOf(attempt: LiveAttempt, isFollowed: boolean): string | null {
  const { run, job } = attempt;
  // A job such as the directory scan keeps in its state what it has passed to its followers. A `once` run enqueues no
  // followers, so saving the state would make them miss what this run found.
  if (run.kind === "once" && job.type.triggersFollowers && isFollowed) {
    attempt.warn("No job follows this run, so what it has found stays new for the next one.");
    return null;
  }
  try {
    return attempt.changedState();
  } catch (error) {
    if (attempt.secrets.quick()(messageOf(error)) !== attempt.reason) attempt.warn(messageOf(error));
    return null;
  }
}
