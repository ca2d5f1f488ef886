// The job of the fault runs. It writes what really happened to a ledger, which the store knows nothing of.
import { appendFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

const note = (entry) => appendFileSync(`ledger/${process.pid}`, `${JSON.stringify({ ...entry, time: Date.now() })}\n`);

export class Ledger {
  static key = "Ledger";

  async execute({ key, trigger, scheduledAt, runId, attempt, data, scheduler }) {
    note({ event: "start", key, trigger, scheduledAt: +scheduledAt, runId, attempt, customer: data.customer });
    if (data.submits) {
      const run = await scheduler.run(data.submits, { at: new Date(Date.now() + 300) });
      note({ event: "accepted", runId: run.id });
    }
    await sleep(data.takes ?? 0);
    note({ event: "end", runId, attempt });
    return !data.flaky || attempt > 1;
  }
}

/** Steps with a sleep among them. The ledger has each start of a step, and each value that the job was given. */
export class Stepper {
  static key = "Stepper";

  async execute({ runId, step, sleep: park }) {
    for (let index = 0; index < 10; index++) {
      const value = await step(`step ${index}`, async () => {
        note({ event: "began", runId, index });
        await sleep(40);
        return `${process.pid} ${performance.now()}`;
      });
      note({ event: "got", runId, index, value });
      if (index === 4) await park("nap", "500ms");
    }
  }
}
