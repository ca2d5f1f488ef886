import type { RunSummary } from "../admin/run-summary.js";
import type { ErrorInfo, StepInfo } from "../model/info.js";
import { formatDuration } from "../schedule/duration.js";
import type { Display } from "./control.js";

export const durationOf = ({ startedAt, finishedAt }: Pick<RunSummary, "startedAt" | "finishedAt">): string | null =>
  startedAt && finishedAt && formatDuration(Math.max(0, finishedAt.getTime() - startedAt.getTime()));

export const progressOf = ({ progress }: RunSummary): string | null =>
  progress && `${Math.round(progress.percent)}% ${progress.message ?? ""}`.trimEnd();

/** Such as `Failed in 1.2s: The job returned false.` */
export function outcomeOf(run: RunSummary): string {
  const took = durationOf(run);
  return `${run.state}${took ? ` in ${took}` : ""}${run.reason ? `: ${run.reason}` : ""}`;
}

/** What a Scheduled run waits for, as a sentence. */
export function waitOf({ waitingFor, key, attempt }: RunSummary, display: Display): string | null {
  if (!waitingFor) return null;
  const { kind, name, until } = waitingFor;
  const words = {
    time: "its time",
    retry: until ? `attempt ${attempt}` : "its last attempt to return",
    sleep: `the sleep ${name} to end`,
    pause: `${name ?? "every job"} to be resumed`,
    limit: name !== key ? `the limit ${name}` : until ? "its job's rate" : "another run of its job to end",
    slot: "a free slot",
    host: name ? `the host ${name}` : "a host that has its job",
  };
  return `Waits for ${words[kind]}${until ? `, until ${display(until)}` : ""}.`;
}

/** An error with its code, members and causes. */
export function errorText({ name, message, stack, code, cause, errors = [] }: ErrorInfo): string {
  const inner = (label: string, error: ErrorInfo): string => `${label}: ${errorText(error)}`.replaceAll("\n", "\n  ");
  return [
    stack ?? `${name}: ${message}`,
    ...(code === undefined ? [] : [`Code: ${code}`]),
    ...errors.map((each) => inner("Among them", each)),
    ...(cause ? [inner("Caused by", cause)] : []),
  ].join("\n");
}

export function stepRow(step: StepInfo, display: Display): string[] {
  const value = step.kind === "sleep" ? `Sleeps until ${display(step.finishedAt)}` : JSON.stringify(step.value);
  return [
    step.name,
    display(step.startedAt),
    durationOf(step) ?? "-",
    value.length > 200 ? `${value.slice(0, 200)}…` : value,
  ];
}
