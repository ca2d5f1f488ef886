// Checks `ExpiresAfter` and `expiresAfter`. A run expires only when its time has passed. From then on it begins no
// attempt and does not go on after a deferral, and it does not stay in the queue, whatever holds it there.
import { millis, named, within } from "./facts.js";
import { startedNormally } from "./permits.js";

/** The earliest and the latest time at which a run may expire. It keeps the expiry that it got when it was made. */
function expiryOf(facts, run) {
  const { at, expiresAfter, isBackfill } = facts.submitted.get(run.id) ?? {};
  const versions = expiresAfter
    ? [expiresAfter]
    : facts.sections.flatMap(({ Jobs }) => (Jobs[run.key] ? [Jobs[run.key].ExpiresAfter] : []));
  const lengths = versions.map((length) => (length ? millis(length) : Infinity));
  const jitters = isBackfill ? [] : facts.versionsOf(run.key, run.trigger).map(({ Jitter = "0s" }) => millis(Jitter));
  const due = isBackfill ? facts.now(at) : +run.scheduledAt;
  return { earliest: due + Math.min(...lengths), latest: due + Math.max(0, ...jitters) + Math.max(...lengths) };
}

/** Whether a run that has ended may have been due to expire by then, or within `margin` milliseconds. */
export function mayHaveExpired(facts, run, margin = 0) {
  const [first] = facts.recordsOf(run);
  const { earliest } = expiryOf(facts, first);
  // When the clock is set back, the times of the waiting runs may move back with it.
  const deadline = wasSetBack(facts, facts.end) ? Number.MAX_VALUE : +first.finishedAt + margin;
  return first.finishedAt !== null && earliest <= deadline;
}

export function* expiry(facts) {
  for (const latest of facts.allRuns) {
    const [run, ...afterRetries] = facts.recordsOf(latest);
    if (afterRetries.some(({ cause }) => cause === "expired")) yield `expired: ${named(run)} was retried by hand`;
    const passes = facts.attemptsOf(run);
    if (run.cause === "expired") {
      const putOffBy = Math.max(0, ...passes.map(({ deferral }) => (deferral?.until ?? 0) - run.finishedAt));
      if (!mayHaveExpired(facts, run, putOffBy)) yield `expired: ${named(run)} had time left`;
    }
    for (const pass of freshStartsOf(facts, run))
      if (startedNormally(pass) && hasExpired(facts, run, pass.from))
        yield `not expired: ${named(run)} started after its time`;
  }
  for (const { at, runs } of facts.snapshots) {
    const since = facts.before(facts.before(at));
    for (const run of runs.filter((each) => each.state === "Scheduled" && hasExpired(facts, each, since))) {
      const passes = facts.attemptsOf(run).filter(({ from }) => from <= at);
      const isAsleep =
        passes.some(({ number, parked }) => number === run.attempt && parked) && !isDeferred(facts, passes.at(-1));
      const mayBeLeased = (each) => facts.mayHideClaims(each) || passes.some((pass) => within(pass, each));
      const wasWaiting = facts.firstSeenAt(run) <= since && !facts.ever(since, at, mayBeLeased);
      if (!isAsleep && wasWaiting && facts.hasStableHost(since, at) && hasExpired(facts, run, at))
        yield `not expired: ${named(run)} still waits`;
    }
  }
}

export const wasSetBack = (facts, at) => facts.clockSteps.some((step) => step.by < 0 && step.at <= at);

/** Whether a pass surely left its run deferred. */
export const isDeferred = (facts, pass) =>
  pass?.deferral !== undefined &&
  pass.parked &&
  facts.throughout(pass.from, facts.after(pass.to, 0), (at) => facts.isStable(pass.host, at));

/** The passes of a run that begin an attempt, or go on after a deferral. An expiry or a `replaceKey` prevents only these. */
export const freshStartsOf = (facts, run) =>
  facts
    .attemptsOf(run)
    .filter((pass, index, passes) => pass.isStart && (!pass.resumes || isDeferred(facts, passes[index - 1])));

/** Whether a run's time had surely passed at a moment. A retry by hand ignores the expiry. */
const hasExpired = (facts, run, at) =>
  expiryOf(facts, run).latest <= facts.now(at) &&
  !facts.manualRetriesOf(run).some((retry) => retry.at <= at) &&
  !wasSetBack(facts, at);
