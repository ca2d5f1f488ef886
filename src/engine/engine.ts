// Wires the engine's services together, and takes them through a host's start and stop. Each service has a loop and
// state of its own, and hears of the others' work through the callbacks below. host/worker.ts creates one `Engine`.
//
//   TriggerService    turns time and settings into runs
//   Dispatcher        claims runs, and records how their attempts ended
//   Containment       runs a run alone when its host keeps dying under it
//   Executor          takes each claimed run through its hooks and its job
//   OutboxService     acts on the ends of runs: followers, failure streaks, breakers, parents and children
//   InboxService      moves the rows that other programs have inserted into the queue
//   HeartbeatService  keeps the lease and the cluster state, and takes over the runs of dead hosts
//   ExpiryService     ends the runs that have waited too long
//   Maintenance       prunes history

import type { Health } from "../model/info.js";
import type { Plan } from "../model/plan.js";
import { isFailure, isFinal } from "../model/run-state.js";
import { parsePartition, partitionOf } from "../store/partitions.js";
import type { RunRow } from "../store/rows.js";
import { Admission, type Intake } from "./admission/admission.js";
import { Executor } from "./attempts/executor.js";
import type { CancelTimer } from "./clock.js";
import type { ClusterState } from "./cluster/cluster-state.js";
import { HeartbeatService } from "./cluster/heartbeat.js";
import { SelfCheck } from "./cluster/self-check.js";
import { Tokens } from "./cluster/tokens.js";
import { Containment } from "./containment/containment.js";
import { Dispatcher } from "./dispatch/dispatcher.js";
import { InboxService } from "./inbox/inbox-service.js";
import { ExpiryService } from "./maintenance/expiry.js";
import { Maintenance } from "./maintenance/maintenance.js";
import { OutboxService } from "./outbox/outbox-service.js";
import { LoopMonitor, type PollLoop } from "./poll-loop.js";
import type { Runtime } from "./runtime.js";
import type { LiveJob } from "./triggers/live-job.js";
import { TriggerService } from "./triggers/trigger-service.js";

/** A worker fires triggers and runs jobs. A runner, as `jobhost run` starts it, runs only the run that it was given. */
export type Role = "worker" | "runner";

/** `stopping` still starts the runs of `@stop` triggers, and `leaving` starts nothing. */
export type Phase = "starting" | "running" | "stopping" | "leaving";

export class Engine {
  readonly executor: Executor;
  readonly inbox: InboxService;
  /** Each is called with the ids of runs that have ended through this host. */
  readonly endWatchers: ((ids: readonly string[]) => void)[] = [];
  readonly #monitor: LoopMonitor;
  readonly #triggers: TriggerService;
  readonly #dispatcher: Dispatcher;
  readonly #containment: Containment;
  readonly #outbox: OutboxService;
  readonly #heartbeat: HeartbeatService;
  readonly #expiry: ExpiryService;
  readonly #maintenance: Maintenance;
  readonly #selfCheck: SelfCheck;
  readonly #loops: readonly PollLoop[];
  #phase: Phase = "starting";
  #standby = false;
  #admission: Admission | undefined;
  #cancelStepWatch: CancelTimer | undefined;

