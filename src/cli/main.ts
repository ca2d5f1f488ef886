import { ConfigurationError } from "../config/problems.js";
import { printable } from "../logging/logger.js";
import { harmless } from "../logging/text.js";
import { SchedulerError } from "../model/scheduler.js";
import { ScheduleError } from "../schedule/timing.js";
import { StoreError } from "../store/store.js";
import { Project, UsageError } from "./project.js";
import { start } from "./start.js";

/** Runs a command, and ends the process: a job's own timers or sockets must not keep it alive. */
export async function main(argv: string[]): Promise<void> {
  let project: Project | undefined;
  try {
    project = new Project(argv);
    const words = project.words.filter((word) => word !== "--watch");
    const starts = words.length === 0 || (words.length === 1 && words[0] === "start");
    if (starts && project.words.includes("--watch"))
      await (await import("./watch.js")).watchWorker(
        project,
        argv.filter((arg) => arg !== "--watch"),
      );
    // The worker's start should not wait for the other commands to load.
    else if (starts) await start(project);
    else await (await import("./program.js")).runProgram(project);
  } catch (error) {
    const unavailable =
      error instanceof StoreError || (error instanceof SchedulerError && error.code === "unavailable");
    const mistake = [UsageError, ConfigurationError, ScheduleError, SchedulerError].some(
      (type) => error instanceof type,
    );
    const text = unavailable || mistake ? (error as Error).message : printable(error);
    process.stderr.write(`${harmless(project?.redact(text) ?? text)}\n`);
    process.exitCode = mistake && !unavailable ? 2 : 1;
  }
  await Promise.all(
    [process.stdout, process.stderr].map(
      (stream) => new Promise((resolve) => stream.on("error", resolve).write("", resolve)),
    ),
  );
  process.exit();
}
