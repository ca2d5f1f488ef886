import { AsyncLocalStorage } from "node:async_hooks";
import { isatty } from "node:tty";
import { ParkedError } from "../engine/job-errors.js";
import type { Runtime } from "../engine/runtime.js";
import { type Log, printable } from "../logging/logger.js";
import type { JobContext } from "../model/context.js";

export interface ProcessEvents {
  stop(): void;
  reload(): void;
  /** An exception that nobody caught, and that no job is to blame for. */
  crashed(error: unknown): void;
  hasStopped(): boolean;
  log: Log;
}

/** npm passes on a signal that the terminal has sent to both of us, so it arrives twice. */
const echo = 150;

export interface OwnedProcess {
  around: NonNullable<Runtime["around"]>;
  /** Whether a signal has told the process to stop. */
  readonly signalled: boolean;
  release(): void;
}

/** Takes over the process's signals, stray errors and exits, for a host that owns the process. */
export function ownProcess(events: ProcessEvents): OwnedProcess {
  const currentRun = new AsyncLocalStorage<JobContext>();
  const underNpm = process.env.npm_execpath !== undefined;
  let signalledAt: number | undefined;

  const onSignal = (signal: NodeJS.Signals): void => {
    if (signalledAt === undefined) events.stop();
    else if (!underNpm || performance.now() - signalledAt > echo) {
      events.log.write("warn", `A second ${signal}: exiting at once.`);
      process.off("exit", onExit);
      process.exit(signal === "SIGINT" ? 130 : 143);
    }
    signalledAt ??= performance.now();
  };
  const onStray = (what: string, fatal: boolean) => (error: unknown) => {
    if (!fatal && error instanceof ParkedError) return;
    const run = currentRun.getStore();
    if (run)
      events.log.write("error", `${run.name} (${run.namespace}) left ${what}: ${printable(error)}`, {
        job: run.key,
        runId: run.runId,
      });
    else if (fatal) events.crashed(error);
    else events.log.write("error", `Code outside any run left ${what}: ${printable(error)}`);
  };
  // An exit cannot be called off, but its code can be changed to one that a supervisor restarts.
  const onExit = (code: number): void => {
    const run = currentRun.getStore();
    // The application may well end its own process once that has been told to stop.
    if (!run && (signalledAt !== undefined || events.hasStopped())) return;
    process.exitCode = run ? 1 : code || 1;
    const message = run
      ? `${run.name} (${run.namespace}) called process.exit(${code}), which ends the host. A job should return or throw, or have Isolation: Process.`
      : `Code outside any run ended the process with code ${code}, before the host had stopped.`;
    events.log.write("error", message, run && { job: run.key, runId: run.runId });
    // What still waits for the log's reader is lost with the process.
    if (process.stdout.writableLength > 0) process.stderr.write(`${run ? `[${run.key}] ` : ""}${message}\n`);
  };
  const handlers = Object.entries({
    SIGINT: onSignal,
    SIGTERM: onSignal,
    // From a terminal that has closed, it means what it always did.
    SIGHUP: () => (process.stdout.isTTY && !isatty(1) ? events.stop() : events.reload()),
    unhandledRejection: onStray("a promise rejected", false),
    uncaughtException: onStray("an exception uncaught", true),
    exit: onExit,
  });
  // Ahead of the application's own handlers, which may exit.
  for (const [name, handler] of handlers) (process as NodeJS.EventEmitter).prependListener(name, handler);
  // A reader of the log that goes away must not take the jobs with it.
  const ignore = (): void => undefined;
  process.stdout.on("error", ignore);

  // npx puts a shell between itself and us, and some shells die of a signal without passing it on.
  const { ppid } = process;
  const orphanWatch =
    process.env.npm_command === "exec"
      ? setInterval(() => process.ppid !== ppid && events.stop(), 250).unref()
      : undefined;

  return {
    around: (context, perform) => currentRun.run(context, perform),
    get signalled() {
      return signalledAt !== undefined;
    },
    release() {
      for (const [name, handler] of handlers) process.off(name, handler);
      process.stdout.off("error", ignore);
      clearInterval(orphanWatch);
      currentRun.disable();
    },
  };
}
