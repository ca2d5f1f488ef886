import { type InspectOptions, inspect, types } from "node:util";

/** What jobs write to, and what the `logger` host option takes. winston's logger and `console` both fit. */
export interface Logger {
  error(message: string, details?: unknown): void;
  warn(message: string, details?: unknown): void;
  info(message: string, details?: unknown): void;
  debug(message: string, details?: unknown): void;
}

export type Level = keyof Logger;

/** Lets through its own level and the more severe ones. */
export type Threshold = Level | "none";

export interface LogFields {
  /** The job's key. */
  job?: string;
  runId?: string;
  [name: string]: unknown;
}

/** A line with its fields, masked. */
export interface LogRecord extends LogFields {
  /** ISO 8601, in the display zone. */
  time: string;
  level: Level;
  message: string;
}

/** The host's own log. */
export interface Log {
  enabled(level: Level, job?: string): boolean;
  /** @param details What a job has logged beside its message, masked. */
  write(level: Level, message: string, fields?: LogFields, details?: unknown): void;
}

/** The message of whatever was thrown. Never throws. */
export const messageOf = (error: unknown): string =>
  printable(isError(error) ? (propertyOf(error, "message") ?? "") : error);

/** An error with its stack and causes, or any other value, as text. Never throws. */
export function printable(value: unknown): string {
  if (typeof value === "string") return value;
  const whole = inspected(value, { depth: 4 });
  if (whole !== undefined) return whole;
  const outline = inspected(value, { depth: 0, customInspect: false });
  if (outline !== undefined) return outline;
  const texts = isError(value) ? [propertyOf(value, "stack"), propertyOf(value, "message")] : [];
  return texts.find((text): text is string => typeof text === "string" && text !== "") ?? unreadable;
}

export const withDetails = (message: string, details: unknown): string =>
  details === undefined ? message : `${message} ${printable(details)}`;

export const unreadable = "[Unreadable]";

/** Arrays that share their items can hold billions of pieces within four levels. */
const mostPieces = 200_000;

function inspected(value: unknown, options: InspectOptions): string | undefined {
  let pieces = 0;
  // Called for each piece, which makes it the one place from which to stop.
  const stylize = (text: string): string => {
    if (++pieces > mostPieces) throw new RangeError("Too large to show.");
    return text;
  };
  const text = unlessItThrows(() => inspect(value, { breakLength: Infinity, stylize, ...options } as InspectOptions));
  return typeof text === "string" ? text : undefined;
}

// These read what a user's code has thrown. Any look at it may throw again: a getter, a proxy's trap, even `instanceof`.

/** What `read` gives, or undefined if it throws. */
export function unlessItThrows<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

export const propertyOf = (value: unknown, key: PropertyKey): unknown =>
  unlessItThrows(() => (value as Record<PropertyKey, unknown> | undefined)?.[key]);

/** Also true of an error from another realm, such as a `vm` context. */
export const isError = (value: unknown): value is Error =>
  types.isNativeError(value) || unlessItThrows(() => value instanceof Error) === true;
