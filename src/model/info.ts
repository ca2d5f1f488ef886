import type { WarningCode } from "../schedule/warning.js";
import type { JobData } from "./context.js";
import type { RunState } from "./run-state.js";
import type { TriggerSettings } from "./scheduler.js";

export interface ErrorInfo {
  name: string;
  message: string;
  stack: string | null;
  code?: string | number;
  cause?: ErrorInfo;
  /** The members of an AggregateError. */
  errors?: ErrorInfo[];
}

export interface LogLine {
  time: Date;
  level: "error" | "warn" | "info" | "debug";
  message: string;
}

interface AttemptInfo {
  attempt: number;
  state: RunState;
  host: string | null;
  startedAt: Date | null;
  finishedAt: Date;
  reason: string | null;
}

export interface StepInfo {
  name: string;
  kind: "step" | "sleep";
  startedAt: Date;
  /** For a sleep, when it wakes. */
  finishedAt: Date;
  /** Secrets masked. */
  value: unknown;
}

/** What keeps a Scheduled run from starting. */
export interface WaitingFor {
  kind: "time" | "retry" | "sleep" | "pause" | "limit" | "slot" | "host";
  /** Which pause, limit or sleep. A job's own limit has the job's key. */
  name: string | null;
  /** When the wait ends, where that is known. */
  until: Date | null;
}

export interface RunInfo {
  id: string;
  key: string;
  trigger: string;
  state: RunState;
  /** Why it was skipped, failed, was cancelled or waits for another attempt. */
  reason: string | null;
  /** Null unless it is Scheduled. */
  waitingFor: WaitingFor | null;
  scheduledAt: Date;
  /** When it could first start: later than `scheduledAt` with jitter, a retry or a backfill. */
  dueAt: Date;
  startedAt: Date | null;
  finishedAt: Date | null;
  attempt: number;
  /** The latest of the attempts before this one. */
  earlierAttempts: AttemptInfo[];
  host: string | null;
  /** The data that the run was submitted with, secrets masked. */
  data: JobData | null;
  /** For the record of a misfire: `{ missed, until }`. */
  result: unknown;
  error: ErrorInfo | null;
  progress: { percent: number; message: string | null } | null;
  /** The tail of what the job logged. */
  log: LogLine[];
  /** How many earlier lines are no longer kept. */
  logDropped: number;
  /** The run that it follows. */
  after: { key: string; runId: string } | null;
  /** In the order that they finished. `history` gives the first 100 of each run, and `getRun` all. */
  steps: StepInfo[];
}

/** What a pause applies to. Empty means everything. `trigger` needs `key`. */
export interface PauseTarget {
  key?: string;
  trigger?: string;
  namespace?: string;
}

export interface PauseInfo extends PauseTarget {
  reason: string | null;
  since: Date;
}

export interface TriggerInfo {
  name: string;
  schedule: string;
  /** The schedule in words. */
  description: string;
  zone: string;
  source: "settings" | "runtime";
  /** What `addTrigger` was given, secrets masked. Null for a trigger of the settings. */
  settings: TriggerSettings | null;
  paused: PauseInfo | null;
  count: number;
  previousAt: Date | null;
  nextAt: Date | null;
  /** The last time it will fire, where it has an end that can be told. */
  finalAt: Date | null;
}

export interface JobInfo {
  key: string;
  name: string;
  namespace: string;
  description: string | null;
  type: string;
  /** Whether it is in the settings, or was made by `addJob`. */
  source: "settings" | "runtime";
  enabled: boolean;
  /** The key of the job that it follows. */
  after: string | null;
  afterAll: string[];
  afterFailure: string | null;
  paused: PauseInfo | null;
  triggers: TriggerInfo[];
  previousAt: Date | null;
  /** Null while it is disabled or paused. */
  nextAt: Date | null;
  running: number;
  waiting: number;
  /** Newest first; as many as the query's `recent` asks for. */
  recent: RunInfo[];
}

export interface SettingInfo {
  path: string;
  value: string;
  /** A file with its line, a variable, an argument or `default`. */
  origin: string;
}

export interface HostInfo {
  id: string;
  name: string;
  pid: number;
  startedAt: Date;
}

export interface Finding {
  check: "host" | "store" | "configuration" | "job" | "alerts";
  key?: string;
  message: string;
}

export interface Health {
  ready: boolean;
  /** Each of these clears `ready`. */
  problems: Finding[];
  warnings: Finding[];
}

export interface LimitInfo {
  /** A job's own limit has the job's key. */
  name: string;
  scope: "job" | "named";
  concurrency: number | null;
  /** Such as `100/1m`. */
  rate: string | null;
  per: string | null;
  running: number;
  /** The starts in the rate's latest window. Null with no rate, or with one for each key or host. */
  starts: number | null;
  /** The due runs of its jobs that have not started, and when the oldest of them became due. */
  waiting: number;
  oldestAt: Date | null;
}

export interface ChannelInfo {
  name: string;
  /** Alerts that have yet to be delivered. */
  waiting: number;
  /** Deliveries that have failed in a row, and why the last did. */
  failures: number;
  reason: string | null;
}

export interface SchedulerStatus extends Health {
  hostId: string;
  store: string;
  standby: boolean;
  displayZone: string;
  /** The zone that schedules are read in. */
  zone: string;
  now: Date;
  jobs: number;
  namespaces: { name: string; jobs: number }[];
  running: number;
  /** Runs that are due and have not started. */
  waiting: number;
  pauses: PauseInfo[];
  /** The named limits, and the jobs' own: those that are set, and any other that has runs waiting for it. */
  limits: LimitInfo[];
  channels: ChannelInfo[];
  /** The jobs whose latest run to end has failed, each with its row of failures. */
  failing: { key: string; count: number; since: Date; runId: string; reason: string | null }[];
  /** The jobs with a run that has been due for over a minute, the oldest first. */
  backlogs: { key: string; waiting: number; oldestAt: Date }[];
  /** Runs that are kept although their job is disabled or no longer in this host's settings. */
  stranded: { key: string; runs: number }[];
}

export interface Problem {
  severity: "error" | "warning";
  /** The kind of a warning. */
  code?: WarningCode;
  /** A file with its line and column, a variable or an argument. */
  place: string;
  /** The setting, such as `JobScheduler:Jobs:Sample:Schedule`. */
  path: string | null;
  message: string;
}

export interface ReloadResult {
  /** False when the settings are broken, and the last good ones stay in force. */
  ok: boolean;
  problems: readonly Problem[];
}

export const whyCauses = [
  "ran",
  "waiting",
  "overlap",
  "paused",
  "disabled",
  "calendar",
  "no-host",
  "not-scheduled",
  "unknown",
] as const;

/** What became of a job at a time. */
export interface Why {
  cause: (typeof whyCauses)[number];
  text: string;
  runId: string | null;
}

export const eventTypes = [
  "paused",
  "resumed",
  "triggered",
  "cancelled",
  "retried",
  "reset",
  "edited",
  "disabled",
  "enabled",
  "joined",
  "left",
] as const;

export interface EventInfo {
  at: Date;
  type: (typeof eventTypes)[number];
  who: string;
  key: string | null;
  runId: string | null;
  text: string;
}

/** A job's runs that failed for one reason. */
export interface FailureGroup {
  key: string;
  sameReason: string;
  count: number;
  lastAt: Date;
}
