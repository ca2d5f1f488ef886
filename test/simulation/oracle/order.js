// Checks the order in which waiting runs start. A higher priority goes first. Within one job and priority, backfills go
// last, and the run that has been due longest goes first. Order is demanded only within one `Per` key, so different
// keys are free to take turns.
//
// A snapshot shows which runs wait. If another run starts before one of them, that run has been passed. It is a finding
// if the passed run should have gone first, and the host could have started it instead.
import { lag } from "../ledger.js";
import { mayBeCoolingDown } from "./cool-downs.js";
import { dueTimeOf, during, named, runnableJob } from "./facts.js";
import {
  cancelledWhileParked,
  holderOf,
  limitsIn,
  mayBeSpent,
  mayShare,
  permitsUsedBy,
  possibleLimits,
  surelyShare,
} from "./permits.js";

const defaultPriority = 5;

export function* order(facts) {
  for (const [index, { at, runs }] of facts.snapshots.slice(0, -1).entries()) {
    const next = facts.snapshots[index + 1];
    const starts = facts.starts.filter(({ from }) => at < from && from < next.at);
    for (const waiting of starts.length > 0 ? runs : []) {
      if (waiting.state !== "Scheduled") continue;
      for (const start of startsWhileWaiting(facts, waiting, starts, at, next)) {
        if (dueTimeOf(waiting) >= facts.now(start.from)) continue;
        const rule = ruleBetween(facts, waiting, start, runs);
        if (rule && couldStartInstead(facts, waiting, start, at))
          yield `order: ${start.runId} of ${start.job} started before ${named(waiting)}, which ${rule}`;
      }
    }
  }
}

/** Of the starts between two snapshots, those at which a run that waited in the first was surely still waiting. */
function startsWhileWaiting(facts, run, starts, from, next) {
  const started = facts.attemptsOf(run).find((attempt) => attempt.from > from)?.from ?? Infinity;
  const isUnchanged = ({ id, state, dueAt }) => id === run.id && state === "Scheduled" && +dueAt === +run.dueAt;
  if (started > next.at && next.runs.some(isUnchanged)) return starts;
  // A parked run that is cancelled stops waiting, although its closing hooks still need a slot.
  if (cancelledWhileParked(facts, from + 1).some(({ runId }) => runId === run.id)) return [];
  const ends = facts.recordsOf(run).flatMap(({ finishedAt }) => (finishedAt ? [facts.firstAt(finishedAt)] : []));
  const left = Math.min(started, ...ends);
  // Runs that start in the same millisecond may have been claimed together, or by hosts that raced.
  return left < next.at ? starts.filter((start) => facts.elapsed(start.from) < facts.elapsed(left)) : [];
}

/** The priorities that a run may have. A run keeps the priority that its trigger had when the run was made. */
function prioritiesOf(facts, run) {
  if (run.trigger.startsWith("@")) return [facts.submitted.get(run.id)?.priority ?? defaultPriority];
  return facts.versionsOf(run.key, run.trigger).map(({ Priority = defaultPriority }) => Priority);
}

/** The rule that puts a waiting run before the run that has started, if one surely does. */
function ruleBetween(facts, waiting, start, snapshotRuns) {
  const started = facts.runs.get(start.runId);
  if (!started || started.id === waiting.id) return undefined;
  const [own, theirs] = [prioritiesOf(facts, waiting), prioritiesOf(facts, started)];
  if (Math.min(...own) > Math.max(...theirs)) return "has a higher priority";
  if (started.key !== waiting.key || new Set([...own, ...theirs]).size > 1 || facts.isBackfill(waiting))
    return undefined;
  if (facts.isBackfill(started)) return "is no backfill";
  // A run's due time only moves forward, so an earlier record gives a time that is early enough. The exception is a
  // run that a message or its children may wake.
  const seen = snapshotRuns.find(({ id, waitingFor }) => id === started.id && !waitingFor?.detail);
  const wasRetried = facts.manualRetriesOf(started).length > 0;
  return !wasRetried && waiting.dueAt < (seen?.dueAt ?? started.scheduledAt) ? "has been due for longer" : undefined;
}

/** Whether the host that started a run could surely have started the waiting run in its place. */
function couldStartInstead(facts, waiting, start, seenAt) {
  const { host } = start;
  const [from, to] = [facts.quietBefore(start.from), facts.after(start.from, 0)];
  const since = facts.before(from);
  const mayBeAnothers = () => waiting.trigger === "@after" || facts.ownersOf(waiting).some((owner) => owner !== host);
  if (facts.isEveryHost(waiting.key) && mayBeAnothers()) return false;
  // Setting the clock back moves due times, and a host with a fault may have claimed the waiting run unseen.
  if (facts.clockSteps.some(({ at, by }) => by < 0 && at <= to)) return false;
  if (facts.ever(Math.min(since, seenAt), to, (at) => facts.mayHideClaims(at))) return false;

  const ignoresPauses = facts.ignoresPauses(waiting, waiting.attempt, to);
  const pauses = facts.knownPausesOf(waiting.key, waiting.trigger).filter(({ queue }) => queue || !ignoresPauses);
  if (facts.ever(from, to, (at) => during(pauses, at))) return false;
  // A trigger's data is in the settings, so its runs are left to the hosts that have the trigger.
  const isOfSettings = facts.sections.some(({ Jobs }) => Jobs[waiting.key]?.Triggers?.[waiting.trigger]);
  const canRun = (section) => {
    const job = runnableJob(section, waiting.key);
    return job && (!isOfSettings || job.Triggers?.[waiting.trigger]);
  };
  if (!facts.throughout(from, to, (at) => facts.surely(host, at, canRun))) return false;
  // A run's next attempt waits for the last one to return.
  if (facts.attemptsOf(waiting).some((attempt) => attempt.from <= to && from < attempt.to)) return false;
  if (mayLackKey(facts, waiting, start) || mayHaveOldKeys(facts, waiting, start)) return false;
  return knowsOf(facts, host, waiting, start, seenAt) && hasPermits(facts, waiting, start, from, to);
}

