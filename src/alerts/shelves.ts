import type { Control } from "../control/control.js";
import { blankLedger, type Ledger } from "./ledger.js";

/** Where a channel's ledger is kept. */
export interface Shelf {
  /** Keeps what `change` makes of the ledger. It is called again if another host was quicker. */
  update<Answer>(change: (ledger: Ledger) => Answer | Promise<Answer>): Promise<Answer>;
}

/** For what this host must say without the store. */
export function ownShelf(now: number): Shelf {
  const ledger = blankLedger(now);
  return { update: async (change) => change(ledger) };
}

export function sharedShelf({ access: { store, clock } }: Control, name: string): Shelf {
  let known = { version: 0, state: "" };
  const createdAt = clock.now();
  return {
    async update(change) {
      for (;;) {
        const before = known;
        const row = (await store.channels({ name, known: before.version })).find((each) => each.name === name);
        const read = { version: row?.version ?? 0, state: row ? (row.state ?? before.state) : "" };
        known = read;
        const ledger: Ledger = read.state ? JSON.parse(read.state) : blankLedger(createdAt);
        const answer = await change(ledger);
        const [state, version] = [JSON.stringify(ledger), read.version + 1];
        if (state === read.state) return answer;
        const summary = JSON.stringify({
          waiting: ledger.outbox.length,
          failures: ledger.fault?.count,
          reason: ledger.fault?.reason,
        });
        if (!(await store.saveChannel({ name, version, summary, state }))) continue;
        known = { version, state };
        return answer;
      }
    },
  };
}