  constructor(
    readonly runtime: Runtime,
    readonly role: Role,
  ) {
    const isWorker = role === "worker";
    const tokens = new Tokens(runtime.runs.hostId);
    const monitor = new LoopMonitor(runtime, () => this.#selfCheck.stallFinding().message);
    const isStandby = (): boolean => this.#standby;
    const executor = new Executor(runtime, {
      job: (id) => this.jobs.get(id),
      changed: () => {
        this.#selfCheck.checkSlots();
        this.#containment.noteProgress();
        this.#dispatcher.wake();
      },
      ended: (attempt) => this.#triggers.noteAttemptEnded(attempt),
      isStopping: () => this.#phase === "stopping" || this.#phase === "leaving",
      isFollowed: (job) => runtime.plan.followers.has(job) || this.clusterState.followersOf(job).length > 0,
    });
    const containment = new Containment(runtime, {
      ...{ executor, monitor },
      mayStart: (run) => this.mayStart(run),
      isClaiming: () => this.#dispatcher.isBusy,
      changed: () => this.#dispatcher.wake(),
    });
    this.#containment = containment;
    this.#heartbeat = new HeartbeatService(runtime, {
      ...{ executor, containment, tokens, monitor, isWorker, isStandby },
      takesOver: () => this.#phase === "running" && (!isWorker || this.#triggers.hasStarted),
      onClusterState: (before) => this.#triggers.notePauses(before.pauses),
      onClockStep: () => this.#dispatcher.noteClockStep(),
      onHeartbeat: (reply, sentAt) => {
        this.#triggers.noteHeartbeat(reply, sentAt);
        this.#dispatcher.noteHeartbeat();
        this.#maintenance.noteHeartbeat(reply);
        this.#expiry.expect(reply.nextExpiry);
        if (reply.hasOutbox) void this.#outbox.apply();
        if (reply.hasInboxRows) this.inbox.loop.wake();
      },
    });
    this.#triggers = new TriggerService(runtime, {
      ...{ heartbeat: this.#heartbeat, executor, monitor, isWorker, isStandby },
      isRunning: () => this.#phase === "running",
      isDispatcherBusy: () => this.#dispatcher.isBusy,
      onPlanApplied: () => {
        this.#dispatcher.wake();
        this.#maintenance.loop.wake();
      },
      onCreated: (runs) => this.noteStoredRuns(runs),
      onReplaced: (cancelled) => {
        this.noteStoredRuns(cancelled);
        // The outbox goes idle when it backs off after a failure, and the triggers must not wait for its next try.
        return Promise.race([this.#outbox.apply(), this.#outbox.loop.busy]);
      },
      onConflict: () => this.#dispatcher.markStale(),
      onStarted: () => this.#heartbeat.loop.wake(),
    });
    this.#dispatcher = new Dispatcher(runtime, {
      ...{ executor, tokens, monitor },
      admission: () => this.#currentAdmission(),
      freeSlots: () => containment.slots,
      start: (run, jobState) => containment.start(run, jobState),
      needsHeartbeat: () => this.#heartbeat.requestFull(),
      onReplaced: (runs) => this.noteStoredRuns(runs),
      onClaimed: (started, recorded, hasOutbox) => {
        const ended = recorded.filter(({ state }) => isFinal(state));
        this.#expiry.noteRuns(recorded);
        this.#expiry.announce(ended);
        this.#triggers.noteClaim(started, ended);
        containment.noteProgress();
        // Whoever waits for a run finds its followers enqueued.
        if (hasOutbox) void this.#outbox.apply().then(() => this.#noteEnded(ended));
        else this.#noteEnded(ended);
        if (started === 0) this.#maintenance.noteIdle();
      },
    });
    this.#outbox = new OutboxService(runtime, monitor, (batch) => {
      this.#dispatcher.noteOutboxApplied();
      if (!batch) return;
      this.noteStoredRuns([...batch.created, ...batch.changed]);
      for (const time of batch.expiries) this.#expiry.expect(time);
    });
    this.#expiry = new ExpiryService(runtime, {
      monitor,
      clusterState: () => this.clusterState,
      isActive: () => isWorker && this.#phase === "running",
      onExpired: (runs) => this.noteStoredRuns(runs),
    });
    this.inbox = new InboxService(runtime, {
      monitor,
      movesRows: () => isWorker && this.#phase === "running" && !this.#standby,
      onCreated: (runs) => this.noteStoredRuns(runs),
    });
    this.#maintenance = new Maintenance(runtime, {
      monitor,
      clusterState: () => this.clusterState,
      prunes: () => isWorker && this.#phase === "running",
      isHostBusy: () => this.#triggers.isBetweenBatches || this.#dispatcher.isBusy,
      onEnded: (runs) => this.noteStoredRuns(runs),
    });
    this.#selfCheck = new SelfCheck(runtime, this.jobs, executor, this.#triggers.clockWatch, monitor);
    this.#loops = [
      this.#heartbeat.loop,
      this.#triggers.loop,
      ...this.#dispatcher.loops,
      containment.loop,
      this.#outbox.loop,
      this.inbox.loop,
      this.#expiry.loop,
      this.#maintenance.loop,
    ];
    [this.executor, this.#monitor] = [executor, monitor];
  }

  get phase(): Phase {
    return this.#phase;
  }

  get standby(): boolean {
    return this.#standby;
  }

  get clusterState(): ClusterState {
    return this.#heartbeat.clusterState;
  }

  get jobs(): ReadonlyMap<string, LiveJob> {
    return this.#triggers.jobs;
  }

  /** Whether the store is failing, or has not answered for a long time. */
  get isCutOff(): boolean {
    return this.#monitor.outage !== null || this.#monitor.isStalled;
  }

  get hasOutage(): boolean {
    return this.#monitor.outage !== null;
  }

  /** Whether everything that this host has created or learned is in the store. */
  get isFlushed(): boolean {
    return this.#triggers.isFlushed && this.executor.reports.isEmpty && this.#outbox.isIdle;
  }

  /** While any service is at work, a promise that resolves when that service has gone idle. */
  get busy(): Promise<void> | undefined {
    return this.#loops.find((loop) => loop.busy)?.busy;
  }

  /** When this host may next start a run that is already due. It is in the past while runs are being started. */
  get nextStartAt(): number {
    return this.#containment.waitingRun ? -Infinity : this.#dispatcher.nextStartAt;
  }

  /** Whether this host may start the run, once the run is due and its limits have room. */
  mayStart(run: RunRow): boolean {
    return this.#currentAdmission().termsFor(parsePartition(partitionOf(run))) !== undefined;
  }

  findings(): Pick<Health, "problems" | "warnings"> {
    const { problems, warnings } = this.#selfCheck.findings();
    return {
      problems,
      warnings: [
        ...warnings,
        ...this.#containment.warnings(),
        ...this.#heartbeat.limitWarnings,
        ...this.runtime.plan.leftOut.slice(0, 20).map((message) => ({ check: "configuration" as const, message })),
      ],
    };
  }

  /** Opens the store and applies the settings. Nothing fires yet. It can be called again after a failure. */
  async open(): Promise<void> {
    const { runtime } = this;
    await runtime.store.open({
      onNewWork: (lanes) => this.#dispatcher.noteLanes(lanes),
      onControlChange: () => this.#heartbeat.loop.wake(),
    });
    await this.#maintenance.open();
    // The added jobs belong in the first plan, or the fires that they have missed would be taken for an edit.
    runtime.applyStoredJobs((await runtime.store.cluster.state(Number.MAX_SAFE_INTEGER)).added);
    await this.#triggers.open();
    for (const loop of this.#loops) loop.start();
    // The lease is kept up from here on, however long the listeners' start takes.
    this.#heartbeat.loop.wake();
  }

  /** Resolves once the first runs have been started. */
  async start(): Promise<void> {
    // The first heartbeat may find trigger changes that must come before the first fire.
    await this.#heartbeat.loop.busy;
    if (this.#phase !== "starting") return;
    this.#phase = "running";
    this.#cancelStepWatch = this.runtime.clock.onStep(() => {
      this.#triggers.noteClockStep();
      this.#heartbeat.loop.wake();
      this.#maintenance.loop.wake();
    });
    await this.tick();
    this.#expiry.loop.wake();
    this.#maintenance.loop.wake();
  }

  /** Resolves once the triggers, the dispatcher and the outbox have each had a tick, or the store has failed. */
  async tick(): Promise<void> {
    // The other services may be waiting for this heartbeat. A caller that ticks in a loop must not starve it.
    await this.#heartbeat.loop.busy;
    await this.#triggers.loop.tick();
    if (!this.hasOutage) await this.#dispatcher.loops[0].tick();
    if (!this.hasOutage && !this.#outbox.isIdle) await this.#outbox.loop.tick();
  }

  /** Resolves once the runtime's plan is applied. If the store is failing it resolves at once, and applies it later. */
  async reload(): Promise<void> {
    this.#triggers.notePlan();
    this.#triggers.loop.wake();
    if (!this.isCutOff) await this.tick();
  }

  /** Reads what has just been paused, cancelled or changed in the store, and acts on it. */
  async refresh(): Promise<void> {
    this.#heartbeat.loop.wake();
    if (this.#monitor.isStalled) return;
    await this.#heartbeat.loop.tick();
    if (!this.hasOutage) await this.tick();
  }

  setStandby(on: boolean): Promise<void> {
    this.#standby = on;
    this.#triggers.notePauses(this.clusterState.pauses);
    return this.refresh();
  }

  /** Like `setStandby`, for an engine that has not started yet. It does not touch the store. */
  startInStandby(on: boolean): void {
    this.#standby = on;
  }

  /** Takes note of runs that this process has stored, cancelled or changed, other than through a claim. */
  noteStoredRuns(runs: readonly RunRow[]): void {
    if (runs.length === 0) return;
    this.#dispatcher.noteRuns(runs);
    this.#expiry.noteRuns(runs);
    this.#noteEnded(runs.filter(({ state }) => isFinal(state)));
    // These writes cause no claim, and the Memory store has no heartbeat, so nothing else would find their entries.
    if (runs.some(mayHaveOutboxEntry)) void this.#outbox.apply();
    // A running run learns of a cancel through a heartbeat, also when it runs on this host.
    if (runs.some(({ status, cancelCause }) => status === "running" && cancelCause !== null))
      this.#heartbeat.loop.wake();
  }

  /** Fires and starts nothing from this moment on, ahead of the shutdown. */
  stopStartingRuns(): void {
    this.#standby = true;
  }

  /** Fires nothing more, and starts only the runs of `@stop` triggers, which it returns. */
  beginStop(): RunRow[] {
    const runs = this.#phase === "running" && this.role === "worker" ? this.#triggers.createStopRuns() : [];
    this.#phase = "stopping";
    this.#containment.noteStop();
    return runs;
  }

  /** Starts nothing more. */
  leave(): void {
    this.#phase = "leaving";
  }

  halt(): void {
    for (const loop of this.#loops) loop.stop();
    this.#heartbeat.stop();
    this.#monitor.stop();
    this.#cancelStepWatch?.();
  }

  get isHalted(): boolean {
    return this.#heartbeat.loop.isStopped;
  }

  #noteEnded(runs: readonly RunRow[]): void {
    if (runs.length === 0) return;
    this.#maintenance.noteEnded(runs);
    const ids = runs.map(({ id }) => id);
    for (const watcher of this.endWatchers) watcher(ids);
  }

  get #intake(): Intake {
    if (this.#phase === "stopping") return "stop";
    return this.#phase !== "running" || this.#standby ? "none" : this.role === "runner" ? "once" : "any";
  }

  #currentAdmission(): Admission {
    const [known, plan, intake] = [this.#admission, this.#triggers.plan as Plan, this.#intake];
    if (known?.plan === plan && known.clusterState === this.clusterState && known.intake === intake) return known;
    this.#admission = new Admission(plan, this.clusterState, intake);
    return this.#admission;
  }
}

/** Whether a run that has ended other than through a claim may have left an entry in the outbox. */
const mayHaveOutboxEntry = ({ state, cause, parent, hasChildren }: RunRow): boolean =>
  isFinal(state) && (cause === "replaced" || parent !== null || hasChildren || isFailure(state));
