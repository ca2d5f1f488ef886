import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { counted } from "../logging/text.js";
import type { RunInfo } from "../model/info.js";
import { isFinal } from "../model/run-state.js";
import { SchedulerError } from "../model/scheduler.js";
import { type Display, withControl } from "./control.js";
import { followRun } from "./follow-run.js";
import { isStillRead, note, print } from "./print.js";
import type { Project } from "./project.js";
import { type Control, pageSize } from "./remote-control.js";
import { outcomeOf } from "./run-text.js";

const lookEvery = 500;

export function addLogs(program: Command, project: Project): void {
  program
    .command("logs")
    .argument("<run or job>", "a run's id, or a job's key for its latest run")
    .description("print the end of a run's log")
    .option("-f, --follow", "go on until the run has ended; for a job, with each new run")
    .action((name: string, { follow }: { follow?: boolean }) =>
      withControl(
        project,
        async (control, display) => {
          const run = await control.getRun(name);
          if (!run) return ofJob(control, display, name, follow);
          const show = printer(display);
          show(follow ? await followRun(control, run.id, show) : run);
        },
        { onlyReads: true },
      ),
    );
}

/** Prints the lines of one run that it has not printed yet. */
function printer(display: Display, prefix = ""): (run: RunInfo) => void {
  let printed = 0;
  return (run) => {
    const { log, logDropped } = run;
    if (logDropped > printed)
      note(`${prefix}… ${counted(logDropped - printed, "line")} dropped: a run keeps only the end of its log.`);
    for (const { time, level, message } of log.slice(Math.max(0, printed - logDropped)))
      print(`${prefix}${display(time)} ${level} ${message}`);
    printed = Math.max(printed, logDropped + log.length);
    if (isFinal(run.state)) note(`${prefix}${outcomeOf(run)}`);
  };
}

/** A backlog stands before the runs that have started. */
async function latestWithAStart(control: Control, key: string): ReturnType<Control["history"]> {
  const query = { key, to: new Date().toISOString(), limit: pageSize };
  let page = await control.history(query);
  while (page.next !== null && !page.items.some(({ startedAt }) => startedAt))
    page = await control.history({ ...query, cursor: page.next });
  return page;
}

async function ofJob(control: Control, display: Display, key: string, follow = false): Promise<void> {
  const started = async (): Promise<{ id: string; state: RunInfo["state"]; attempt: number }[]> => {
    const pages = await Promise.all([
      latestWithAStart(control, key),
      control.history({ key, state: "Running", limit: pageSize }),
    ]);
    return pages.flatMap(({ items }) => items.filter(({ startedAt }) => startedAt));
  };
  const first = await started().catch((error) =>
    Promise.reject(
      error.code === "not-found"
        ? new SchedulerError("not-found", `There is no run "${key}". ${error.message}`)
        : error,
    ),
  );
  if (first.length === 0) note(`${key} has not run yet.`);
  const printers = new Map<string, (run: RunInfo) => void>();
  const markOf = ({ id, attempt }: (typeof first)[number]): string => `${id} ${attempt}`;
  let done = new Set(first.filter(({ id, state }) => id !== first[0]?.id && isFinal(state)).map(markOf));
  for (let runs = follow ? first : first.slice(0, 1); ; runs = await started()) {
    const fresh = runs.filter((run) => !done.has(markOf(run))).map(({ id }) => id);
    done = new Set(runs.map(markOf).filter((mark) => done.has(mark)));
    for (const id of new Set([...printers.keys(), ...fresh.reverse()])) {
      const run = await control.getRun(id);
      const show = printers.get(id) ?? printer(display, `[${id}] `);
      printers.set(id, show);
      if (run) show(run);
      if (run && isFinal(run.state)) done.add(markOf(run));
      if (!run || isFinal(run.state)) printers.delete(id);
    }
    if (!follow || !isStillRead()) return;
    await sleep(lookEvery);
  }
}
