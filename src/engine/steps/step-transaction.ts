// The job's own transaction, as a step that was given it uses it. steps.ts creates one for each such step.
//
// A step reads the run's record and confirms its lease on the host's connections, because the transaction's snapshot may
// be old, and a serializable transaction that reads our tables can be aborted for that. But behind a pooler, the jobs'
// open transactions may hold every connection there is. Each step would then wait for a connection that only the end of
// a step can free. So a step waits only briefly for the host's connections, and then asks through its transaction.

import type { Store } from "../../store/store.js";
import type { LiveAttempt } from "../attempts/live-attempt.js";
import { within } from "../clock.js";

/** In milliseconds. */
const maxWaitForConnection = 500;

export class StepTransaction {
  /** @param connect Returns the store as the transaction sees it. */
  constructor(
    private readonly attempt: LiveAttempt,
    readonly connect: () => Store,
  ) {}

  /**
   * Returns the answer of `own`, which is a call on the host's own connections. If that call is slow, runs `ask` in the
   * job's transaction instead.
   */
  async orReadInTransaction<Answer>(own: Promise<Answer>, ask: (store: Store) => Promise<Answer>): Promise<Answer> {
    return (await within(this.attempt.runtime.clock, maxWaitForConnection, own)) ? own : ask(this.connect());
  }

  /**
   * Rejects if this host has lost the run. A write that is slow stays queued, ahead of the run's later writes. If the
   * host dies with it, a committed step still counts once: the next pass finds the step's name taken, and rolls back.
   */
  confirmLease(saving: Promise<void>): Promise<void> {
    const { attempt } = this;
    return this.orReadInTransaction(saving, async ({ queue }) => {
      const [stored] = await queue.find({ ids: [attempt.run.id] });
      if (stored?.token !== attempt.run.token) throw attempt.noteLostLease();
    });
  }
}
