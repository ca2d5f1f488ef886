// A run's state machine, as pure functions from a run's row to its next row. The host that has leased a run calls
// `afterOutcome`, and run-updates.ts calls the others. A store writes the resulting row and decides nothing, with two
// exceptions that must happen inside a claim: it makes due runs `ready`, and it marks claimed runs `running`.
//
//              ┌─────────── retry ───────────┐
//              ▼                             │
//   (new) ─▶ scheduled ─due─▶ ready ─claim─▶ running ─▶ ended
//                              ▲             │
//                              └─due─ parked ◀─ a sleep, a deferral, a message or children
//
// A run that is already due skips `scheduled` or `parked`. A Skipped record is `ended` from the start. A cancel or an
// expiry ends a waiting run at once, but a run in mid-attempt goes through `ready` and `running` once more, for its
// closing hooks.

import type { RunCause, RunState } from "../model/run-state.js";
import type { RunRow, RunStatus, WaitReason } from "./rows.js";

/** What the host that has leased a run reports about it. */
export interface Outcome
  extends Pick<
    RunRow,
    | "state"
    | "waitReason"
    | "kind"
    | "attempt"
    | "dueAt"
    | "queuedAt"
    | "startedAt"
    | "finishedAt"
    | "reason"
    | "cause"
    | "detail"
    | "awaits"
  > {
  readonly keepsLease: boolean;
  /** Set only to change the tenant. Otherwise the run keeps its stored tenant, which another host may have changed. */
  readonly tenant?: string;
}

export interface CancelRequest {
  cause: RunCause;
  reason: string;
}

export const pinnedHostGone: CancelRequest = {
  cause: "host-stopped",
  reason: "The host that it was meant for has stopped.",
};

const replacedByKey: CancelRequest = { cause: "replaced", reason: "Replaced by a newer run with the same replaceKey." };

/** Whether the run's current attempt began earlier, so that a host that claims the run carries on with that attempt. */
export const isInMidAttempt = ({ waitReason }: Pick<RunRow, "waitReason">): boolean =>
  waitReason !== null && waitReason !== "time" && waitReason !== "retry";

/** Expiry ends only these waits. sql/sql-queue.ts has the same condition. */
const expiringWaits: readonly (WaitReason | null)[] = ["time", "retry", "deferral"];

/** Whether a newer run with the same `replaceKey` cancels this run. A deferred run is retried in all but name. */
export const canBeReplaced = (run: Pick<RunRow, "waitReason">): boolean =>
  !isInMidAttempt(run) || run.waitReason === "deferral";

/** When a waiting run expires, or null if it cannot expire in its current wait. */
export const expiryOf = (run: RunRow): number | null =>
  run.expiresAt !== null && expiringWaits.includes(run.waitReason) ? run.expiresAt : null;

const expiredReason = "Expired before it could start.";

/** The status of a run that no host has leased. */
export function statusAt({ waitReason, dueAt }: Pick<RunRow, "waitReason" | "dueAt">, now: number): RunStatus {
  if (waitReason === null) return "ended";
  if (dueAt <= now) return "ready";
  return isInMidAttempt({ waitReason }) ? "parked" : "scheduled";
}

/** sql/claim-statements.ts has the same change as an UPDATE. */
export const afterClaim = (run: RunRow, host: string, token: string, now: number): RunRow => ({
  ...run,
  status: "running",
  state: run.state === "Scheduled" ? "Running" : run.state,
  version: run.version + 1,
  host,
  holder: host,
  token,
  startedAt: isInMidAttempt(run) ? run.startedAt : now,
  claimedAt: now,
});

export function afterOutcome(run: RunRow, outcome: Outcome, now: number): RunRow {
  const { keepsLease } = outcome;
  return endIfUnwanted(
    {
      ...run,
      status: keepsLease ? "running" : statusAt(outcome, now),
      holder: keepsLease ? run.holder : null,
      token: keepsLease ? run.token : null,
      state: outcome.state,
      waitReason: outcome.waitReason,
      kind: outcome.kind,
      attempt: outcome.attempt,
      dueAt: outcome.dueAt,
      queuedAt: outcome.queuedAt,
      startedAt: outcome.startedAt,
      finishedAt: outcome.finishedAt,
      reason: outcome.reason,
      cause: outcome.cause,
      detail: outcome.detail,
      tenant: outcome.tenant ?? run.tenant,
      awaits: outcome.awaits,
    },
    now,
  );
}

/** Ends a waiting run. A running run is only marked, and its host aborts it at the next heartbeat. */
export function afterCancel(run: RunRow, { cause, reason }: CancelRequest, now: number): RunRow {
  if (run.state !== "Scheduled" && run.state !== "Running") return run;
  const request = run.cancelCause === null && { cancelCause: cause, cancelReason: reason };
  return endIfUnwanted({ ...run, ...request, cancels: run.cancels + 1 }, now);
}

