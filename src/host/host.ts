import { Environment } from "../config/layers/variables.js";
import { ConfigurationError } from "../config/problems.js";
import type { Settings } from "../config/settings/settings.js";
import { systemClock } from "../engine/clock.js";
import { printable } from "../logging/logger.js";
import { flushOrDropOutput } from "../logging/standard-output.js";
import type { ReloadResult } from "../model/info.js";
import type { Scheduler } from "../model/scheduler.js";
import { StoreError } from "../store/store.js";
import type { AdminHandler, AdminOptions } from "./admin.js";
import type { HostOptions } from "./options.js";
import { ownProcess } from "./own-process.js";
import { Worker, type WorkerSetup } from "./worker.js";

export interface Host {
  /** The validated settings in force. There from `start()` or `reload()` on. */
  readonly settings: Settings;
  readonly scheduler: Scheduler;
  /** Starts firing jobs. Rejects with a `ConfigurationError` if the settings are wrong. */
  start(): Promise<void>;
  /** Starts no new runs, and gives the running ones `ShutdownTimeout` to finish. */
  stop(): Promise<void>;
  /** Starts, follows the process's signals, resolves once the host has stopped, and sets the exit code. */
  run(): Promise<void>;
  /** Reads every layer again. Cheap when nothing has changed, and safe from many runs at once. */
  reload(): Promise<ReloadResult>;
  /** The HTTP API, dashboard, health and metrics, to mount under `basePath` in a server of your own. */
  adminHandler(options?: AdminOptions): AdminHandler;
}

export const realSetup = (): WorkerSetup => ({
  role: "worker",
  clock: systemClock,
  random: Math.random,
  variables: new Environment(process.env),
  configFile: null,
  readsFiles: true,
});

export function createHost<Services>(options: HostOptions<Services> = {}): Host {
  const worker = new Worker(options as HostOptions, realSetup());
  return {
    get settings() {
      return worker.settings;
    },
    scheduler: worker.scheduler,
    start: () => worker.start(),
    stop: () => worker.stop(),
    reload: () => worker.reload(),
    adminHandler: (given) => worker.admin.handler(given),
    run() {
      worker.defaultArgs = process.argv.slice(2);
      return runAsMain(worker);
    },
  };
}

/** Runs a worker as the owner of the process, until it has stopped. */
export async function runAsMain(worker: Worker, work?: () => Promise<void>): Promise<void> {
  let hasStopped = false;
  void worker.stopped.then(() => {
    hasStopped = true;
  });
  const owned = ownProcess({
    log: worker.log,
    hasStopped: () => hasStopped,
    stop: () => void worker.stop(),
    reload: () => void worker.reload(),
    crashed(error) {
      worker.log.write("error", `An exception was not caught, so the host stops: ${printable(error)}`);
      worker.fail(error, true);
    },
  });
  worker.around = owned.around;
  try {
    await worker.start();
    await (work ? Promise.race([work(), worker.stopped]) : worker.stopped);
    await worker.stop();
    if (worker.failure) process.exitCode = 1;
    if (worker.failure?.rethrow) throw worker.failure.error;
  } catch (error) {
    await worker.stop();
    const expected = error instanceof ConfigurationError || error instanceof StoreError;
    process.exitCode = error instanceof ConfigurationError ? 2 : 1;
    if (!expected || worker.options.throwExceptions) throw error;
    process.stderr.write(`${error.message}\n`);
  } finally {
    // One command's output is worth waiting for, until the user says otherwise.
    if (!work || owned.signalled) await flushOrDropOutput();
    owned.release();
  }
}
