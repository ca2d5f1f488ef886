import { isError, propertyOf } from "../logging/logger.js";

// A registered symbol, so that an error still counts when the job imported another copy of the package.
const instruction = Symbol.for("jobhost.instruction");

const instructions = ["retryNow", "noRetry", "endTrigger", "endAllTriggers", "signalled", "parked"] as const;

/** `signalled`: a child process died of a SIGTERM or SIGINT that was not ours, as when a whole service is stopped. */
export type Instruction = (typeof instructions)[number];

export const instructed = <E extends Error>(error: E, value: Instruction | undefined): E =>
  Object.defineProperty(error, instruction, { value });

export function instructionOf(error: unknown): Instruction | undefined {
  if (!isError(error)) return undefined;
  const given = propertyOf(error, instruction);
  // The errors of node:child_process and execa name the signal that ended a program which the job itself started.
  return instructions.find((known) => known === given) ?? ifSignalled(propertyOf(error, "signal"));
}

const leastDelay = Symbol("jobhost.leastDelay");

/** Asks that a further attempt, if `Retry` makes one, wait at least so many milliseconds. */
export const withLeastDelay = <E extends Error>(error: E, value: number): E =>
  Object.defineProperty(error, leastDelay, { value });

export function leastDelayOf(error: unknown): number {
  const value = propertyOf(error, leastDelay);
  return typeof value === "number" ? value : 0;
}

/** For a process's signal or exit code. A shell exits with 128 more than the signal that ended its command. */
export const ifSignalled = (ending: unknown): Instruction | undefined =>
  ending === "SIGTERM" || ending === "SIGINT" || ending === 143 || ending === 130 ? "signalled" : undefined;

/** Fails the attempt and makes another at once: up to `Retry:Attempts` in all, or 10 without `Retry`. */
export class RetryNowError extends Error {
  override readonly name = "RetryNowError";

  constructor(message?: string, options?: ErrorOptions) {
    super(message, options);
    instructed(this, "retryNow");
  }
}

/** Fails the run, whatever `Retry` says. */
export class NoRetryError extends Error {
  override readonly name = "NoRetryError";

  constructor(message?: string, options?: ErrorOptions) {
    super(message, options);
    instructed(this, "noRetry");
  }
}

/** Fails the run and ends its trigger, or with `all` every trigger of the job, until the schedule is changed. */
export class EndTriggerError extends Error {
  override readonly name = "EndTriggerError";

  constructor(message?: string, options?: ErrorOptions & { all?: boolean }) {
    super(message, options);
    instructed(this, options?.all ? "endAllTriggers" : "endTrigger");
  }
}

/** Unwinds a job whose run goes to sleep, or is handed to another host. It is no failure: the run carries on later. */
export class ParkedError extends Error {
  override readonly name = "ParkedError";

  constructor(message?: string) {
    super(message);
    instructed(this, "parked");
  }

  /** Also true of one from another process, or from another copy of the package. */
  static override [Symbol.hasInstance](error: unknown): boolean {
    return instructionOf(error) === "parked";
  }
}
