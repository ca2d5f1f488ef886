import { configurationError } from "../config/problems.js";
import { declarationOf } from "../job/job.js";
import type { JobClass } from "../model/job.js";
import { type Scheduler, SchedulerError } from "../model/scheduler.js";
import { StoreError } from "../store/store.js";
import { realSetup } from "./host.js";
import type { HostOptions } from "./options.js";
import { Worker } from "./worker.js";

/** Asks for work and steers it, from a process that runs none. */
export interface Client extends Omit<Scheduler, "standby"> {
  /** Lets the calls that are under way end, but for `wait`, and disconnects. */
  close(): Promise<void>;
}

export type ClientOptions = Pick<
  HostOptions,
  "root" | "section" | "environment" | "args" | "settings" | "configSources" | "jobs" | "calendars" | "storePassword"
>;

/** It reads the same settings as a host, needs only `Store` of them, and connects on first use. */
export function createClient(options: ClientOptions = {}): Client {
  const jobs = [...(options.jobs ?? [])];
  const newWorker = (): Worker =>
    new Worker({ ...options, jobs }, { ...realSetup(), role: "observer", steersOnly: true });
  const calls = new Set<Promise<unknown>>();
  let worker = newWorker();
  let opening: Promise<void> | undefined;
  let learning: Promise<unknown> | undefined;
  let isClosed = false;

  async function open(): Promise<void> {
    try {
      const { settings } = await worker.configurator.require();
      if (settings.Store.Type === "Memory") {
        const cure = "Set Store to the worker's Sqlite or Postgres. In the worker's own process, use host.scheduler.";
        throw configurationError(
          `${worker.configurator.section}:Store`,
          `A client cannot reach a Memory store. ${cure}`,
        );
      }
      await worker.start();
    } catch (error) {
      // The next call tries afresh.
      [worker, opening] = [newWorker(), undefined];
      throw error instanceof StoreError ? new SchedulerError("unavailable", error.message) : error;
    }
  }

  function learn(job: unknown): void {
    const key = declarationOf(job)?.key.toLowerCase();
    if (!key || jobs.some((known) => declarationOf(known)?.key.toLowerCase() === key)) return;
    jobs.push(job as JobClass);
    learning = Promise.resolve(learning).then(() => {
      worker.configurator.forget();
      return worker.reload();
    });
  }

  async function call(name: keyof Scheduler, args: unknown[]): Promise<unknown> {
    if (isClosed) throw new SchedulerError("unavailable", "The client is closed.");
    opening ??= open();
    await opening;
    learn(args[0]);
    await learning;
    return Reflect.apply(worker.scheduler[name], undefined, args);
  }

  const methods = (Object.keys(worker.scheduler) as (keyof Scheduler)[])
    .filter((name) => name !== "standby")
    .map((name) => [
      name,
      (...args: unknown[]) => {
        const answer = call(name, args);
        if (name === "wait") return answer;
        calls.add(answer);
        return answer.finally(() => calls.delete(answer));
      },
    ]);
  return {
    ...Object.fromEntries(methods),
    async close() {
      isClosed = true;
      await Promise.allSettled([opening, ...calls]);
      await worker.stop();
    },
  };
}
