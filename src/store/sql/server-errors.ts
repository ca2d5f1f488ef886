// The errors that the drivers of the database servers raise themselves, and how they read the errors of others.

import { messageOf } from "../../logging/logger.js";

/** An error that we raise ourselves, and that retrying will not fix. */
export class PermanentError extends Error {}

/** An error that we raise ourselves, and that may go away on a retry. */
export class TransientError extends Error {}

/** The server has not answered in time, so the connection may lead to a server that is gone. */
export class NoResponseError extends TransientError {}

export const codeOf = (error: unknown): string => String((error as { code?: unknown } | null)?.code ?? "");

/** The error's message, ending in a full stop. */
export const sentenceOf = (error: unknown): string =>
  messageOf(error instanceof AggregateError ? error.errors[0] : error)
    .trim()
    .replace(/\.?$/, ".");
