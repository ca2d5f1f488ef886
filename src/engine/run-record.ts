// Creates run rows, reads their JSON columns, and converts them to the public `RunInfo`. The engine and `control/` both
// use it. `RunInput` and `RunDetail` are stored, so their field names must not change.

import { isSecretStep } from "../logging/secret-names.js";
import { alsoMasking } from "../logging/secret-scan.js";
import { redactValue } from "../logging/secrets.js";
import type { JobData, PredecessorRun } from "../model/context.js";
import type { CurrentStep, ErrorInfo, LogLine, RunInfo, WaitingFor } from "../model/info.js";
import { type JobDefinition, keyOfJob, type Plan } from "../model/plan.js";
import { isFinal, type RunCause, type RunState } from "../model/run-state.js";
import { never, type RunRow } from "../store/rows.js";
import { isInMidAttempt } from "../store/run.js";
import type { CrashRecord } from "./containment/crash-record.js";
import { redactorOfRun, secretsOfStep } from "./record-secrets.js";
import type { Workflow } from "./steps/workflow.js";

/** A predecessor's run as it is stored for its followers. */
export interface StoredPredecessor extends PredecessorRun {
  /** The predecessor's secrets that its result quotes, so that the follower can mask them too. */
  quotedSecrets?: string[];
}

/** The JSON in a run's `input`. */
export interface RunInput {
  data?: JobData;
  after?: StoredPredecessor;
  /** The predecessors' runs, for a run that `AfterAll` enqueued. */
  all?: StoredPredecessor[];
  /** The span that enqueued the run, as a W3C traceparent. */
  link?: string;
  /** For a child run, how many ancestors it has. It is left out if that is one. */
  depth?: number;
}

/** The JSON in a run's `detail`. */
export interface RunDetail {
  result?: unknown;
  error?: ErrorInfo;
  progress?: RunInfo["progress"];
  log?: { time: number; level: LogLine["level"]; message: string }[];
  attempts?: PastAttempt[];
  /** How many attempts ended as Interrupted. */
  interruptions?: number;
  crashes?: CrashRecord;
  /** How many lines have been dropped from the start of `log`. */
  logDropped?: number;
  /** The run was retried manually, so `Retry` makes no further attempt. */
  isByHand?: true;
  /** A hash of the `Data` that the run's trigger adds in the settings, or "" for none. See `admission/data-hash.ts`. */
  triggerData?: string;
  /** How many rows the run has in its record of steps. */
  steps?: number;
  /**
   * The secrets from the job's data or state that the stored steps quote. Steps are stored as given and masked when
   * they are shown, and by then the job or its state may have changed.
   */
  quotedSecrets?: string[];
  /** The run's own copy of `context.state` as JSON, once it has made a checkpoint. */
  checkpoint?: string;
  /** The value of `saveCursor` as JSON. */
  cursor?: string;
  /** The name of the wait that the run is parked in, for display. Null if the run was handed over or deferred. */
  parked?: string | null;
  /** The steps and waits that are under way, for display. */
  currentSteps?: { name: string; kind: CurrentStep["kind"]; startedAt: number; until: number | null }[];
  deferrals?: number;
  /** The run has succeeded under `KeepData: false`. The outbox may have yet to erase its input. */
  isErased?: true;
  /** The run was deferred before its job began, so its opening hooks run again when it resumes. */
  isUnopened?: true;
}

interface PastAttempt {
  attempt: number;
  state: RunState;
  host: string | null;
  startedAt: number | null;
  finishedAt: number;
  reason: string | null;
}

/** The JSON in a run's `awaits`: the names of the messages and batches that wake a parked run. */
export interface Awaits {
  messages: string[];
  batches: string[];
}

/** A run that is not stored yet, and can still be modified. */
export type NewRun = { -readonly [Field in keyof RunRow]: RunRow[Field] };

type RunOwner = Pick<
  JobDefinition,
  "id" | "namespaceId" | "priority" | "everyHost" | "recover" | "retry" | "expiresAfter"
>;

/** The limit that makes a query return all of a run's steps or messages. Every database takes this number. */
export const allRows = 2 ** 31 - 1;

