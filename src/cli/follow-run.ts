import { setTimeout as sleep } from "node:timers/promises";
import type { RunInfo } from "../model/info.js";
import { isFinal } from "../model/run-state.js";
import { SchedulerError } from "../model/scheduler.js";
import type { Control } from "./remote-control.js";

/** Resolves with the run once it has ended, after its last attempt. */
export async function followRun(control: Control, id: string, seen?: (run: RunInfo) => void): Promise<RunInfo> {
  for (let wait = 25; ; wait = Math.min(wait * 1.5, 500)) {
    const run = await control.getRun(id);
    if (!run)
      throw new SchedulerError("unavailable", `The run ${id} is no longer on record, so its outcome is unknown.`);
    if (isFinal(run.state)) return run;
    seen?.(run);
    await sleep(wait);
  }
}
