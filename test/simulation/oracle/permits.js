// Works out which limits apply to a run, and which attempts count against them. It holds no check. limits.js, waits.js
// and order.js use it.
import { during, enabledJob, isSkippedFire, millis, runnableJob, within } from "./facts.js";

/** A limit on the runs of `jobs`. It counts across all hosts, unless it is `perHost`. */
function limitOf(name, { Concurrency = Infinity, Rate, Per, Breaker }, jobs, perHost = false) {
  const [count, window] = Rate?.split("/") ?? [];
  const rate = Rate && { count: Number(count), window: millis(window) };
  const breaker = Breaker && { failures: Breaker.Failures, wait: millis(Breaker.Wait) };
  return { name, permits: Concurrency, rate, breaker, isPerTag: Per !== undefined, jobs, perHost };
}

export const concurrencyOf = (job) => job.Concurrency ?? (job.Overlap === "Allow" ? Infinity : 1);

/**
 * The limits that these settings put on a job. Where they differ, every version applies, to every job that any of them
 * lists.
 */
export function limitsIn(sections, key, jobIn = enabledJob) {
  const jobsOf = (each) => sections.flatMap((section) => jobIn(section, each) ?? []);
  const keys = [...new Set(sections.flatMap(({ Jobs }) => Object.keys(Jobs)))];
  const namesOf = (each) => jobsOf(each).flatMap((job) => job.Limits ?? []);
  const own = jobsOf(key).map((job) =>
    limitOf(key, { ...job, Concurrency: concurrencyOf(job) }, [key], job.RunOn === "EveryHost"),
  );
  const shared = [...new Set(namesOf(key))].flatMap((name) => {
    const members = keys.filter((each) => namesOf(each).includes(name));
    return sections.map((section) => limitOf(name, section.Limits[name], members));
  });
  return [...own, ...shared];
}

/** Every limit that some host may apply to a job at a moment. */
export function possibleLimits(facts, key, at) {
  const sections = facts.hosts.flatMap((host) => (at < host.to ? facts.sectionsOf(host, at) : []));
  return limitsIn(sections, key, (section, each) => section.Jobs[each]);
}

/** A run's record in the form of an entry of `ledger.attempts`, so that either can be passed to the functions below. */
export const holderOf = ({ id, key, trigger }) => ({ runId: id, job: key, trigger });

/** The tags that `Per` may count a run by. A host that lacks the run's trigger lacks its data too, and sees no tag. */
export function keysOf(facts, { runId, job, trigger }) {
  const tags = facts.tagsOf({ id: runId, key: job, trigger });
  const has = facts.sections.map(({ Jobs }) => Jobs[job]?.Triggers?.[trigger] !== undefined);
  return new Set(has.includes(true) && has.includes(false) ? [...tags, undefined] : tags);
}

/** Whether two runs are sure to take the same permit of a limit. */
export function surelyShare(facts, limit, one, other) {
  if (!limit.jobs.includes(other.job)) return false;
  return !limit.isPerTag || new Set([...keysOf(facts, one), ...keysOf(facts, other)]).size === 1;
}

export function mayShare(facts, limit, one, other) {
  if (!limit.jobs.includes(other.job)) return false;
  return !limit.isPerTag || [...keysOf(facts, one)].some((tag) => keysOf(facts, other).has(tag));
}

/**
 * The runs that were cancelled or expired while parked, and whose closing hooks may not be over at a moment. Like any
 * attempt that is ending, such a run holds its permits while its hooks run. They start when a host has a free slot.
 */
export function cancelledWhileParked(facts, at) {
  // A run that the next snapshot shows as unfinished has not been cancelled yet.
  const next = facts.snapshots.find((snapshot) => snapshot.at >= at);
  function isClosing(pass) {
    const isCancelled = (run) =>
      (run?.state === "Cancelled" || run?.cause === "expired") && run.attempt === pass.number;
    const isStillUnfinished = next?.runs.some(({ id, attempt }) => id === pass.runId && attempt === pass.number);
    if (!facts.recordsOf({ id: pass.runId }).some(isCancelled) || isStillUnfinished) return false;
    const later = facts
      .attemptsOf({ id: pass.runId })
      .filter(({ number, from }) => number === pass.number && from > pass.from);
    // If the host that calls the hooks dies before it has stored their end, another host calls them again.
    const isOver = ({ host, to }) => facts.storedBy(host, to) < Math.min(at + 1, host.to);
    return !later.some((each) => each.parked || isOver(each));
  }
  return facts.attempts.filter((pass) => pass.parked && pass.to <= at && isClosing(pass));
}

