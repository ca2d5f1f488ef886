// Connects a command such as `status`, `pause` or `trigger` to the project's scheduler. With a SQLite or PostgreSQL
// store, the command opens the store itself, so it works even while no worker is running. The Memory store exists only
// inside the worker's process, so in that case the command calls the worker's HTTP API through remote-scheduler.ts.

import { localUrlOf } from "../admin/local-url.js";
import { maskedState } from "../admin/masked-state.js";
import { ConfigurationError } from "../config/problems.js";
import type { Worker } from "../host/worker.js";
import { userName } from "../logging/user.js";
import type { Problem } from "../model/info.js";
import { internalQueriesOf } from "../model/internal-queries.js";
import type { Plan } from "../model/plan.js";
import { formatTime } from "../schedule/time.js";
import { note } from "./print.js";
import { type Project, UsageError } from "./project.js";
import { type CommandScheduler, remoteScheduler } from "./remote-scheduler.js";

/** Formats a time in the project's display zone. Null becomes a dash. */
export type Display = (date: Date | null) => string;

export const displayIn =
  ({ displayZone }: Plan): Display =>
  (date) =>
    date ? formatTime(date.getTime(), displayZone) : "-";

/**
 * Connects to the project's scheduler, calls `use`, and closes the connection afterwards.
 * A command that changes nothing should pass `onlyReads`, so that it does not create a missing SQLite file.
 * @param use Also gets the errors in the settings, if the scheduler had to leave out the parts that have them.
 */
export async function withScheduler(
  project: Project,
  use: (scheduler: CommandScheduler, display: Display, mistakes: readonly Problem[]) => Promise<void>,
  { onlyReads = false }: { onlyReads?: boolean } = {},
): Promise<void> {
  const { worker, mistakes } = await createObserver(project, onlyReads);
  const { settings, plan } = await worker.configurator.require();
  const display = displayIn(plan);
  if (settings.Store.Type !== "Memory") {
    await worker.start();
    const audited = worker.schedulerFor(userName() ?? `user ${process.getuid?.()}`);
    const { history, jobs, unheldRuns } = internalQueriesOf(audited);
    return use(
      { ...audited, history, jobs, unheldRuns, ...maskedState(audited, plan.redact) },
      display,
      mistakes,
    ).finally(() => worker.stop());
  }
  const { section } = worker.configurator;
  const { Host, Port, Token, ReadOnlyToken } = settings.Admin;
  if (Port === null)
    throw new UsageError(
      "The worker keeps its runs in memory and has no port open, so it cannot be reached.\n" +
        `Set ${section}:Store:Type to Sqlite, or set ${section}:Admin:Port, and restart it.`,
    );
  if (Port === 0)
    throw new UsageError(
      `Admin:Port is 0, so the worker chose a port. Take it from the worker's log, and add --${section}:Admin:Port=<port>.`,
    );
  return use(remoteScheduler(localUrlOf(Host, Port), Token ?? ReadOnlyToken), display, []);
}

/**
 * Creates a worker that can use the store but runs no jobs. If the settings are invalid, falls back to a worker that
 * needs only valid store settings, because a mistake in one job must not stop an operator from pausing another job.
 */
async function createObserver(project: Project, onlyReads: boolean): Promise<{ worker: Worker; mistakes: Problem[] }> {
  const fullWorker = await project.worker({ role: "observer", onlyReads });
  const loadError = await fullWorker.configurator.require().then(
    () => undefined,
    (error) => error,
  );
  if (!loadError) return { worker: fullWorker, mistakes: [] };
  if (!(loadError instanceof ConfigurationError)) throw loadError;
  const storeOnlyWorker = await project.worker({ role: "observer", onlyReads, isClient: true });
  await storeOnlyWorker.configurator.require().catch(() => Promise.reject(loadError));
  note(
    'The settings have a mistake, which "jobhost validate" shows. This command uses the store and the settings that are valid. ' +
      "A worker that is already running keeps its last valid settings.",
  );
  return { worker: storeOnlyWorker, mistakes: loadError.problems.filter(({ severity }) => severity === "error") };
}

/** Warns if no host is running. Without the warning, the user would expect a run just enqueued to start soon. */
export async function noteIfNoHost(scheduler: CommandScheduler): Promise<void> {
  if ((await scheduler.hosts()).length === 0) note("No host is running. Stored runs wait until one starts.");
}
