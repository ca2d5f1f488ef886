// Checks `AfterAll: [a, b]`. The job runs when both have succeeded since the last time that they triggered it: no
// sooner, and without fail. It gets the latest success of each, and no success triggers it twice.
import { resultOf } from "../jobs.js";
import { named } from "./facts.js";
import { followersOf, inForce, storingOf } from "./followers.js";

export function* joins(facts) {
  const joining = facts.sections.flatMap(({ Jobs }) => Object.entries(Jobs).filter(([, job]) => job.AfterAll));
  // The generator has only one list for each job.
  for (const [key, { AfterAll: predecessors }] of new Map(joining)) {
    const successes = predecessors
      .flatMap((each) => facts.runsByJob.get(each) ?? [])
      .filter(({ state }) => state === "Succeeded")
      .map((run) => ({ run, ...storingOf(facts, run) }))
      .sort((a, b) => a.from - b.from);
    const byId = new Map(successes.map((success) => [success.run.id, success]));
    // A run may fail, bring this job through `AfterFailure`, and succeed later when it is retried by hand.
    const followsFailure = (run) => facts.attemptsOf(run)[0]?.after?.reason !== undefined;
    const runs = followersOf(facts, key).filter((run) => byId.has(run.after?.runId) && !followsFailure(run));
    const tests = predecessors.map((each) => inForce(facts, key, each, "AfterAll"));
    const isInForce = (period) => tests.every((test) => test?.(period));
    yield* notTooSoon(facts, key, predecessors, runs, byId, isInForce);
    yield* notMissed(
      facts,
      key,
      successes,
      runs.map(({ after }) => byId.get(after.runId)),
      isInForce,
    );
  }
}

function* notTooSoon(facts, key, predecessors, runs, successes, isInForce) {
  const used = new Set();
  for (const run of runs) {
    const [attempt] = facts.attemptsOf(run);
    // Only a run that has started shows the successes that it was given. And an edit may have made it an `After` run.
    const mayBeAfter = facts.sections.some(({ Jobs }) => Jobs[key]?.After === run.after.key);
    if (!attempt || (mayBeAfter && !attempt.after?.all)) continue;
    const last = successes.get(run.after.runId);
    for (const predecessor of predecessors) {
      const given = attempt.after?.all?.[predecessor];
      const success = successes.get(given?.runId);
      if (success?.run.key !== predecessor || given.result !== resultOf(given.runId)) {
        yield `AfterAll: ${named(run)} started with no success of ${predecessor}`;
        continue;
      }
      if (used.has(success)) yield `AfterAll: ${named(run)} is the second run that ${given.runId} has triggered`;
      used.add(success);
      const isNewer = (other) =>
        other.run.key === predecessor &&
        success.to < other.from &&
        (other === last || (other.to < last.from && isInForce(other)));
      const newer = [...successes.values()].find(isNewer);
      if (newer) yield `AfterAll: ${named(run)} got ${given.runId}, though ${newer.run.id} succeeded later`;
    }
  }
}

/**
 * Take a success of one job and a success of the other. Either the later one triggers the follower, or the earlier one
 * has been used up, by a run that was triggered between the two. So some success in that period must have triggered a
 * run.
 */
function* notMissed(facts, key, successes, triggering, isInForce) {
  for (const [index, second] of successes.slice(1).entries()) {
    const first = successes[index];
    if (first.run.key === second.run.key) continue;
    const period = { from: first.from, to: Math.max(first.to, second.to), hosts: [...first.hosts, ...second.hosts] };
    if (triggering.some(({ from, to }) => from <= period.to && period.from <= to)) continue;
    // Ending an `AfterAll` discards the successes that it has collected. So if the host dies before it has acted on the
    // second success, the `AfterAll` must last until another host does.
    let actedAt = period.to;
    while (actedAt < facts.end && !facts.hosts.some((host) => facts.isStable(host, actedAt))) actedAt++;
    if (isInForce({ ...period, to: actedAt }))
      yield `AfterAll: ${key} did not run after ${named(first.run)} and ${named(second.run)}`;
  }
}