export const inputOf = (run: RunRow): RunInput => (run.input === null ? {} : JSON.parse(run.input));
export const detailOf = (run: RunRow): RunDetail => (run.detail === null ? {} : JSON.parse(run.detail));
export const dateOf = (time: number | null): Date | null => (time === null ? null : new Date(time));

/** Creates this host's runs and audit event ids. The host's id in each makes them unique in the cluster. */
export class RunFactory {
  #count = 0;
  #events = 0;

  constructor(readonly hostId: string) {}

  eventId(): string {
    return `${this.hostId} ${++this.#events}`;
  }

  /** Creates a run that is due at `scheduledAt`. */
  create(job: RunOwner, trigger: string, scheduledAt: number, now: number): NewRun {
    return {
      id: `${this.hostId}-${(++this.#count).toString(36).padStart(2, "0")}`,
      seq: 0,
      job: job.id,
      namespace: job.namespaceId,
      trigger,
      state: "Scheduled",
      scheduledAt,
      dueAt: scheduledAt,
      queuedAt: now,
      previousAt: null,
      priority: job.priority,
      kind: "plain",
      dataHash: "",
      tenant: "",
      status: "scheduled",
      waitReason: "time",
      version: 0,
      superseded: false,
      replaceable: false,
      pinnedTo: job.everyHost ? this.hostId : null,
      recoverable: isRecoverable(job),
      idempotencyKey: null,
      uniqueKey: null,
      replaceKey: null,
      parent: null,
      batch: null,
      hasChildren: false,
      expiresAt: job.expiresAfter === null ? null : scheduledAt + job.expiresAfter,
      claimedAt: null,
      awaits: null,
      input: null,
      attempt: 1,
      host: null,
      holder: null,
      token: null,
      startedAt: null,
      finishedAt: null,
      reason: null,
      cause: null,
      cancelCause: null,
      cancelReason: null,
      cancels: 0,
      detail: null,
    };
  }
}

/** Changes, in place, when a new run is first due. Its expiry counts from then. */
export function moveDueTime(run: NewRun, dueAt: number): NewRun {
  if (run.expiresAt !== null) run.expiresAt += dueAt - run.dueAt;
  run.dueAt = dueAt;
  return run;
}

export const isRecoverable = ({ recover, retry }: RunOwner): boolean => recover || retry !== null;

/** Turns a new run, in place, into the record of a run that ended before it could wait. */
export function endUnstarted(run: NewRun, state: RunState, cause: RunCause, reason: string, now: number): NewRun {
  return Object.assign(run, {
    state,
    status: "ended",
    waitReason: null,
    cause,
    reason,
    dueAt: run.scheduledAt,
    finishedAt: now,
  });
}

export const skip = (run: NewRun, cause: RunCause, reason: string, now: number, detail: string | null = null): NewRun =>
  Object.assign(endUnstarted(run, "Skipped", cause, reason, now), { detail });

