import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import type { RunSummary } from "../admin/run-summary.js";
import { runOnce } from "../control/submissions.js";
import { runAsMain } from "../host/host.js";
import type { JobContext, JobData } from "../model/context.js";
import type { Plan } from "../model/plan.js";
import { isFinal } from "../model/run-state.js";
import { describeWait } from "../model/words.js";
import { type Display, displayIn } from "./control.js";
import { parseDataOption } from "./data-option.js";
import type { Project } from "./project.js";

export function addRun(program: Command, project: Project): void {
  program
    .command("run")
    .argument("<key>", "the job's key")
    .description("run one job once in this process, hooks included; exit 1 unless it succeeds")
    .option("--data <json>", "data for this run", parseDataOption)
    .action((key: string, { data }: { data?: JobData }) => run(project, key, data));
}

/** A job that is disabled can be run too. */
function enabling(plan: Plan, key: string): Plan {
  const job = plan.jobs.get(key.toLowerCase());
  return job && !job.enabled ? { ...plan, jobs: new Map(plan.jobs).set(job.id, { ...job, enabled: true }) } : plan;
}

function whyWaiting(run: RunSummary, display: Display): string | null {
  const isBehindItself = run.waitingFor?.name === run.key && !run.waitingFor.until;
  return isBehindItself ? "Waiting for a run of this job that is under way elsewhere." : describeWait(run, display);
}

async function run(project: Project, key: string, data: JobData | undefined): Promise<void> {
  const worker = await project.worker({ role: "runner", adjust: (plan) => enabling(plan, key) });
  const { scheduler, log } = worker;
  // It may also close the runs of a host that has died.
  const outcomes = new Map<string, string>();
  const remember = ({ runId, outcome }: JobContext): unknown => outcomes.set(runId, outcome);
  let runId = "";
  worker.plugins.push({ completed: remember, vetoed: remember });
  await runAsMain(worker, async () => {
    if (!worker.control) return;
    let run = await runOnce(worker.control, key, data);
    runId = run.id;
    const display = displayIn((await worker.configurator.require()).plan);
    let told: string | null = null;
    for (let looks = 0; !isFinal(run.state) && worker.engine; looks++) {
      const wait = looks >= 20 && run.waitingFor?.kind === "limit" ? whyWaiting(run, display) : null;
      if (wait !== null && wait !== told) log.write("info", wait, { job: run.key });
      told = wait ?? told;
      await sleep(25);
      run = (await scheduler.getRun(run.id).catch(() => run)) ?? run;
    }
  });
  if (outcomes.get(runId) !== "Succeeded") process.exitCode ||= 1;
}
