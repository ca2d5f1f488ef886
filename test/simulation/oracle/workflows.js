// Checks the runs of ../workflow-job.js. Every pass gets the same answers, and each answer is true: of the race, of the
// children and of the message. Children are enqueued once, and end with their parent. A parked run is woken when its
// children have ended or its message has come.

import { isDeepStrictEqual } from "node:util";
import { resultOf } from "../jobs.js";
import { approvalTimeout, childList, raceLasts } from "../workflow-job.js";
import { wasSetBack } from "./expiry.js";
import { enabledJob, groupBy, named, within } from "./facts.js";

const childrenOf = (facts, { id }) => facts.allRuns.filter(({ parent }) => parent === id);
const eventsOf = (facts, { id }, type) =>
  facts.workflowEvents.filter((event) => event.pass.runId === id && event.type === type);
const acceptedBy = (facts, { id }, name) =>
  facts.messages.filter((message) => message.isAccepted && message.before.id === id && message.name === name);

/** Whether a wait of this length may have ended by a moment, if it began at the first of these events. */
const mayHaveLasted = (facts, events, length, at) =>
  events.some((event) => event.at <= at && facts.highest(at) >= facts.lowest(event.at) + length);

export function* workflows(facts) {
  for (const runId of new Set(facts.workflowEvents.map(({ pass }) => pass.runId))) {
    const run = facts.runs.get(runId);
    // attempts.js reports a run that has no record.
    if (!run) continue;
    const count = childrenOf(facts, run).length;
    if (count !== 0 && count !== childList.length) yield `children: ${named(run)} has ${count}`;
    for (const [type, isTrue] of Object.entries({ race: mayHaveWon, batch: isTrueBatch, approval: isTrueApproval })) {
      const [first, ...later] = eventsOf(facts, run, type);
      if (first && !isTrue(facts, run, first)) yield `${type}: ${named(run)} got ${JSON.stringify(first.value)}`;
      if (later.some(({ value }) => !isDeepStrictEqual(value, first.value)))
        yield `${type}: ${named(run)} has had two answers`;
    }
  }
  for (const snapshot of facts.snapshots) {
    const earlier = facts.snapshotWellBefore(snapshot.at);
    if (earlier && facts.hasStableHost(facts.before(facts.before(snapshot.at)), snapshot.at))
      yield* leftWaiting(facts, earlier, snapshot);
  }
}

function mayHaveWon(facts, run, { value, at, pass }) {
  const racing = eventsOf(facts, run, "racing");
  if (value === "go") return acceptedBy(facts, run, "go").some((message) => message.at < at);
  if (value === "limit") return mayHaveLasted(facts, racing, raceLasts, at);
  // The step cannot win if the sleep has ended first, on a host that was able to notice.
  const began = racing.find((event) => event.pass === pass).at;
  const worked = eventsOf(facts, run, "worked").find((event) => event.pass === pass);
  const isSteady =
    facts.clockSteps.every((step) => step.at > at) &&
    facts.throughout(began, at, (each) => facts.isStable(pass.host, each));
  return !(worked && isSteady && facts.elapsed(worked.at) - facts.elapsed(began) > raceLasts);
}

function isTrueBatch(facts, run, { value: { total, succeeded, failed, children }, at }) {
  const mayLackJob = ({ key }) => facts.sections.some((section) => !enabledJob(section, key));
  const isTrue = ({ id, state, result }, index) => {
    const records = facts.recordsOf({ id });
    // A child that has been retried by hand counts as unfinished again. A host with a fault may have learnt of the
    // batch's end long before it tells the job, so any earlier end will do.
    const ends = records.filter(({ finishedAt }) => finishedAt && facts.firstAt(finishedAt) <= at);
    return (
      records[0].parent === run.id &&
      records[0].data.tag === childList[index].data.tag &&
      // A child that was cancelled with its parent runs again if the parent is retried, unless its job is gone.
      ends.some((end) => end.state === state && (end.cause !== "parent-ended" || mayLackJob(end))) &&
      (state !== "Succeeded" || result === resultOf(id))
    );
  };
  const successes = children.filter(({ state }) => state === "Succeeded").length;
  const counts = [childList.length, childList.length, successes, childList.length - successes];
  return isDeepStrictEqual([children.length, total, succeeded, failed], counts) && children.every(isTrue);
}

/** A message is never both accepted and timed out, whenever it was sent. */
function isTrueApproval(facts, run, { value, at }) {
  const [accepted] = acceptedBy(facts, run, "approval");
  if (accepted) return isDeepStrictEqual(value, accepted.data);
  return value === null && mayHaveLasted(facts, eventsOf(facts, run, "receiving"), approvalTimeout, at);
}

/** Finds the parents that nobody has woken, and the children that nobody has cancelled, between two snapshots. */
function* leftWaiting(facts, earlier, { at, runs }) {
  const isUnfinishedIn = (list, id) => list.some((run) => run.id === id);
  const isAtRest = (id) =>
    facts.attemptsOf({ id }).every(({ from, host, to }) => from > at || facts.storedBy(host, to) <= earlier.at) &&
    !facts.manualRetriesOf({ id }).some((retry) => within({ from: earlier.at, to: at }, retry.at));
  const hasLongEnded = (id) => !isUnfinishedIn(earlier.runs, id) && !isUnfinishedIn(runs, id) && isAtRest(id);
  for (const run of runs.filter(
    ({ id, state }) => state === "Scheduled" && isUnfinishedIn(earlier.runs, id) && isAtRest(id),
  )) {
    if (run.parent && hasLongEnded(run.parent) && facts.manualRetriesOf(run).length === 0)
      yield `children: ${named(run)} still waits, though its parent has ended`;
    const hasCome = ({ kind, name }) =>
      kind === "children"
        ? childrenOf(facts, run).every(({ id }) => hasLongEnded(id))
        : kind === "message" && acceptedBy(facts, run, name).some((message) => message.at < earlier.at);
    const wait = run.waitingFor.kind === "sleep" && run.currentSteps.find(hasCome);
    // If the clock is set back while no host is up, a run that has been woken is due again only after a minute.
    const isWoken =
      wait && run.waitingFor.until !== null && run.dueAt <= facts.now(at) + 60_000 && wasSetBack(facts, at);
    if (wait && !isWoken) yield `not woken: ${named(run)} still waits in ${wait.name}`;
  }
}

/** A name takes one message. A first message is refused only if the run has ended, or its timeout may have won. */
export function* messages(facts) {
  for (const sends of groupBy(facts.messages, ({ before, name }) => `${before.id} ${name}`).values()) {
    let stored;
    for (const { at, before, name, data, isAccepted } of sends) {
      const mustAccept = stored ? isDeepStrictEqual(stored, data) : !before.finishedAt;
      const mayHaveTimedOut =
        !stored &&
        name === "approval" &&
        mayHaveLasted(facts, eventsOf(facts, before, "receiving"), approvalTimeout, at);
      if (isAccepted ? !mustAccept : mustAccept && !mayHaveTimedOut)
        yield `message: ${name} for ${named(before)}, which was ${before.state}, was ${isAccepted ? "accepted" : "refused"}`;
      if (isAccepted) stored ??= data;
    }
  }
}
