// Checks that `Overlap` does act when it must: Skip and Queue skip a fire that finds too many unfinished runs, and
// Replace cancels the oldest ones. skips.js and cancels.js check the opposite, that it acts only when it may.
//
// Only fires that were made on time are judged, because only then is it known which runs the host could see.
import { during, enabledJob, isSkippedFire, millis, named } from "./facts.js";
import { cancelledWhileParked, concurrencyOf } from "./permits.js";

export function* overlap(facts) {
  for (const [key, latestRecords] of facts.runsByJob) {
    const runs = latestRecords.map((run) => facts.recordsOf(run)[0]).filter((run) => !isSkippedFire(run));
    const fires = new Map(runs.map((run) => [run, onTimeFire(facts, run)]));
    for (const [run, fire] of fires) {
      if (!fire || facts.ever(fire.from, fire.to, (at) => facts.mayHideClaims(at))) continue;
      // A run that has been cancelled while it was parked no longer counts, though it waits for its closing hooks.
      const closing = cancelledWhileParked(facts, fire.from).map(({ runId }) => runId);
      const earlier = runs.filter(
        (other) => !closing.includes(other.id) && surelyOverlaps(facts, other, fires.get(other), run, fire),
      );
      const { Overlap = "Skip" } = fire.job;
      const permits = concurrencyOf(fire.job);
      if (Overlap === "Replace") yield* replaced(facts, run, fire, earlier, fires);
      else {
        const unfinished = earlier.filter((other) => outlasts(facts, other, fire) && isDue(facts, other, fire));
        if (unfinished.length >= permits + (Overlap === "Queue" ? 1 : 0))
          yield `overlap: ${named(run)} was not skipped for ${unfinished.map(({ id }) => id)} (${key} has ${Overlap})`;
      }
    }
  }
}

/**
 * If a run is surely a fire that `Overlap` applies to, and was surely made at its scheduled time, this gives the quiet
 * moments `from` and `to` around that time, and the settings of its `job`.
 */
function onTimeFire(facts, run) {
  if (run.trigger.startsWith("@") || facts.isBackfill(run)) return undefined;
  const [host, at] = [facts.makerOf(run), facts.firstAt(run.scheduledAt)];
  const [since, to] = [facts.before(at), facts.after(at, 0)];
  if (to > facts.end || facts.now(to) !== +run.scheduledAt || facts.clockSteps.some((step) => step.at <= to))
    return undefined;
  // If the clock is later set back to before this time, the fire may have been made when the time came round again.
  if (facts.lowest(to) < run.scheduledAt) return undefined;
  const [section, other] = facts.sectionsOf(host, since, to);
  const job = section && !other ? enabledJob(section, run.key) : undefined;
  const { Schedule, Every, FixedDelay } = job?.Triggers?.[run.trigger] ?? {};
  // A one-off schedule is never skipped, and cancels nothing.
  const repeats = Every || FixedDelay || Schedule?.startsWith("*/");
  const pauses = facts.knownPausesOf(run.key, run.trigger);
  const isFiring = (each) => facts.isStable(host, each) && !during(host.standbys, each) && !during(pauses, each);
  if (!repeats || job.Overlap === "Allow" || !facts.throughout(since, to, isFiring)) return undefined;
  if (FixedDelay && mayFireLate(facts, run, millis(FixedDelay))) return undefined;
  return { from: facts.quietBefore(at), to, job };
}

/**
 * A fixed delay counts from the end of its last run's job, but cannot fire until that run's closing hooks are over too.
 */
function mayFireLate(facts, run, delay) {
  const ended = facts.after(facts.lastAt(run.scheduledAt - delay), 0);
  const earlier = facts.attempts.filter(
    ({ job, trigger, from }) => job === run.key && trigger === run.trigger && from <= ended,
  );
  const awaitsHooks = cancelledWhileParked(facts, ended).some((pass) => earlier.includes(pass));
  return awaitsHooks || earlier.some(({ host, to }) => facts.storedBy(host, to) > ended);
}

