// The service that keeps this host in step with the others. Each heartbeat renews the lease, reads a changed cluster
// state, takes over the runs of dead hosts, and compares the runs that the store has leased to this host with the
// attempts that are running here. It owns the cluster state, and tells the other services what it has found.

import type { Finding } from "../../model/info.js";
import type { JobDefinition, Plan } from "../../model/plan.js";
import { MINUTE } from "../../schedule/units.js";
import { batchesOf } from "../../store/batches.js";
import type { Heartbeat } from "../../store/cluster-store.js";
import type { RunRow } from "../../store/rows.js";
import { tryUpdateRuns } from "../../store/run-updates.js";
import type { Executor } from "../attempts/executor.js";
import { hostLeft, recordEvents, thisHost } from "../audit-events.js";
import { type CancelTimer, minClockStep } from "../clock.js";
import type { Containment } from "../containment/containment.js";
import { type LoopMonitor, PollLoop } from "../poll-loop.js";
import type { Runtime } from "../runtime.js";
import { TimeBudget } from "../time-budget.js";
import { ClusterState } from "./cluster-state.js";
import { findLimitConflicts, lacksFollowers, publish } from "./membership.js";
import type { Tokens } from "./tokens.js";

export interface HeartbeatDependencies {
  executor: Executor;
  containment: Containment;
  tokens: Tokens;
  monitor: LoopMonitor;
  /** False for a runner, which publishes no jobs. */
  isWorker: boolean;
  isStandby(): boolean;
  /** Whether to take over the runs of dead hosts. */
  takesOver(): boolean;
  /** Called when `clusterState` has changed. */
  onClusterState(before: ClusterState): void;
  /** Called at the first heartbeat and after each jump of the wall clock, once any stored times have been moved back. */
  onClockStep(): void;
  /** Called at the end of each heartbeat, with the time by this host's clock at which it was sent. */
  onHeartbeat(reply: Heartbeat, sentAt: number): void;
}

/** Each orphan's row may take megabytes. */
const orphansInBatch = 20;

