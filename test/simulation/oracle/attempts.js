// Checks each attempt's record against what the job and its hooks saw, and against the settings: the attempt ran once
// and with the right data, its state is true, the hooks heard of its end, it was retried when it should be, and it
// started only when it was allowed to.
import { mayHaveExpired } from "./expiry.js";
import { during, groupBy, isFailure, isSkippedFire, millis, named, runnableJob } from "./facts.js";

/** The longest `Retry:Delay` that the generator uses, with room for its jitter. */
const longestDelay = 9000;

export function* attempts(facts) {
  for (const { runId } of facts.attempts) if (!facts.runs.has(runId)) yield `lost: ${runId} ran, and has no record`;
  for (const run of facts.allRuns) {
    const entries = facts.attemptsOf(run);
    const worked = entries.filter(({ work }) => work);
    for (const [number, passes] of groupBy(worked, (entry) => entry.number))
      if (passes.slice(1).some(({ resumes }, index) => !resumes || !passes[index].parked))
        yield `twice: attempt ${number} of ${named(run)} ran again without having been parked`;
    yield* data(facts, run, worked);
    if (isSkippedFire(run) && entries.length > 0) yield `twice: ${named(run)} is Skipped, and ran`;

    // A run that was cancelled or has expired while it waited has had no further attempt.
    const mayHaveWaited = run.state === "Cancelled" || run.state === "Skipped";
    const isAttempt = run.finishedAt && (!mayHaveWaited || worked.some(({ number }) => number === run.attempt));
    for (const record of [...run.earlierAttempts, ...(isAttempt ? [run] : [])]) {
      const own = entries.filter(({ number }) => number === record.attempt);
      yield* outcome(facts, run, record, own);
      yield* hooksHeard(facts, run, record, own);
      yield* retry(facts, run, record, own);
    }
    for (const entry of entries.filter(({ isStart }) => isStart)) yield* start(facts, run, entry);
  }
}

/** Every attempt of a run has the same data. Only a retry by hand takes up an edit of the trigger's `Data`. */
function* data(facts, run, worked) {
  const retriesBefore = ({ from }) => facts.manualRetriesOf(run).filter(({ at }) => at < from).length;
  for (const entries of groupBy(worked, retriesBefore).values()) {
    const tags = new Set(entries.map(({ work }) => work.tag));
    if (tags.size > 1 || [...tags].some((tag) => !facts.tagsOf(run).includes(tag)))
      yield `other data: ${named(run)} ran with ${[...tags].map(String).join(", then ")}`;
  }
}

function* outcome(facts, run, { state, attempt, host: hostId, startedAt }, entries) {
  const what = `attempt ${attempt} of ${named(run)} is ${state}`;
  const entry = entries.findLast(({ work }) => work);
  const host = facts.host(hostId);
  if (state === "Interrupted") {
    const isExcused = host.ending < Infinity || host.leaseLosses.some(({ to }) => to >= facts.firstAt(startedAt));
    if (!isExcused) yield `outcome: ${what}, though its host kept its lease`;
  } else if (state === "Vetoed") {
    if (entry || !entries.some(({ behaviour }) => behaviour.vetoed)) yield `outcome: ${what}, though nothing vetoed it`;
  } else if (state === "Skipped") {
    if (!entries.some(({ deferral }) => deferral)) yield `outcome: ${what}, though it began and was not deferred`;
  } else if (state === "TimedOut") {
    const took = facts.elapsed(entry.work.aborted ?? entry.work.to) - facts.elapsed(entry.work.from);
    if (!jobsFor(facts, entry).some(({ Timeout }) => took >= millis(Timeout)))
      yield `outcome: ${what} after ${took} ms`;
  } else if (state !== "Cancelled" && (!entry || (state === "Succeeded") !== (entry.work.succeeded ?? false)))
    yield `outcome: ${what}, and the job says otherwise`;
  if (state !== "Succeeded" || !entry) return;
  const took = facts.elapsed(entry.work.to) - facts.elapsed(entry.work.from);
  if (jobsFor(facts, entry).every(({ Timeout }) => took > millis(Timeout))) yield `outcome: ${what} past its Timeout`;
}

/** The versions of a job's settings that an attempt may have used. */
const jobsFor = (facts, { host, job, from, work }) =>
  facts.sectionsOf(host, from, work?.from ?? from).map(({ Jobs }) => Jobs[job] ?? {});

/** Whether any host leaves a slot unused at or after this moment. */
function hasFreeSlotFrom(facts, from) {
  const isFree = (host, at) => {
    const used = facts.attempts.filter((each) => each.host === host && each.from <= at && at < each.to).length;
    return facts.maybe(host, at, ({ MaxConcurrency }) => used < MaxConcurrency);
  };
  return facts.ever(from, facts.end, (at) => facts.moments[at].quiet && facts.hosts.some((host) => isFree(host, at)));
}