/** A later run with the same `replaceKey` has come. An attempt that has begun may finish, and no other begins. */
export const afterReplacement = (run: RunRow, now: number): RunRow =>
  run.superseded ? run : endIfUnwanted({ ...run, superseded: true }, now);

/** Ends a waiting run whose time to start has passed. A run that waits for a retry ends with its last failure. */
export function afterExpiry(run: RunRow, now: number): RunRow {
  if (run.state !== "Scheduled" || run.status === "running" || (expiryOf(run) ?? Infinity) > now) return run;
  const ending =
    run.waitReason === "retry"
      ? { state: failureStateOf(run.cause), attempt: run.attempt - 1 }
      : { state: "Skipped" as const, cause: "expired", reason: expiredReason };
  return endWaitingRun({ ...run, ...ending }, now);
}

const failureStateOf = (cause: RunCause | null): RunState =>
  cause === "timeout" ? "TimedOut" : cause === "host-lost" || cause === "host-stopped" ? "Interrupted" : "Failed";

/**
 * Whether a run waits for a message or a batch, and has not been woken. That includes a run that is ready because a
 * sleep beside that wait is over: if the clock is set back, the sleep goes on, and must not hold up the other wait.
 */
export const canBeWoken = ({ status, awaits, queuedAt }: RunRow): boolean =>
  awaits !== null && (status === "parked" || (status === "ready" && queuedAt === null));

/** A message or a batch that a run waits for has come. */
export const afterWake = (run: RunRow, now: number): RunRow =>
  canBeWoken(run) ? { ...run, status: "ready", dueAt: Math.min(run.dueAt, now), queuedAt: now } : run;

/** A run that was cancelled, was replaced or has expired never waits for another attempt. */
function endIfUnwanted(run: RunRow, now: number): RunRow {
  if (run.state !== "Scheduled") return run;
  const request =
    run.cancelCause !== null
      ? { cause: run.cancelCause, reason: run.cancelReason }
      : run.superseded && canBeReplaced(run) && replacedByKey;
  if (!request) return afterExpiry(run, now);
  // The host that calls the closing hooks of a run in mid-attempt reads the request from the run.
  const cancelCause = isInMidAttempt(run) ? request.cause : run.cancelCause;
  return endWaitingRun({ ...run, ...request, state: "Cancelled", cancelCause, cancelReason: request.reason }, now);
}

function endWaitingRun(run: RunRow, now: number): RunRow {
  const ended = {
    ...run,
    waitReason: isInMidAttempt(run) ? "closing-hooks" : null,
    finishedAt: now,
    dueAt: Math.min(run.dueAt, now),
  } as const;
  return run.status === "running" ? ended : { ...ended, status: statusAt(ended, now) };
}

/** The outcome that gives up the lease, and changes nothing else but the state. */
export const outcomeFor = (run: RunRow, state: RunState): Outcome => ({
  keepsLease: false,
  state,
  waitReason: run.waitReason,
  kind: run.kind,
  attempt: run.attempt,
  dueAt: run.dueAt,
  queuedAt: run.queuedAt,
  startedAt: run.startedAt,
  finishedAt: run.finishedAt,
  reason: run.reason,
  cause: run.cause,
  detail: run.detail,
  awaits: null,
});

/** Undoes a claim, for a run that this host has not begun to work on. */
export const releaseUnstarted = (run: RunRow): Outcome => ({
  ...outcomeFor(run, run.state === "Running" ? "Scheduled" : run.state),
  startedAt: isInMidAttempt(run) ? run.startedAt : null,
});

/** Turns the end of an attempt into the wait for the next attempt. */
export function scheduleRetry(ending: Outcome, delay: number): Outcome {
  const endedAt = ending.finishedAt as number;
  return {
    ...ending,
    state: "Scheduled",
    waitReason: "retry",
    attempt: ending.attempt + 1,
    // With no delay, the run keeps its position in the queue.
    dueAt: delay === 0 ? Math.min(ending.dueAt, endedAt) : endedAt + delay,
    queuedAt: endedAt,
    finishedAt: null,
  };
}

/** The values that a run from history has for the fields that only the queue keeps. */
export const archivedFields = {
  status: "ended",
  waitReason: null,
  version: 0,
  queuedAt: null,
  tenant: "",
  replaceable: false,
  replaceKey: null,
  superseded: false,
  holder: null,
  token: null,
  cancelCause: null,
  cancels: 0,
  expiresAt: null,
  claimedAt: null,
  awaits: null,
} as const satisfies Partial<RunRow>;

/** A new run as the store holds it. */
export function asStored(run: RunRow, seq: number, now: number): RunRow {
  const status = statusAt(run, now);
  return status === "ended" ? { ...run, ...archivedFields, seq } : { ...run, status, seq };
}
