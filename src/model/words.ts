// Wording that the log, the command line and the dashboard share.
import type { ErrorInfo, PauseTarget, WaitingFor } from "./info.js";

export const describeTarget = ({ key, trigger, namespace }: PauseTarget): string =>
  trigger ? `the trigger ${trigger} of ${key}` : (key ?? (namespace ? `the namespace ${namespace}` : "every job"));

/** What a Scheduled run waits for, as a sentence. */
export function describeWait<Time>(
  {
    waitingFor,
    key,
    attempt,
  }: { waitingFor: (Omit<WaitingFor, "until"> & { until: Time | null }) | null; key: string; attempt: number },
  display: (time: Time) => string,
): string | null {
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
    stack?.includes(message) ? stack : `${name}: ${message}\n${stack ?? ""}`.trimEnd(),
    ...(code === undefined ? [] : [`Code: ${code}`]),
    ...errors.map((each) => inner("Among them", each)),
    ...(cause ? [inner("Caused by", cause)] : []),
  ].join("\n");
}

/** A name as a part of the API's paths. One of dots alone would be taken for a step up. */
export const pathPart = (name: string): string => encodeURIComponent(/^\.+$/.test(name) ? `${name}:` : name);
