import type { JobDefinition } from "../model/plan.js";
import { nearest } from "../schedule/nearest.js";
import type { JobValues } from "./settings/settings.js";

export const followerKeys = ["After", "AfterAll", "AfterFailure"] as const;

const none: readonly string[] = [];

export function parentsOf(job: JobValues): Pick<JobDefinition, "after" | "afterAll" | "afterFailure" | "parents"> {
  const [after, afterFailure] = [job.After?.toLowerCase() ?? null, job.AfterFailure?.toLowerCase() ?? null];
  const afterAll = job.AfterAll ? [...new Set(job.AfterAll.map((key) => key.toLowerCase()))] : none;
  const parents = [after, ...afterAll, afterFailure].filter((id) => id !== null);
  return { after, afterAll, afterFailure, parents: parents.length > 0 ? [...new Set(parents)] : none };
}

/**
 * The enabled jobs that follow each job. Reports one that names no job, or closes a cycle.
 * @param exists Is also true of a job whose entry is wrong.
 */
export function linkFollowers(
  jobs: ReadonlyMap<string, JobDefinition>,
  exists: (id: string) => boolean,
  report: (job: JobDefinition, parent: string, message: (written: string) => string) => void,
): Map<string, JobDefinition[]> {
  const followers = new Map<string, JobDefinition[]>();
  let suggestions = 10;
  for (const job of jobs.values()) {
    for (const parent of job.parents) {
      if (job.enabled && !followers.get(parent)?.push(job)) followers.set(parent, [job]);
      if (exists(parent)) continue;
      // Each suggestion looks at every job, so a file full of such mistakes gets only a few.
      const near = suggestions-- > 0 ? jobs.get(nearest(parent, jobs.keys()) ?? "")?.key : undefined;
      report(job, parent, (written) => `There is no job "${written}".${near ? ` Did you mean ${near}?` : ""}`);
    }
  }
  for (const cycle of cyclesIn(jobs)) {
    const [first, second] = cycle as [JobDefinition, JobDefinition];
    report(
      first,
      second.id,
      () => `These jobs follow each other in a cycle: ${cycle.map(({ key }) => key).join(" after ")}.`,
    );
  }
  return followers;
}

/** Each ends with the job that it began with. The walk keeps its own stack, since a chain may be very long. */
function* cyclesIn(jobs: ReadonlyMap<string, JobDefinition>): Generator<JobDefinition[]> {
  const seen = new Set<JobDefinition>();
  for (const start of jobs.values()) {
    const trail: JobDefinition[] = [];
    const parentsLeft = new Map<JobDefinition, string[]>();
    for (let job: JobDefinition | undefined = start; job || trail.length > 0; ) {
      if (job && parentsLeft.has(job)) yield [...trail.slice(trail.indexOf(job)), job];
      else if (job && !seen.has(job)) {
        seen.add(job);
        trail.push(job);
        parentsLeft.set(job, [...job.parents]);
      }
      const parent = parentsLeft.get(trail.at(-1) as JobDefinition)?.pop();
      if (parent === undefined) parentsLeft.delete(trail.pop() as JobDefinition);
      job = parent === undefined ? undefined : jobs.get(parent);
    }
  }
}