export class HeartbeatService {
  readonly loop: PollLoop;
  #clusterState: ClusterState;
  #limitWarnings: Finding[] = [];
  #published: { plan: Plan; standby: boolean } | undefined;
  /** The cluster state in which this host last looked for its followers. */
  #followersCheckedIn: ClusterState | undefined;
  readonly #fullHeartbeatBudget: TimeBudget;
  /** The revision at which the last full heartbeat found no orphaned runs. Undefined forces a full heartbeat. */
  #cleanRevision: number | undefined;
  #fullRequests = 0;
  /** The cluster's most advanced clock minus elapsed time, at the last heartbeat. A drop means a step back. */
  #clockOffset: number | undefined;
  #lastHeartbeatAt = Infinity;
  #cancelTimer: CancelTimer | undefined;
  readonly #outdatedJobs = new WeakSet<JobDefinition>();
  /** Heartbeats and publications both replace the cluster state, so they take turns. */
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly runtime: Runtime,
    private readonly dependencies: HeartbeatDependencies,
  ) {
    this.#clusterState = new ClusterState(runtime.runs.hostId);
    this.#fullHeartbeatBudget = new TimeBudget(runtime.clock, 40, 10);
    this.loop = new PollLoop(runtime.clock, dependencies.monitor, () => this.#inTurn(() => this.#tick()));
  }

  get clusterState(): ClusterState {
    return this.#clusterState;
  }

  /** Warnings about limits that another host defines differently. */
  get limitWarnings(): readonly Finding[] {
    return this.#limitWarnings;
  }

  /** Whether this host has missed heartbeats, as when it was frozen, so that its cluster state may be far behind. */
  get isOutOfTouch(): boolean {
    const { clock, store } = this.runtime;
    return clock.elapsed() - this.#lastHeartbeatAt > 2 * (store.heartbeatInterval ?? Infinity);
  }

  /** Whether this run-time job was replaced or removed while this host was out of touch. */
  isOutdated(job: JobDefinition): boolean {
    return this.#outdatedJobs.has(job);
  }

  /** Asks for a heartbeat that lists every leased run. A failed call may have leased runs without this host's knowledge. */
  requestFull(): void {
    this.#fullRequests++;
    this.#cleanRevision = undefined;
    this.loop.wake();
  }

  /** Tells the other hosts of a new plan. */
  publish(plan: Plan): Promise<void> {
    return this.#inTurn(() => this.#publish(plan));
  }

  stop(): void {
    this.#cancelTimer?.();
  }

  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => {
      this.#cleanRevision = undefined;
    });
    return result;
  }

  async #tick(): Promise<number> {
    const { store, clock, log } = this.runtime;
    const { dependencies } = this;
    if (!this.#published || this.loop.isStopped) return Infinity;
    this.#cancelTimer?.();
    if (store.heartbeatInterval !== null)
      this.#cancelTimer = clock.after(store.heartbeatInterval, () => this.loop.wake());
    const { plan } = this.#published;
    const [wasOutOfTouch, sentAt] = [this.isOutOfTouch, clock.now()];
    const { executor, containment, tokens } = dependencies;
    let leases = executor.snapshotLeases(tokens);
    let suspect = containment.waitingRun;
    let reply = await this.#send(sentAt, suspect ? [...leases.runIds, suspect.id] : leases.runIds);
    if (!reply.joined)
      log.write("warn", "The other hosts had given this one up, since it lost its lease. It joins again.");
    if (reply.revision !== this.#clusterState.revision) this.#adopt(await this.#clusterState.read(store));
    for (const job of wasOutOfTouch ? plan.jobs.values() : [])
      if (job.source !== null && job.source !== this.runtime.plan.jobs.get(job.id)?.source) this.#outdatedJobs.add(job);
    this.#lastHeartbeatAt = clock.elapsed();
    if (!reply.joined || this.#hasLostFollowers(plan) || dependencies.isStandby() !== this.#published.standby)
      await this.#publish(plan);
    if (await this.#takeOver(reply, plan)) {
      [leases, suspect] = [executor.snapshotLeases(tokens), containment.waitingRun];
      reply = await store.cluster.heartbeat(clock.now());
    }
    await this.#closeOrphans(executor.reconcile(leases, containment.reconcile(suspect, reply.leased)));
    if (dependencies.isWorker) await this.#followClockSteps(reply);
    dependencies.onHeartbeat(reply, sentAt);
    return Infinity;
  }

  /**
   * A full heartbeat lists every leased run, which can be slow. While its time budget is used up, a partial one
   * asks only about the runs that are running here.
   */
  async #send(now: number, runIds: readonly string[]): Promise<Heartbeat> {
    const { store, clock } = this.runtime;
    if (this.#cleanRevision !== undefined && this.#fullHeartbeatBudget.dueIn > 0) {
      const reply = await store.cluster.heartbeat(now, runIds);
      // A new revision may mean that a host has died and left runs behind, which only a full heartbeat finds.
      if (reply.revision === this.#cleanRevision) return reply;
    }
    const requests = this.#fullRequests;
    const reply = await this.#fullHeartbeatBudget.spend(() => store.cluster.heartbeat(clock.now()));
    // This answer may be older than a request that came while it was under way.
    this.#cleanRevision = reply.orphans.length === 0 && requests === this.#fullRequests ? reply.revision : undefined;
    return reply;
  }

  /** Another host drops this host's followers if it takes this host for dead. */
  #hasLostFollowers(plan: Plan): boolean {
    if (!this.dependencies.isWorker || this.#followersCheckedIn === this.#clusterState) return false;
    if (lacksFollowers(plan, this.#clusterState)) return true;
    this.#followersCheckedIn = this.#clusterState;
    return false;
  }

  async #publish(plan: Plan): Promise<void> {
    const { isWorker, isStandby } = this.dependencies;
    const standby = isStandby();
    this.#adopt(
      await publish(this.runtime, isWorker ? plan : null, standby, this.#clusterState, this.#published?.plan),
    );
    this.#published = { plan, standby };
  }

  /**
   * Leases the runs of dead hosts to this host, and returns whether there were any. A host that has the job knows its
   * hooks and its retries, so other hosts step in only if no such host is alive.
   */
  async #takeOver({ joined, orphans, revision }: Heartbeat, plan: Plan): Promise<boolean> {
    const { store, clock, runs } = this.runtime;
    const { isWorker, takesOver, tokens } = this.dependencies;
    const isOurs = ({ job }: RunRow): boolean =>
      (isWorker && plan.jobs.get(job)?.enabled) || !this.#clusterState.otherHostsWith(job).some(({ alive }) => alive);
    const ours = joined && takesOver() ? orphans.filter(isOurs) : [];
    if (ours.length === 0) return false;
    const token = tokens.next("takeover");
    // If their host joins again meanwhile, the revision changes, and it keeps its runs.
    for (const batch of batchesOf(ours, () => 0))
      await tryUpdateRuns(store.queue, batch, (run) => ({ ...run, holder: runs.hostId, token }), clock.now(), revision);
    return true;
  }

  async #closeOrphans(orphans: readonly RunRow[]): Promise<void> {
    const { store } = this.runtime;
    for (let start = 0; start < orphans.length; start += orphansInBatch) {
      const batch = orphans.slice(start, start + orphansInBatch);
      const runs = await store.history.runs({ ids: batch.map(({ id }) => id), limit: batch.length });
      const states = await store.jobs.states(batch.map(({ job }) => job));
      for (const { id, token, job } of batch) {
        const run = runs.find((each) => each.id === id && each.token === token);
        if (run)
          this.dependencies.containment.closeOrphan(run, states.find((each) => each.job === job)?.state ?? undefined);
      }
    }
  }

  /**
   * After a step back, brings forward the runs that were queued under the later clock. At startup there is no offset to
   * compare with, so only runs queued over a minute ahead move: earlier hosts' clocks were never exactly in sync.
   */
  async #followClockSteps({ lead }: Heartbeat): Promise<void> {
    const { store, clock } = this.runtime;
    const latest = clock.now() + lead;
    const offset = latest - clock.elapsed();
    const before = this.#clockOffset;
    if (before === undefined) await store.queue.setClockBack(latest + MINUTE);
    else if (offset <= before - minClockStep) await store.queue.setClockBack(latest);
    this.#clockOffset = offset;
    if (before === undefined || Math.abs(offset - before) >= minClockStep) this.dependencies.onClockStep();
  }

  #adopt(clusterState: ClusterState): void {
    const { runtime } = this;
    const before = this.#clusterState;
    runtime.applyStoredJobs(clusterState.added);
    this.#clusterState = clusterState;
    const gone = [...before.otherManifests].filter(
      ([host, { jobs }]) => jobs.size > 0 && !clusterState.manifests.has(host),
    );
    void recordEvents(
      runtime,
      thisHost(runtime),
      gone.map(([host]) => hostLeft(host, "died")),
    );
    const warnings = this.dependencies.isWorker ? findLimitConflicts(runtime.plan, clusterState) : [];
    if (warnings[0] && warnings[0].message !== this.#limitWarnings[0]?.message)
      runtime.log.write("warn", warnings[0].message);
    this.#limitWarnings = warnings;
    this.dependencies.onClusterState(before);
  }
}
