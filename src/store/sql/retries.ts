// Sends a call to a database server again after a failure, where that is safe. The connections of PostgreSQL and of
// MySQL each say what their errors mean, and share this loop.

import { setTimeout as sleep } from "node:timers/promises";
import { StoreError } from "../store.js";

export interface RetryRules {
  /** Names the store in messages. */
  label: string;
  isClosed(): boolean;
  /** Whether the server has rolled the call back, as after a deadlock, so that any call may be sent again at once. */
  retriesAtOnce(error: unknown, tries: number): boolean;
  toStoreError(error: unknown): StoreError;
}

/** @param retryFor For how many ms to retry after a transient error. It must be 0 unless the call is safe to repeat. */
export async function withRetries<Answer>(
  rules: RetryRules,
  retryFor: number,
  call: () => Promise<Answer>,
): Promise<Answer> {
  const deadline = performance.now() + retryFor;
  for (let tries = 1; ; tries++) {
    if (rules.isClosed()) throw new StoreError(`${rules.label} is not available: The store is closed.`, true);
    try {
      return await call();
    } catch (error) {
      if (rules.retriesAtOnce(error, tries)) continue;
      const storeError = rules.toStoreError(error);
      if (!storeError.transient || rules.isClosed() || performance.now() >= deadline) throw storeError;
      await sleep(Math.min(50 * tries, 500));
    }
  }
}
