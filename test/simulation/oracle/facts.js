// The questions that the checks ask of a ledger, such as "was this host stable at that moment?". ../ledger.js explains
// moments and periods.
//
// Nobody knows how far a host has got while it has a fault, or just after an edit. So many questions come in two forms.
// A check demands only what is *surely* so, and allows whatever *may* be so.

import { lag, submissionOf } from "../ledger.js";
import { namespaceOf } from "../settings.js";
import { childList } from "../workflow-job.js";

export const within = ({ from, to }, at) => from <= at && at < to;
export const during = (periods, at) => periods.some((period) => within(period, at));
export const millis = (duration) => Number.parseFloat(duration) * 1000;
export const clockTime = (time) => new Date(time).toISOString().slice(11, 23);
export const named = (run) => `${run.id} (${run.key}:${run.trigger} for ${clockTime(run.scheduledAt)})`;

export const isFailure = ({ state }) => ["Failed", "TimedOut", "Interrupted"].includes(state);

/** Whether a record is of a fire that never became a waiting run. A run that has expired is Skipped too. */
export const isSkippedFire = ({ state, cause }) => state === "Skipped" && cause !== "expired";

/** When a waiting run is due. The `dueAt` of a run that waits with no time limit says nothing. */
export const dueTimeOf = ({ dueAt, waitingFor }) =>
  waitingFor?.kind === "sleep" && waitingFor.until === null ? Infinity : +dueAt;

export const enabledJob = (section, key) => (section.Jobs[key]?.Enabled === false ? undefined : section.Jobs[key]);

/** The job's settings if a host with this section may start its runs. A host without its tags still fires it. */
export function runnableJob(section, key) {
  const job = enabledJob(section, key);
  return (job?.RequiredTags ?? []).every((tag) => section.Tags?.includes(tag)) ? job : undefined;
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) if (!groups.get(keyOf(item))?.push(item)) groups.set(keyOf(item), [item]);
  return groups;
}

function running(values, combine) {
  const results = [];
  for (const value of values) results.push(combine(results.at(-1) ?? value, value));
  return results;
}