/**
 * How many permits of a limit a host is sure to use. Hosts take turns at a concurrency without `Per`: while a run that
 * only other hosts can start has been waiting for it, a host leaves one permit free for some of the time.
 */
export function permitsUsedBy(facts, host, limit, at) {
  if (limit.isPerTag || limit.perHost || limit.permits === Infinity) return limit.permits;
  const since = facts.before(at);
  const mayBeLeftToOthers = (run) => {
    if (facts.isEveryHost(run.key)) return facts.ownersOf(run).some((owner) => owner !== host);
    const hasJob = (section) => runnableJob(section, run.key) !== undefined;
    const hasTrigger = (section) => runnableJob(section, run.key)?.Triggers?.[run.trigger] !== undefined;
    const onlyOthers = (has) =>
      !facts.surely(host, at, has) && facts.hosts.some((other) => other !== host && facts.maybe(other, since, has));
    return onlyOthers(hasJob) || onlyOthers(hasTrigger);
  };
  const mayHaveWaited = (run) =>
    !isSkippedFire(run) &&
    facts.firstAt(run.scheduledAt) <= at &&
    (!run.finishedAt || facts.lastAt(run.finishedAt) >= since);
  const runs = limit.jobs.flatMap((key) => facts.runsByJob.get(key) ?? []);
  return limit.permits - Number(runs.some((run) => mayHaveWaited(run) && mayBeLeftToOthers(run)));
}

export const startsIn = (facts, from, to) => facts.starts.filter((each) => from <= each.from && each.from <= to);

/**
 * The moment by which hosts have adjusted to a step of the clock. That is their next heartbeat, or a minute later if
 * the clock went back by a year, or went back while no host was up.
 */
function adjustedAt(facts, { at, by }) {
  const isUnseen = by < 0 && !facts.hosts.some((host) => facts.isMember(host, at));
  const seenAt = isUnseen ? Math.min(...facts.hosts.map(({ ready }) => ready).filter((ready) => ready > at)) : at;
  return facts.after(seenAt, isUnseen || by < -86_400_000 ? 65_000 : undefined);
}

/**
 * Whether a rate may have no start left for a run. A rate counts claims, and the ledger does not show a claim that is
 * lost, given back or cancelled at once. So this is also true whenever such a claim may have been made.
 */
export function mayBeSpent(facts, limit, holder, at) {
  if (!limit.rate) return false;
  const from = facts.before(at, limit.rate.window * 1.04 + 1);
  const touches = (period) => period.from <= at && from < period.to;
  const isUnsettled = (host) =>
    host.faults.some(touches) || host.standbys.some(touches) || within({ from, to: at + 1 }, host.ending);
  const isStepped = facts.clockSteps.some((step) => step.at <= at && from <= adjustedAt(facts, step));
  if (isStepped || facts.hosts.some(isUnsettled)) return true;
  // A start still counts after its job has left the limit.
  const hasNamed = (key) => facts.sections.some(({ Jobs }) => Jobs[key]?.Limits?.includes(limit.name));
  const shares = (other) =>
    mayShare(facts, hasNamed(other.job) ? { ...limit, jobs: [other.job] } : limit, holder, other);
  const competing = facts.allRuns.map(holderOf).filter(shares);
  const starts = startsIn(facts, from, at).filter(shares);
  // A claim may get to an expired run before the expiry does, and the host then gives the run back.
  const expired = facts.firstRecords.filter(
    (run) =>
      run.finishedAt >= facts.lowest(from) &&
      run.finishedAt <= facts.highest(at) &&
      (run.cause === "expired" || facts.hasExpiredBeforeRetry(run)) &&
      shares(holderOf(run)),
  );
  return starts.length + expired.length >= limit.rate.count || competing.some((other) => keysOf(facts, other).size > 1);
}

export const startedNormally = ({ host, from }) => !during(host.faults, from) && from < host.ending;