/** Whether another run was surely stored and unfinished just before a fire, and is of a kind that counts against it. */
function surelyOverlaps(facts, other, othersFire, run, fire) {
  if (other.scheduledAt >= run.scheduledAt || other.finishedAt?.getTime() < run.scheduledAt) return false;
  if (facts.isBackfill(other) || !surelyHaveSameData(facts, other, run)) return false;
  const mayBeAnothers = () =>
    other.trigger === "@after" || facts.ownersOf(other).some((owner) => owner !== facts.makerOf(run));
  if (facts.isEveryHost(run.key) && mayBeAnothers()) return false;
  const attempts = facts.attemptsOf(other);
  const storedAt = Math.min(othersFire?.to ?? Infinity, facts.firstSeenAt(other), attempts[0]?.from ?? Infinity);
  // A fire is not skipped for the run of a dead host, which counts as such until its closing hooks are over.
  const isTakenOver = attempts.some(({ isStart, from, to }) => !isStart && from <= fire.to && fire.from < to);
  const mayAwaitTakeover = attempts.some(
    ({ host, from }) => from <= fire.to && !facts.throughout(from, fire.to, (at) => facts.isMember(host, at)),
  );
  const pauses = facts.knownPausesOf(other.key, other.trigger);
  const isPaused = facts.ever(fire.from, fire.to, (at) => during(pauses, at));
  const wasInterrupted = [...other.earlierAttempts, other].some(({ state }) => state === "Interrupted");
  return storedAt <= fire.from && !isTakenOver && !mayAwaitTakeover && !wasInterrupted && !isPaused;
}

function surelyHaveSameData(facts, one, other) {
  const [tag, ...otherTags] = new Set([...facts.tagsOf(one), ...facts.tagsOf(other)]);
  // The settings' `Data` may hold secrets, so a run stores only the name of a trigger that has its data. If an edit
  // changes which triggers those are, the runs from before and after it count as different work.
  const namesIn = ({ Triggers = {} }) => Object.keys(Triggers).filter((name) => Triggers[name].Data?.tag === tag);
  const versions = facts.sections.flatMap(({ Jobs }) => Jobs[one.key] ?? []).map((job) => namesIn(job).join());
  // For the same reason, a host that lacks the job cannot tell that the data of a run that it enqueues is a trigger's.
  const isKnown = new Set(versions).size === 1 && !facts.mayBeEnqueuedWithout(one, enabledJob);
  return otherTags.length === 0 && (tag === undefined || isKnown);
}

const outlasts = (facts, run, fire) => !run.finishedAt || facts.firstAt(run.finishedAt) > fire.to;

/** A run that has yet to start counts only once it is due, and `Jitter` makes it due after its scheduled time. */
function isDue(facts, run, fire) {
  const jitters = facts.versionsOf(run.key, run.trigger).map(({ Jitter = "0s" }) => millis(Jitter));
  return (
    facts.attemptsOf(run)[0]?.from <= fire.from || +run.scheduledAt + Math.max(0, ...jitters) <= facts.now(fire.to)
  );
}

/**
 * Under Replace, the new fire needs one permit. So an earlier run may stay only if it is among the newest of the rest.
 */
function* replaced(facts, run, fire, earlier, fires) {
  // A run that was not made by a fire, such as a manual one, is replaced only while its attempt is under way.
  const isRunning = (other) =>
    facts
      .attemptsOf(other)
      .some(
        ({ work }) =>
          work?.from <= fire.from && (work.to > fire.to || (work.aborted > fire.from && !outlasts(facts, other, fire))),
      );
  const replaceable = earlier.filter(
    (other) => (fires.get(other) || isRunning(other)) && (outlasts(facts, other, fire) || other.cause === "replaced"),
  );
  for (const other of replaceable) {
    const newer = replaceable.filter(({ scheduledAt }) => scheduledAt > other.scheduledAt);
    if (newer.length >= concurrencyOf(fire.job) - 1 && surelyCarriedOn(facts, other, fire))
      yield `overlap: ${named(run)} did not replace ${named(other)}, though ${newer.length} runs were newer`;
  }
}

/** Whether a run started after a fire, or went on running for longer than a cancel takes to reach its host. */
function surelyCarriedOn(facts, run, fire) {
  const [by, retriedAt] = [facts.after(fire.to), facts.manualRetriesOf(run)[0]?.at ?? Infinity];
  return facts.attemptsOf(run).some(({ isStart, from, host, work }) => {
    if (from > fire.to) return isStart && from < retriedAt;
    return work?.to > by && !(work.aborted <= by) && facts.throughout(from, by, (at) => facts.isStable(host, at));
  });
}
