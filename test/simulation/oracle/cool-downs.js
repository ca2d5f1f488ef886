// Checks `RetryLaterError`: the run goes on no sooner than it asked and in the same attempt, and its record counts the
// deferrals. While the cool-down that it asked for lasts, no host starts a run under that limit.
import { mayBeTripped } from "./breakers.js";
import { isDeferred } from "./expiry.js";
import { named } from "./facts.js";
import { limitsIn, mayShare, startedNormally, surelyShare } from "./permits.js";

const limitNameOf = ({ deferral, job }) => (deferral?.coolDown === true ? job : deferral?.coolDown);
/** A job may cool down a named limit that it does not use itself. */
const withJobOf = (limit, { job }) => ({ ...limit, jobs: [job] });
const hasClockStep = (facts, from, to) => facts.clockSteps.some(({ at }) => from <= at && at <= to);

export function* deferrals(facts) {
  for (const run of facts.allRuns) {
    const passes = facts.attemptsOf(run);
    const stored = passes.filter((pass) => isDeferred(facts, pass));
    if (run.deferrals < stored.length || run.deferrals > passes.filter(({ deferral }) => deferral).length)
      yield `deferral: ${named(run)} counts ${run.deferrals}`;
    for (const pass of stored) {
      // A host that has lost the run while it was frozen may still begin an earlier attempt when it wakes.
      const next = passes.find(({ from, isStart, number }) => isStart && from > pass.from && number >= pass.number);
      if (!next || facts.manualRetriesOf(run).some(({ at }) => at > pass.from)) continue;
      if (facts.now(next.from) < pass.deferral.until && !hasClockStep(facts, pass.from, next.from))
        yield `deferral: ${named(run)} went on too early`;
      // A host that claims the run and dies at once interrupts the attempt.
      const wasInterrupted = run.earlierAttempts.some(({ state }) => state === "Interrupted");
      if (next.number !== pass.number && !wasInterrupted) yield `deferral: ${named(run)} has spent an attempt`;
    }
  }
}

export function* coolDowns(facts) {
  for (const pass of facts.attempts.filter((each) => limitNameOf(each) && isDeferred(facts, each))) {
    const name = limitNameOf(pass);
    const endedAt = facts.coolDownEnds.find((end) => end.name === name && end.to > pass.to)?.from ?? Infinity;
    const stored = facts.after(pass.to, 0);
    // The cool-down is stored for one version of `Per`, so an edit of that ends it.
    const versions = facts.sections.map(({ Jobs, Limits }) => Limits[name] ?? Jobs[name]);
    if (versions.some((version) => !version || version.Per !== versions[0].Per)) continue;
    for (const start of facts.starts.filter(({ from }) => stored < from && from < endedAt)) {
      if (facts.now(start.from) >= pass.deferral.until || hasClockStep(facts, pass.from, start.from)) continue;
      const applies = (limit) =>
        limit.name === name &&
        (!limit.perHost || start.host === pass.host) &&
        surelyShare(facts, withJobOf(limit, pass), start, pass);
      if (
        startedNormally(start) &&
        facts.surely(start.host, start.from, (section) => limitsIn([section], start.job).some(applies))
      )
        yield `cool-down: ${start.runId} of ${start.job} started while ${pass.runId} had ${name} cooling down`;
    }
  }
}

/** Whether a cool-down or a breaker may keep a run from taking a permit of this limit. */
export function mayBeCoolingDown(facts, limit, holder, at) {
  const mayLast = (pass) => {
    const stored = facts.storedBy(pass.host, pass.to);
    // Nothing starts until a host has applied the request, even if its time has passed.
    if (!facts.hasStableHost(facts.before(at), at) || at <= facts.after(stored)) return true;
    const wasEnded = facts.coolDownEnds.some(
      ({ name, from, to }) => name === limit.name && facts.after(stored) < from && to <= at,
    );
    return facts.now(at) < pass.deferral.until && !wasEnded;
  };
  const isRequest = (pass) =>
    limitNameOf(pass) === limit.name && pass.work.to <= at && mayShare(facts, withJobOf(limit, pass), holder, pass);
  return facts.attempts.some((pass) => isRequest(pass) && mayLast(pass)) || mayBeTripped(facts, limit, holder, at);
}