/** Returns a test of whether a version of the settings puts any limit with `Per` on this job. */
const hasPerFor = (key) => (section) => limitsIn([section], key).some(({ isPerTag }) => isPerTag);

const earliestStoredAt = (facts, run) => Math.min(facts.firstSeenAt(run), facts.firstAt(run.scheduledAt));

/**
 * Whether a job may have gained a `Per` since its run was stored or last started. Hosts sort such runs by the new field
 * in the background, and a run cannot take a permit until then. See "Edits, restarts and crashes" in
 * docs/queue-reference.md.
 */
function mayLackKey(facts, run, start) {
  const hasPer = hasPerFor(run.key);
  if (!facts.maybe(start.host, start.from, hasPer)) return false;
  const lastStart = facts.attemptsOf(run).findLast(({ from }) => from < start.from)?.from;
  const since = facts.quietBefore(lastStart ?? earliestStoredAt(facts, run));
  return facts.hosts.some(
    (host) => since < host.to && facts.sectionsOf(host, since, start.from).some((section) => !hasPer(section)),
  );
}

/**
 * Whether two runs of a job may be taking turns by the keys of a `Per` that has since been removed. A run keeps the key
 * that it was stored with. See "Edits, restarts and crashes" in docs/queue-reference.md.
 */
function mayHaveOldKeys(facts, waiting, start) {
  const hasPer = hasPerFor(waiting.key);
  if (start.job !== waiting.key || facts.surely(start.host, start.from, hasPer)) return false;
  const since = facts.quietBefore(
    Math.min(earliestStoredAt(facts, waiting), earliestStoredAt(facts, facts.runs.get(start.runId))),
  );
  return facts.hosts.some((host) => since < host.to && facts.sectionsOf(host, since, start.from).some(hasPer));
}

/**
 * A host orders runs by what it knows, and learns of the runs of other hosts at its next heartbeat. But under a
 * limit, the store itself keeps the runs of one trigger and priority in order, whoever made them, unless a run was
 * stored for later.
 */
function knowsOf(facts, host, waiting, start, seenAt) {
  const started = facts.runs.get(start.runId);
  const kindOf = (run, attempt) =>
    [
      run.key,
      run.trigger,
      prioritiesOf(facts, run)[0],
      facts.isBackfill(run),
      facts.ignoresPauses(run, attempt, start.from),
    ].join();
  const hasLimit = (section) =>
    limitsIn([section], waiting.key).some(({ permits, rate }) => permits < Infinity || rate);
  if (
    facts.surely(host, start.from, hasLimit) &&
    dueTimeOf(waiting) <= facts.now(seenAt) &&
    kindOf(waiting, waiting.attempt) === kindOf(started, start.number) &&
    facts.ignoresPauses(waiting, waiting.attempt, start.from) !== undefined
  )
    return true;
  const isAlone = facts.hosts.every(
    (other) => other === host || other.from > start.from || other.to < facts.before(seenAt),
  );
  // A job that outlives its attempt keeps its run leased, so the retry enters the queue only when the job returns.
  const returns = facts
    .attemptsOf(waiting)
    .flatMap(({ host: other, to }) => (other !== host && to <= start.from ? to : []));
  return isAlone || facts.elapsed(start.from) - facts.elapsed(Math.max(seenAt, ...returns)) >= lag;
}

/** Whether each limit of the waiting run had a permit for it: the one that the started run took, or a free one. */
function hasPermits(facts, waiting, start, from, to) {
  const holder = holderOf(waiting);
  // A host learns at its next heartbeat that another host has freed a permit.
  const since = facts.before(from);
  const open = facts.attempts.filter(
    (each) =>
      each !== start && each.from <= to && (each.host === start.host ? from : since) < Math.min(each.to, each.host.to),
  );
  open.push(...[since, to].flatMap((at) => cancelledWhileParked(facts, at)));
  const limits = [since, from, to].flatMap((at) => possibleLimits(facts, waiting.key, at));
  if (start.job === waiting.key) return limits.every((limit) => surelyShare(facts, limit, holder, start));
  if (limits.some((limit) => [since, from, to].some((at) => mayBeCoolingDown(facts, limit, holder, at)))) return false;
  return limits.every(
    (limit) =>
      open.filter((each) => mayShare(facts, limit, holder, each)).length <
        permitsUsedBy(facts, start.host, limit, from) && ![from, to].some((at) => mayBeSpent(facts, limit, holder, at)),
  );
}