export function toRunInfo(
  run: RunRow,
  plan: Plan,
  waitingFor: WaitingFor | null,
  detail: RunDetail = detailOf(run),
  { steps = [], messages = [], children = null }: Partial<Workflow> = {},
): RunInfo {
  const input = inputOf(run);
  const { data, after } = input;
  const redact = redactorOfRun(run, input, plan);
  // The record was masked when it was stored, but a job may log a secret before the step that returns it has ended.
  const redactOutput = alsoMasking(redact, steps.flatMap(secretsOfStep).concat(detail.quotedSecrets ?? []));
  const reason = run.state === "Running" ? run.cancelReason : run.reason;
  const { error, progress } = detail;
  const { host, startedAt } = withLastAttempt(run, detail);
  return {
    id: run.id,
    key: keyOfJob(plan, run.job),
    trigger: run.trigger,
    state: run.state,
    reason: reason && redact(reason),
    cause: isFinal(run.state) ? run.cause : null,
    waitingFor,
    scheduledAt: new Date(run.scheduledAt),
    dueAt: new Date(run.dueAt === never ? run.scheduledAt : run.dueAt),
    startedAt: run.state === "Cancelled" && !madeItsAttempt(run, detail) ? null : dateOf(startedAt),
    finishedAt: dateOf(run.finishedAt),
    attempt: run.attempt,
    earlierAttempts: attemptsBefore(run.attempt, detail).map((past) => ({
      ...past,
      reason: past.reason && redact(past.reason),
      startedAt: dateOf(past.startedAt),
      finishedAt: new Date(past.finishedAt),
    })),
    host,
    data: data && !detail.isErased ? (redactValue(data, redact) as JobData) : null,
    result: detail.result === undefined ? null : redactValue(detail.result, redactOutput),
    error: error ? (redactValue(error, redactOutput) as ErrorInfo) : null,
    progress: progress ? { ...progress, message: progress.message && redactOutput(progress.message) } : null,
    log: (detail.log ?? []).map((line) => ({
      ...line,
      time: new Date(line.time),
      message: redactOutput(line.message),
    })),
    logDropped: detail.logDropped ?? 0,
    after: after ? { key: after.key, runId: after.runId } : null,
    steps: steps.map(({ name, kind, startedAt, finishedAt, value }) => ({
      name: redactOutput(name),
      kind: kind === "sleep" ? "sleep" : "step",
      startedAt: new Date(startedAt),
      finishedAt: new Date(finishedAt),
      value: value === null ? null : redactValue(JSON.parse(value), redactOutput, isSecretStep(name)),
    })),
    currentSteps: currentStepsOf(run, detail, steps).map(({ name, kind, startedAt, until }) => ({
      name: redactOutput(name),
      kind,
      startedAt: new Date(startedAt),
      until: dateOf(until),
    })),
    messages: messages.map(({ name, at }) => ({ name: redactOutput(name), sentAt: new Date(at) })),
    parent: run.parent,
    children,
    deferrals: detail.deferrals ?? 0,
    expiresAt: isFinal(run.state) ? null : dateOf(run.expiresAt),
    duplicate: false,
  };
}

function currentStepsOf(
  run: RunRow,
  detail: RunDetail,
  steps: Workflow["steps"],
): NonNullable<RunDetail["currentSteps"]> {
  if (run.state === "Running") return detail.currentSteps ?? [];
  if (run.state !== "Scheduled" || !isInMidAttempt(run)) return [];
  // A run that fell asleep in store format 2 has no `currentSteps`, but its sleeps are among its steps.
  const sleeps = steps.filter(
    ({ kind, finishedAt }) => run.waitReason === "sleep" && kind === "sleep" && finishedAt >= run.dueAt,
  );
  return (
    detail.currentSteps ??
    sleeps.map(({ name, startedAt, finishedAt }) => ({ name, kind: "sleep", startedAt, until: finishedAt }))
  );
}

const maxPastAttempts = 20;

/** A run that expires while it waits for a retry goes back to its last attempt, which its detail still lists. */
const attemptsBefore = (attempt: number, { attempts = [] }: RunDetail): PastAttempt[] =>
  attempts.filter((past) => past.attempt < attempt);

/**
 * Returns a run with the host and the start time of its last attempt. The row's own values may have been overwritten,
 * by a host that claimed the run for the retry and then gave it back unstarted.
 */
export function withLastAttempt(run: RunRow, { attempts }: RunDetail): RunRow {
  const last = attempts?.at(-1);
  return last?.attempt === run.attempt ? { ...run, host: last.host, startedAt: last.startedAt } : run;
}

/** The run's attempt history with the attempt that has just ended appended. Only the latest are kept. */
export function withAttempt(
  detail: RunDetail,
  { attempt, state, host, startedAt, finishedAt, reason }: RunRow,
): PastAttempt[] {
  return [
    ...attemptsBefore(attempt, detail),
    { attempt, state, host, startedAt, finishedAt: finishedAt as number, reason },
  ].slice(-maxPastAttempts);
}

/** False if the run ended while waiting for an attempt. Any `startedAt` then belongs to the previous attempt. */
export function madeItsAttempt({ startedAt, state }: RunRow, { attempts }: RunDetail): boolean {
  return startedAt !== null && (state !== "Cancelled" || attempts?.at(-1)?.startedAt !== startedAt);
}
