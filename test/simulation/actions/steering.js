// The actions that steer a running cluster through the scheduler: pauses, standby, and the triggers and jobs that are
// added at run time. Each notes in the ledger what is in force from then on.
import fc from "fast-check";
import { lag } from "../ledger.js";
import { addedJobKey, addedJobSettings, anyJob, jobKeys, oneOf, record, trigger } from "../settings.js";
import { command, machine } from "./targets.js";

const openPauses = ({ pauses }, target) =>
  pauses.filter((each) => each.to === Infinity && JSON.stringify(each.target) === JSON.stringify(target));

/** A pause that does not say `queue` leaves an earlier pause of the queue as it is, and `queue: false` lifts that. */
async function pause({ scheduler }, { target, queue }, { ledger }) {
  const from = ledger.mark();
  await scheduler.pause(target, { queue });
  if (queue === false) for (const each of openPauses(ledger, target)) if (each.queue) ledger.close(each);
  ledger.pauses.push({ target, queue, from, to: Infinity });
}

export async function resume({ scheduler }, pause, { ledger }) {
  await scheduler.resume(pause.target);
  for (const each of openPauses(ledger, pause.target)) ledger.close(each);
}

export async function standby({ life, scheduler }, on, { ledger }) {
  ledger.close(life.standbys.at(-1));
  if (on) ledger.open(life.standbys);
  await scheduler.standby(on);
}

const openTrigger = ({ triggers }, { job, name }) =>
  triggers.find((each) => each.job === job && each.name === name && each.to === Infinity);

/**
 * Calls `addJob` with these settings, or `removeJob` if there are none. No other action follows until every host has
 * had time to learn of the change, so the ledger can treat it as one more edit of each host's settings.
 */
async function changeAddedJob(world, action, settings) {
  const { ledger } = world;
  const before = world.addedJob;
  const call = command(async ({ scheduler }) => {
    const change = ledger.open(ledger.jobChanges, { before, after: settings });
    world.setAddedJob(settings);
    const answer = settings ? scheduler.addJob(addedJobKey, settings) : scheduler.removeJob(addedJobKey);
    await answer.catch((error) => world.report(error));
    return change;
  });
  const change = (await call(world, action))?.value;
  await world.wait(lag);
  ledger.close(change);
}

export const steeringActions = {
  pause: {
    weight: 3,
    fields: {
      machine,
      target: fc.oneof(
        record({ key: anyJob, trigger: oneOf("x", "y", "r") }),
        record({ key: anyJob, trigger: oneOf("x") }),
        record({ key: anyJob }),
        oneOf({ namespace: "main" }, {}),
      ),
      queue: oneOf(undefined, undefined, true, true, false),
    },
    take: command(pause),
  },
  /** Pauses a trigger that has a run waiting, in a job with another trigger. A pause at random seldom does that. */
  pauseWaiting: {
    weight: 1,
    fields: { machine },
    async take(world, action) {
      const { Jobs } = world.history.settings;
      const hasSibling = ({ key, trigger }) =>
        Jobs[key]?.Triggers[trigger] && Jobs[key].Triggers.x && Jobs[key].Triggers.y;
      // The read comes before the command, because a command does not wait for the reader's call to a real server.
      const run = (await world.read("Scheduled")).find(hasSibling);
      const target = run && { key: run.key, trigger: run.trigger };
      if (target) await command((host) => pause(host, { target }, world))(world, action);
    },
  },
  endCoolDown: {
    weight: 0.75,
    fields: { machine, name: oneOf(...jobKeys, "p", "q") },
    take: command(async ({ scheduler }, { name }, { ledger }) => {
      const from = ledger.mark();
      await scheduler.endCoolDown(name);
      ledger.coolDownEnds.push({ name, from, to: ledger.mark() });
    }),
  },
  resume: {
    weight: 2,
    fields: { machine },
    take: command(async (host, _, world) => {
      const pause = world.ledger.pauses.find(({ to }) => to === Infinity);
      if (pause) await resume(host, pause, world);
    }),
  },
  standby: {
    weight: 1,
    fields: { machine, on: oneOf(true, true, false) },
    take: command((host, { on }, world) => standby(host, on, world)),
  },
  saveTrigger: {
    weight: 2,
    fields: { machine, job: oneOf(...jobKeys), name: oneOf("r", "s"), settings: trigger, sets: fc.boolean() },
    take: command(async ({ scheduler }, { job, name, settings, sets }, { ledger, history }) => {
      if (job === history.everyHost) return;
      const exists = (await scheduler.job(job)).triggers.some((each) => each.name === name);
      const from = ledger.mark();
      await scheduler[sets ? "setTrigger" : exists ? "rescheduleTrigger" : "addTrigger"](job, name, settings);
      const before = openTrigger(ledger, { job, name });
      if (before) before.to = from;
      ledger.triggers.push({ job, name, settings, from, to: Infinity });
    }),
  },
  removeTrigger: {
    weight: 1,
    fields: { machine },
    take: command(async ({ scheduler }, _, { ledger }) => {
      const made = ledger.triggers.find(({ to }) => to === Infinity);
      if (!made) return;
      const at = ledger.mark();
      await scheduler.removeTrigger(made.job, made.name);
      made.to = at;
    }),
  },
  addJob: {
    weight: 2,
    fields: { machine, settings: addedJobSettings, repeats: oneOf(false, false, true) },
    take: (world, action) => changeAddedJob(world, action, (action.repeats && world.addedJob) || action.settings),
  },
  removeJob: {
    weight: 1.5,
    fields: { machine },
    take: (world, action) => world.addedJob && changeAddedJob(world, action, undefined),
  },
};
