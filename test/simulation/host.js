// One simulated host, from its start until it stops or crashes. It is a real worker whose timers and store calls pass
// through this class, so that a history can delay them, lose them or cut them off. The class notes in the ledger when
// the host had a fault, because the oracle demands less of a host at those times.

import { jobOptions } from "./jobs.js";
import { heartbeatInterval, lag } from "./ledger.js";
import { addedJobKey } from "./settings.js";

export class Host {
  /** A fault that will strike at one of the host's coming store calls: `{ method, skip, applied, inject }`. */
  trap;
  /** The real store. The worker gets a wrapper, which queues each call. */
  store;
  #world;
  #section;
  /** While the host is frozen, or its store does not answer: the timers and replies that are delayed. */
  #delayed;
  #delaysTimers = false;
  #faultyUntil = -Infinity;
  /** Until this elapsed time, the host may not have learnt of the latest `addJob` or `removeJob`. */
  #learningUntil = -Infinity;
  #isClosed = false;

  constructor(world, id, section) {
    const { ledger, clock } = world;
    this.#world = world;
    this.#section = section;
    /**
     * The host's entry in the ledger. These moments come in order: `from` (it begins to start), `ready` (it has
     * started), `ending` (it begins to stop, or crashes), `gone` (its process has ended) and `to` (the store counts it
     * as dead).
     */
    this.life = ledger.open(ledger.hosts, {
      id,
      ready: Infinity,
      ending: Infinity,
      gone: Infinity,
      /** Each version lasts from its edit until the next is known to be `applied`, so two versions can overlap. */
      settings: [],
      /** Each lasts from a fault until the host has had `lag` to recover. */
      faults: [],
      /** Each lasts until the host is known to have rejoined the cluster. It cannot have rejoined before it `woke`. */
      leaseLosses: [],
      standbys: [],
      /** The periods in which the store left a call unanswered while the host's timers went on. */
      hangs: [],
    });
    this.#noteSettings();
    const guarded = (callback) => () => this.#deliver(callback, this.#delaysTimers);
    this.clock = {
      now: () => world.readClock(),
      elapsed: () => clock.elapsed(),
      at: (time, callback) => this.#timer((call) => clock.at(time, call), callback),
      after: (delay, callback) => this.#timer((call) => clock.after(delay, call), callback),
      onStep: (callback) => clock.onStep(guarded(callback)),
    };
    this.worker = world.newWorker(id, () => this.#section, jobOptions(world, this), {
      role: "worker",
      clock: this.clock,
      store: (row) => this.#wrap(world.connect(row)),
    });
    this.worker.start().then(
      () => Object.assign(this.life, { startedAt: clock.now() }),
      (error) => world.report(error),
    );
  }

  get scheduler() {
    return this.worker.scheduler;
  }

  get isUp() {
    return this.life.ending === Infinity;
  }

  get isGone() {
    return this.life.gone < Infinity;
  }

  get isFrozen() {
    return this.#delayed !== undefined;
  }

  get isFaulty() {
    return this.life.faults.at(-1)?.to === Infinity;
  }

  get isStable() {
    return this.isUp && !this.isFaulty;
  }

  /** Whether the worker has more to do at once, and has only yielded to the event loop. */
  get isBusy() {
    return !this.isGone && !this.isFrozen && this.worker.engine?.busy !== undefined;
  }

  edit(section) {
    this.#section = section;
    this.#noteSettings({ early: this.life.startedAt === undefined });
    this.worker.reload().then(({ ok, problems }) => ok || this.#world.report(new Error(JSON.stringify(problems))));
  }

  /** Notes that `addJob` or `removeJob` has been called on some host. */
  noteAddedJob() {
    this.#learningUntil = this.clock.elapsed() + lag;
    this.#noteSettings({ isAddedJobChange: true });
  }

  stop() {
    this.life.ending = this.#world.ledger.mark();
    this.life.stopped = true;
    this.worker.stop().then(() => this.crash(this.#isClosed ? 0 : heartbeatInterval));
  }

  crash(noticedAfter) {
    if (this.isGone) return;
    const { ledger } = this.#world;
    if (!this.#isClosed) this.#noteFault(Infinity);
    this.life.gone = ledger.mark();
    this.life.ending = Math.min(this.life.ending, this.life.gone);
    this.#world.later(noticedAfter, async () => {
      await this.store?.cluster.leave();
      ledger.close(this.life);
    });
  }

  /** Delays the host's store calls and replies, and its timers too unless `storeOnly` is set. */
  freeze({ lasts, losesLease, storeOnly }) {
    if (this.isFrozen || this.isGone) return;
    const world = this.#world;
    this.#noteFault(lasts);
    this.#delayed = [];
    this.#delaysTimers = !storeOnly;
    let loss;
    if (losesLease)
      world.later(lasts / 2, async () => {
        loss = world.ledger.open(this.life.leaseLosses, { woke: Infinity });
        await this.store?.cluster.leave();
      });
    world.later(lasts, () => {
      const delayed = this.#delayed;
      [this.#delayed, this.#delaysTimers] = [undefined, false];
      if (loss) loss.woke = world.ledger.mark();
      world.ledger.close(this.life.hangs.at(-1));
      for (const callback of delayed) this.#deliver(callback, false);
    });
  }

  /** Notes a fault, and returns the error that a store gives when a request or a reply is lost. */
  lose() {
    this.#noteFault(0);
    return new this.#world.product.StoreError("The connection was lost.", true);
  }

  /** Called at each quiet moment. A host that has had no fault for `lag` must by now have caught up with everything. */
  noteQuiet() {
    const { ledger } = this.#world;
    const { life } = this;
    if (this.clock.elapsed() < this.#faultyUntil || this.isGone) return;
    ledger.close(life.faults.at(-1));
    for (const loss of life.leaseLosses) ledger.close(loss);
    if (!this.isUp || this.clock.elapsed() < this.#learningUntil) return;
    for (const settings of life.settings.slice(0, -1)) ledger.close(settings);
    life.settings.at(-1).applied ??= ledger.mark();
    life.ready = Math.min(life.ready, life.settings.at(-1).applied);
  }

  /** Passes one of the host's queued calls to the store, and the answer back, unless a fault gets in the way. */
  async serve(call) {
    const { method, args, resolve, reject } = call;
    if (this.isGone) return;
    if (this.isFrozen) return this.#delayCall(method, () => this.#world.calls.push(call));
    const trap = this.#trapFor(method);
    if (trap && !trap.applied) {
      const error = trap.inject(this);
      return error ? reject(error) : this.serve(call);
    }
    const answer = await this.#world.apply(this, method, args);
    this.#isClosed ||= method === "close";
    const error = trap?.inject(this);
    if (error) reject(error);
    else if (this.isFrozen) this.#delayCall(method, () => resolve(answer));
    else if (!this.isGone) resolve(answer);
  }

  /** The ledger lists the added job among the jobs of the settings, so every check applies to it too. */
  #noteSettings(fields) {
    const { ledger, addedJob } = this.#world;
    const Jobs = addedJob ? { ...this.#section.Jobs, [addedJobKey]: addedJob } : this.#section.Jobs;
    ledger.open(this.life.settings, { section: { ...this.#section, Jobs }, ...fields });
  }

  /** A stall begins with the first call of the scheduler's own that hangs. A job's call holds up only that job. */
  #delayCall(method, callback) {
    const { hangs } = this.life;
    const isJobsCall = method.startsWith("workflows.") || method === "history.steps";
    if (!this.#delaysTimers && !isJobsCall && hangs.at(-1)?.to !== Infinity) this.#world.ledger.open(hangs);
    this.#delayed.push(callback);
  }

  #trapFor(method) {
    const { trap } = this;
    if (!trap || this.#world.isAsking || (trap.method ?? method) !== method || trap.skip-- > 0) return undefined;
    this.trap = undefined;
    return trap;
  }

  #noteFault(lasts) {
    if (!this.isFaulty) this.#world.ledger.open(this.life.faults);
    this.#faultyUntil = Math.max(this.#faultyUntil, this.clock.elapsed() + lasts + lag);
  }

  #deliver(callback, isFrozen) {
    if (isFrozen) this.#delayed.push(callback);
    else if (!this.isGone) callback();
  }

  #timer(set, callback) {
    let isCancelled = false;
    const cancel = set(() => this.#deliver(() => isCancelled || callback(), this.#delaysTimers));
    return () => {
      isCancelled = true;
      cancel();
    };
  }

  #wrap(store) {
    this.store = store;
    const queued =
      (method) =>
      (...args) =>
        new Promise((resolve, reject) => this.#world.calls.push({ host: this, method, args, resolve, reject }));
    const wrapSubject = (subject) => new Proxy({}, { get: (_, name) => queued(`${subject}.${name}`) });
    const subjects = Object.keys(store).filter((key) => store[key] !== null && typeof store[key] === "object");
    return {
      ...store,
      ...Object.fromEntries(subjects.map((subject) => [subject, wrapSubject(subject)])),
      ...{ label: "simulated", heartbeatInterval, open: queued("open"), close: queued("close") },
    };
  }
}
