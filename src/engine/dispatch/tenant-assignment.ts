// Gives a tenant to the runs that lack a `Per` key: `Per` was edited after they were enqueued, or they came from a
// process that does not have the job's settings. The dispatcher does this in the background, a bounded batch at a time.

import { byQueuePosition, type LaneHead, partitionOf } from "../../store/partitions.js";
import type { RunRow } from "../../store/rows.js";
import { tryUpdateRuns } from "../../store/run-updates.js";
import type { Admission } from "../admission/admission.js";
import type { StoreAccess } from "../runtime.js";
import type { ReadyIndex } from "./ready-index.js";

const runsInBatch = 500;

/** Moves the first runs of the index's lanes that lack keys to their proper lanes. */
export async function assignWaitingRuns(access: StoreAccess, index: ReadyIndex): Promise<void> {
  const lanes: LaneHead[] = index.lanesLackingKeys.sort(byQueuePosition).slice(0, runsInBatch);
  const [limit, sentAt] = [Math.ceil(runsInBatch / lanes.length), index.stamp()];
  const runs = await access.store.queue.find({ lanes, limit });
  const written = await assign(access, index.admission, runs);
  const moved = new Set(written.map(({ id }) => id));
  for (const run of written) index.noteRun({ ...run, partition: partitionOf(run) }, true);
  for (const lane of lanes) {
    const read = runs
      .filter((run) => run.tenant === lane.tenant && partitionOf(run) === lane.partition)
      .sort(byQueuePosition);
    const head = read.find(({ id }) => !moved.has(id)) ?? (read.length === limit ? read.at(-1) : undefined);
    index.noteReassigned(lane, head ?? null, sentAt);
  }
}

/** The runs that are under way count against a new `Per` too, so they get their keys before anything is claimed. */
export async function assignRunningRuns(access: StoreAccess, admission: Admission): Promise<void> {
  const jobs = admission.jobsCountedByKey();
  while (jobs.length > 0) {
    const running = await access.store.queue.find({ runningOf: jobs });
    const lacking = running.filter(
      ({ job, tenant, waitReason }) => waitReason !== "closing-hooks" && !admission.termsOf(job).fits(tenant),
    );
    if (lacking.length === 0) return;
    await assign(access, admission, lacking.slice(0, runsInBatch));
  }
}

/** Returns the new rows of the runs that were written. */
async function assign({ store, clock }: StoreAccess, admission: Admission, runs: readonly RunRow[]): Promise<RunRow[]> {
  if (runs.length === 0) return [];
  const inputs = await store.queue.inputs(runs.map(({ id }) => id));
  const rule = (run: RunRow): RunRow => {
    const input = inputs.get(run.id);
    return input === undefined ? run : { ...run, tenant: admission.tenantOf({ ...run, input }) };
  };
  return (await tryUpdateRuns(store.queue, runs, rule, clock.now())).written;
}