function firstReaching(ascending, value) {
  let [low, high] = [0, ascending.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (ascending[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class Facts {
  #attempts;
  #elapsed;
  #highest;
  #lowest;
  #versions = new Map();
  #retries;
  #firstSeen = new Map();

  constructor(ledger) {
    Object.assign(this, ledger);
    this.end = this.moments.length - 1;
    this.allRuns = [...this.runs.values()];
    this.submitted = new Map(ledger.submitted);
    for (const { id, data } of this.allRuns.filter(({ parent }) => parent))
      this.submitted.set(id, submissionOf(childList.find((options) => options.data.tag === data.tag)));
    this.runsByJob = groupBy(this.allRuns, (run) => run.key);
    this.sections = this.hosts.flatMap((host) => host.settings.map(({ section }) => section));
    this.#attempts = groupBy(this.attempts, (attempt) => attempt.runId);
    this.#retries = groupBy(
      this.manualRetries.filter(({ isAccepted }) => isAccepted),
      ({ before }) => before.id,
    );
    /** Each run as it was before any retry by hand. That is the record of what became of its fire. */
    this.firstRecords = this.allRuns.map((run) => this.recordsOf(run)[0]);
    /** The enqueues that made a run. The others repeated an `idempotencyKey` or a `uniqueKey`. */
    this.newRunEnqueues = this.enqueues.filter(({ runId, to }) => this.submitted.get(runId).at === to);
    /** The entries of `attempts` that were claimed and started. */
    this.starts = this.attempts.filter(({ isStart }) => isStart);
    for (const { at, runs } of this.snapshots.toReversed()) for (const { id } of runs) this.#firstSeen.set(id, at);
    this.#elapsed = this.moments.map(({ elapsed }) => elapsed);
    const times = this.moments.map(({ now }) => now);
    this.#highest = running(times, Math.max);
    this.#lowest = running(times.reverse(), Math.min).reverse();
    /** The periods in which a host may hold up other runs, to give a run that is suspected of killing hosts its turn alone. */
    this.suspicions = this.allRuns.flatMap((run) => this.#suspicionsOf(run));
  }

  /** A run is a suspect from the second death in a row of its host, until its next pass has ended. */
  #suspicionsOf(run) {
    // If the run was being cancelled when its host died, the attempt is recorded as Cancelled.
    const mayBeDeath = (record) =>
      ["Interrupted", "Cancelled"].includes(record?.state) && this.host(record.host)?.faults.length > 0;
    return run.earlierAttempts.flatMap((record, index) => {
      if (!mayBeDeath(record) || !mayBeDeath(run.earlierAttempts[index - 1])) return [];
      const pass = this.attemptsOf(run).find(({ number }) => number > record.attempt);
      const ended = pass ? this.storedBy(pass.host, pass.to) : run.finishedAt ? this.lastAt(run.finishedAt) : Infinity;
      return { runId: run.id, from: this.firstAt(record.finishedAt), to: this.after(ended) };
    });
  }

  now(at) {
    return this.moments[Math.min(at, this.end)].now;
  }

  elapsed(at) {
    return this.moments[Math.min(at, this.end)].elapsed;
  }

  /** The first moment at which the wall clock had reached a time. It may reach the time again after it is set back. */
  firstAt(time) {
    return Math.min(this.end, firstReaching(this.#highest, +time));
  }

  /** The last moment at which the wall clock had not passed a time. */
  lastAt(time) {
    return Math.max(0, firstReaching(this.#lowest, +time + 1) - 1);
  }

  /** The latest time that the wall clock has shown up to a moment. */
  highest(at) {
    return this.#highest[at];
  }

  /** The earliest time that the wall clock shows from a moment on. */
  lowest(at) {
    return this.#lowest[at] ?? Infinity;
  }

  /** The last moment that is at least this long before another. */
  before(at, duration = lag) {
    return Math.max(0, firstReaching(this.#elapsed, this.elapsed(at) - duration + 1) - 1);
  }

  /** The first quiet moment that is at least this long after another, or Infinity. */
  after(at, duration = lag) {
    if (at > this.end) return Infinity;
    const first = Math.max(at, firstReaching(this.#elapsed, this.elapsed(at) + duration));
    for (let later = first; later <= this.end; later++) if (this.moments[later].quiet) return later;
    return Infinity;
  }

  /** Whether a condition holds at every moment from `from` to `to`, both included. */
  throughout(from, to, holds) {
    for (let at = from; at <= Math.min(to, this.end); at++) if (!holds(at)) return false;
    return true;
  }

  ever(from, to, holds) {
    return !this.throughout(from, to, (at) => !holds(at));
  }

  host(id) {
    return this.hosts.find((host) => host.id === id);
  }

  /** The host that made a run. A run's id begins with that host's id. */
  makerOf(run) {
    return this.host(run.id.split("-")[0]);
  }

  /**
   * The hosts that a run of `RunOn: EveryHost` may be pinned to. That is its maker, with two exceptions:
   * - A host that cannot run the job pins a run that it enqueues to some host that can.
   * - Any host may make a follower from the outbox. It is pinned to the host on which its predecessor ended, and that is
   *   any host if the predecessor has expired while it waited for a retry.
   */
  ownersOf(run) {
    if (run.trigger === "@after") {
      const records = this.runs.has(run.after.runId) ? this.recordsOf({ id: run.after.runId }) : [];
      if (records.some((record) => this.hasExpiredBeforeRetry(record))) return this.hosts;
      return [...new Set(this.attemptsOf({ id: run.after.runId }).map(({ host }) => host))];
    }
    return this.mayBeEnqueuedWithout(run, runnableJob) ? this.hosts : [this.makerOf(run)];
  }

  /** Whether a run may have been enqueued by a host in whose settings `jobIn` does not find the run's job. */
  mayBeEnqueuedWithout(run, jobIn) {
    if (run.trigger !== "@manual") return false;
    const sections = this.sectionsOf(this.makerOf(run), 0, this.lastAt(run.scheduledAt));
    return sections.some((section) => !jobIn(section, run.key));
  }

  /** Such a run keeps its last failure, so only its end, which is later than that of its last attempt, shows the expiry. */
  hasExpiredBeforeRetry(record) {
    const lastPass = this.attemptsOf(record).findLast(({ number }) => number === record.attempt);
    return isFailure(record) && lastPass?.closed < this.firstAt(record.finishedAt);
  }

  attemptsOf(run) {
    return this.#attempts.get(run.id) ?? [];
  }

  /** The first moment at which the public API showed that a run was stored, or Infinity. */
  firstSeenAt(run) {
    return this.submitted.get(run.id)?.at ?? this.#firstSeen.get(run.id) ?? Infinity;
  }

  /** The retries by hand that were accepted for a run. */
  manualRetriesOf(run) {
    return this.#retries.get(run.id) ?? [];
  }

  /** A retry by hand replaces the record of a run that has ended. This gives those earlier records, and the latest. */
  recordsOf(run) {
    return [...this.manualRetriesOf(run).map(({ before }) => before), this.runs.get(run.id)];
  }

  /**
   * Whether a run may start under an ordinary pause: true, false, or undefined if that cannot be told. A run that was
   * enqueued with no delay may, but only in its first attempt, and until it has parked or has been retried by hand.
   */
  ignoresPauses(run, attempt, at) {
    if (attempt > 1) return false;
    if (!this.submitted.get(run.id)?.ignoresPauses || this.manualRetriesOf(run).some((retry) => retry.at <= at))
      return false;
    const sleeps = this.attemptsOf(run).filter(({ parked, to }) => parked && to <= at);
    if (sleeps.length === 0) return true;
    // A host with a fault may have died, or lost the run, before it could store the sleep.
    return sleeps.some(({ host, to }) => this.isStable(host, this.after(to, 0))) ? false : undefined;
  }

  /**
   * Whether some host may have leased runs that the ledger shows no start of: it has a fault, is stopping or is dead, or
   * it keeps a suspect until its other runs have ended.
   */
  mayHideClaims(at) {
    const isUnsettled = (host) => within(host, at) && (during(host.faults, at) || at >= host.ending);
    return this.hosts.some(isUnsettled) || during(this.suspicions, at);
  }

  /** Whether some host was there throughout a period to do what any host may do, such as applying the outbox. */
  hasStableHost(from, to) {
    return this.hosts.some((host) => this.throughout(from, to, (at) => this.isStable(host, at)));
  }

  /** The latest snapshot that is two heartbeats older than a moment. Hosts have by then acted on what it shows. */
  snapshotWellBefore(at) {
    const since = this.before(this.before(at));
    return this.snapshots.findLast((each) => each.at <= since);
  }

  /** The last quiet moment before a moment. Whatever led to an event happened after that. */
  quietBefore(at) {
    let earlier = Math.max(0, at - 1);
    while (earlier > 0 && !this.moments[earlier].quiet) earlier--;
    return earlier;
  }

  isEveryHost(key) {
    return this.sections.some((section) => section.Jobs[key]?.RunOn === "EveryHost");
  }

  isBackfill(run) {
    return this.submitted.get(run.id)?.isBackfill === true;
  }

  /** Whether a host has started, is not stopping, and has had no fault within `lag`. */
  isStable(host, at) {
    return host.ready <= at && at < host.ending && !during(host.faults, at);
  }

  /** Whether the other hosts surely count a host as alive. It may be frozen. */
  isMember(host, at) {
    return host.ready <= at && at < host.ending && !during(host.leaseLosses, at);
  }

  /** Whether the store surely counts a host as dead. */
  isCountedDead(host, at) {
    return at >= host.to || host.leaseLosses.some(({ from, woke }) => from < at && at < woke);
  }

  /** The moment by which the store has what a host did at `at`, if the store is ever to have it. */
  storedBy(host, at) {
    const quiet = this.after(at, 0);
    const fault = host.faults.find(({ from, to }) => from <= quiet && at < to);
    return Math.min(host.to, fault?.to ?? quiet);
  }

  surely(host, at, holds) {
    return host.ready <= at && host.settings.every((settings) => !within(settings, at) || holds(settings.section));
  }

  maybe(host, at, holds) {
    return at < host.to && host.settings.some((settings) => within(settings, at) && holds(settings.section));
  }

  /** The versions of the settings that a host may have used at some moment of a period. */
  sectionsOf(host, from, to = from) {
    return host.settings.filter((each) => each.from <= to && from < each.to).map(({ section }) => section);
  }

  /** The pauses that cover a job, or one of its triggers, over the whole history. */
  pausesOf(key, trigger) {
    return this.pauses.filter(
      ({ target }) =>
        (target.key ?? key) === key &&
        (target.trigger ?? trigger) === trigger &&
        (target.namespace ?? namespaceOf(key)) === namespaceOf(key),
    );
  }

  /** The periods of those pauses, each made longer by the time that hosts need to learn of the resume. */
  knownPausesOf(key, trigger) {
    return this.pausesOf(key, trigger).map((pause) => ({ ...pause, to: this.after(pause.to) }));
  }

  /** Every version of a trigger's settings. */
  versionsOf(key, name) {
    const id = `${key}:${name}`;
    if (!this.#versions.has(id))
      this.#versions.set(id, [
        ...this.sections.flatMap((section) => section.Jobs[key]?.Triggers?.[name] ?? []),
        ...this.triggers.filter((each) => each.job === key && each.name === name).map(({ settings }) => settings),
      ]);
    return this.#versions.get(id);
  }

  /** The values that `data.tag` may have in a run. The tag is what `Per` counts by, and what tells data apart. */
  tagsOf(run) {
    if (run.trigger === "@manual") return [this.submitted.get(run.id)?.tag];
    if (run.trigger.startsWith("@")) return [undefined];
    return this.versionsOf(run.key, run.trigger).map(({ Data }) => Data?.tag);
  }
}