/** The closing hooks hear of the end of each attempt exactly once. The opening hooks never hear of it twice. */
function* hooksHeard(facts, run, { state, attempt }, entries) {
  const expected =
    state === "Vetoed" ? ["vetoed"] : [state === "Succeeded" ? "afterJobSuccess" : "afterJobFail", "completed"];
  const heard = ({ hooks, host, parked }) =>
    expected.every((name) => hooks.filter((hook) => hook.name === name && hook.outcome === state).length === 1) ||
    // At the end of a shutdown, a host stores the record while it calls the closing hooks. It may be killed in between.
    (!parked && host.stopped && host.faults.some(({ to }) => to === Infinity));
  // The hooks of a run that is cancelled or expires while it is parked wait for a host with a free slot. A retry by
  // hand undoes that end, and they are then never called.
  const isUndone = facts.manualRetriesOf(run).some(({ before }) => before.attempt === attempt);
  const isPending =
    (state === "Cancelled" || state === "Skipped") &&
    entries.at(-1)?.parked &&
    (isUndone || !hasFreeSlotFrom(facts, facts.after(facts.lastAt(run.finishedAt))));
  if (!entries.some(heard) && !isPending)
    yield `unheard: the hooks did not hear that attempt ${attempt} of ${named(run)} is ${state}`;
  // A host that has lost a run still calls its closing hooks, and so does the host that takes the run over.
  const leased = entries.filter(({ host }) => host.gone === Infinity && host.leaseLosses.length === 0);
  if (
    leased.filter(({ parked }) => !parked).length > 1 ||
    leased.filter(({ isStart, resumes }) => isStart && !resumes).length > 1
  )
    yield `twice: the hooks heard of attempt ${attempt} of ${named(run)} twice`;
}

/** An attempt is followed by another exactly when `Retry` or `Recover` says so, or when it is retried by hand. */
function* retry(facts, run, record, entries) {
  const { state, attempt } = record;
  const lastPasses = entries.filter(({ parked }) => !parked);
  const jobs = lastPasses.flatMap((entry) => jobsFor(facts, entry));
  const interruptions = run.earlierAttempts.filter((each) => each.state === "Interrupted" && each.attempt < attempt);
  const manualRetries = facts.manualRetriesOf(run);
  // `Retry` adds no attempt to a retry by hand, except to a child that was only cancelled with its parent.
  const isManual = manualRetries.some(
    ({ at, before }) => before.cause !== "parent-ended" && entries.some(({ from }) => from > at),
  );
  const goesOn = ({ Retry, Recover }) =>
    (Recover && state === "Interrupted") ||
    (isFailure(record) && !isManual && attempt - (Recover ? interruptions.length : 0) < (Retry?.Attempts ?? 0));
  const endedRun =
    record === run || manualRetries.some(({ before }) => before.attempt === attempt && before.state === state);
  if (!endedRun) {
    // A host that takes over the run of a job that it lacks goes by the settings that are stored with the run.
    const lacksJob = jobs.some(({ JobName }) => !JobName) && state === "Interrupted";
    if (!jobs.some(goesOn) && !lacksJob) yield `retried: ${named(run)} went on after attempt ${attempt}, ${state}`;
    return;
  }
  // A run of `RunOn: EveryHost` ends with its host. A run that has been asked to cancel never waits again.
  const mayStop = (facts.isEveryHost(run.key) && state === "Interrupted") || mayHaveExpired(facts, run, longestDelay);
  const wasCancelled =
    facts.cancels.some(({ runId }) => runId === run.id) ||
    (run.parent && facts.recordsOf({ id: run.parent }).some(({ finishedAt }) => finishedAt)) ||
    facts.sections.some(({ Jobs }) => Jobs[run.key]?.Overlap === "Replace");
  if (jobs.length > 0 && jobs.every(goesOn) && !mayStop && !wasCancelled)
    yield `not retried: ${named(run)} ended with attempt ${attempt}, ${state}`;
}

/** A run starts only when it is due and not paused, on a host that has its tags and is not in standby. */
function* start(facts, run, { host, from, number }) {
  // A host with a fault may have claimed the run as early as the start of the fault.
  const claimed = Math.min(from, host.faults.find((each) => each.from <= from && from < each.to)?.from ?? from);
  const always = (holds) => facts.throughout(claimed, from, holds);
  const pauses = facts
    .pausesOf(run.key, run.trigger)
    .filter(({ queue }) => queue || facts.ignoresPauses(run, number, claimed) === false)
    .map((pause) => ({ from: facts.after(pause.from, 0), to: facts.before(Math.min(pause.to, facts.end), 1) }));
  if (always((at) => during(pauses, at))) yield `paused: ${named(run)} started under a pause`;
  const lacksTags = (section) => section.Jobs[run.key]?.RequiredTags && !runnableJob(section, run.key);
  if (facts.sectionsOf(host, claimed, from).every(lacksTags)) yield `routing: ${named(run)} started on ${host.id}`;
  if (during(host.standbys, from)) yield `standby: ${named(run)} started on ${host.id}`;
  if (facts.clockSteps.some(({ by, at }) => by < 0 && at <= from)) return;
  // A retry by hand is due at once, even that of a run which was cancelled before its time.
  if (facts.manualRetriesOf(run).some(({ at }) => at < from)) return;
  const last = run.earlierAttempts.find(({ attempt }) => attempt === number - 1);
  // The shortest `Retry:Delay` that the generator uses is a second. `Recover` has no delay.
  const due = last && last.state !== "Interrupted" ? +last.finishedAt + 1000 : +run.scheduledAt;
  if (facts.now(from) < due) yield `early: attempt ${number} of ${named(run)} started before its time`;
}
