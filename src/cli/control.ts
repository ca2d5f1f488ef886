import { urlOf } from "../admin/address.js";
import { maskedState } from "../admin/masked-state.js";
import { ConfigurationError } from "../config/problems.js";
import type { Worker } from "../host/worker.js";
import { userName } from "../logging/user.js";
import type { Plan } from "../model/plan.js";
import { formatTime } from "../schedule/time.js";
import { note } from "./print.js";
import { type Project, UsageError } from "./project.js";
import { type Control, remoteControl } from "./remote-control.js";

/** A time in the display zone, or a dash for none. */
export type Display = (date: Date | null) => string;

export const displayIn =
  ({ displayZone }: Plan): Display =>
  (date) =>
    date ? formatTime(date.getTime(), displayZone) : "-";

/** Reaches the project's workers through their durable store, or else through the HTTP API. */
export async function withControl(
  project: Project,
  use: (control: Control, display: Display) => Promise<void>,
  { onlyReads = false }: { onlyReads?: boolean } = {},
): Promise<void> {
  const worker = await observerOf(project, onlyReads);
  const { settings, plan } = await worker.configurator.require();
  const display = displayIn(plan);
  if (settings.Store.Type !== "Memory") {
    await worker.start();
    const scheduler = worker.schedulerFor(userName() ?? `user ${process.getuid?.()}`);
    return use({ ...scheduler, ...maskedState(scheduler, plan.redact) }, display).finally(() => worker.stop());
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
  return use(remoteControl(urlOf(Host, Port), Token ?? ReadOnlyToken), display);
}

/** A mistake in one job's settings must not keep anyone from pausing another. */
async function observerOf(project: Project, onlyReads: boolean): Promise<Worker> {
  const whole = await project.worker({ role: "observer", onlyReads });
  const fault = await whole.configurator.require().then(
    () => undefined,
    (error) => error,
  );
  if (!fault) return whole;
  if (!(fault instanceof ConfigurationError)) throw fault;
  const steering = await project.worker({ role: "observer", onlyReads, steersOnly: true });
  await steering.configurator.require().catch(() => Promise.reject(fault));
  note('The settings have a mistake, which "jobhost validate" shows. This goes by the store, and by the rest of them.');
  return steering;
}

/** A run that is stored for nobody would otherwise look like one that is about to start. */
export async function noteIfNoHost(control: Control): Promise<void> {
  if ((await control.hosts()).length === 0) note("No host is running. Stored runs wait until one starts.");
}
