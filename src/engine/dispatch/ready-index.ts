// This host's picture of the queue: which lanes may have a run to start, and in which order to ask for them. The
// dispatcher plans each claim from it, and feeds it the store's answers. Everything here is a hint. A claim corrects
// what is wrong, and a scan finds what other processes have added, so a wrong hint can delay a run but never lose one.
//
// One index serves one `Admission`. When the settings or the cluster state change, the dispatcher builds a new index.

import { type Claim, type ClaimResult, lanesOf, type Peek, type Permit, type PermitUse } from "../../store/claim.js";
import { endOfCoolDown } from "../../store/cool-downs.js";
import { byQueuePosition, type LaneHead, parsePartition, type QueuePosition } from "../../store/partitions.js";
import type { PartitionSummary } from "../../store/queue-store.js";
import type { RunRow } from "../../store/rows.js";
import type { Admission } from "../admission/admission.js";
import type { Clock } from "../clock.js";
import { TimerHeap } from "../timer-heap.js";
import { ClaimPlan } from "./claim-plan.js";
import { type KnownLane, type KnownPartition, LaneOrder } from "./lane-order.js";

/** How many milliseconds a lane is left alone after another host's claim has locked its first run. */
const contentionDelay = 5;
/** How many tenants one peek asks for. */
const peekSize = 250;
/** After listing a partition's tenants, this many milliseconds pass for each tenant before they are listed again. */
const restPerTenant = 0.2;
const maxStages = 1000;

/** A claim that is under way. */
export interface PlannedClaim {
  plan: ClaimPlan;
  stages: Claim["stages"];
  peeks: Peek[];
  /** From `ReadyIndex.stamp`. */
  sentAt: number;
}

export class ReadyIndex {
  /** Null for a partition that this host may not start. */
  readonly #partitions = new Map<string, KnownPartition | null>();
  readonly #order: LaneOrder;
  /** Each partition waits here until its `nextScheduled` run is due. */
  readonly #timers = new TimerHeap<KnownPartition>();
  readonly #toStage = new Set<KnownPartition>();
  /** The partitions whose tenants are being listed, a page with each claim. */
  readonly #toPeek = new Set<KnownPartition>();
  #stamps = 0;
  #cleanUpAtSize = 100;

  constructor(
    readonly admission: Admission,
    private readonly clock: Clock,
  ) {
    this.#order = new LaneOrder(admission, clock);
  }

  /** When a claim may next have something to do. */
  get dueAt(): number {
    if (this.#toStage.size > 0 || this.#peekable().length > 0) return -Infinity;
    return Math.min(this.#order.dueAt, this.#timers.earliest ?? Infinity);
  }

  /** When a run that is already due may next be able to start, as when a rate has room again. */
  get nextStartAt(): number {
    return this.#order.dueAt;
  }

  /** The lanes whose runs need a new tenant before they can start. */
  get lanesLackingKeys(): LaneHead[] {
    return this.#order.lanesLackingKeys;
  }

  /**
   * Call this before each question to the store, and pass the value back with the answer. The answer cannot know of a
   * run that was noted after it, and must not make the index forget that run.
   */
  stamp(): number {
    return ++this.#stamps;
  }

  /** @param isReady False unless the run is known to be `ready`. It may then have to be staged first. */
  noteRun(head: LaneHead, isReady: boolean): void {
    const partition = this.#partition(head.partition);
    if (!partition) return;
    partition.notedAt = this.stamp();
    if (!isReady) this.#expect(partition, head);
    if (isReady || head.dueAt <= this.clock.now()) this.#lower(partition, head).notedAt = partition.notedAt;
  }

  /** This run's permits are about to be free. */
  noteReleased(run: RunRow): void {
    this.#order.unblockFor(run);
  }

  /** Runs may have ended on other hosts. */
  unblockAll(): void {
    this.#order.unblockAll();
  }

  /** The runs at the front of this lane have been given new tenants. `head` is what is left of the lane. */
  noteReassigned({ partition, tenant }: LaneHead, head: QueuePosition | null, sentAt: number): void {
    this.#learn(this.#partition(partition), tenant, head, sentAt);
    this.#order.unblockAfterReassignment();
  }

  applyScan(summaries: readonly PartitionSummary[], sentAt: number): void {
    const found = new Set(summaries.map(({ partition }) => partition));
    for (const [name, partition] of this.#partitions)
      if (partition && !found.has(name) && partition.notedAt < sentAt) {
        for (const lane of partition.lanes.values()) this.#order.remove(lane);
        this.#learnScheduled(partition, null, sentAt);
      }
    for (const { partition: name, firstLane, hasMoreLanes, nextScheduled } of summaries) {
      const partition = this.#partition(name);
      if (!partition) continue;
      this.#learnScheduled(partition, nextScheduled, sentAt);
      if (!firstLane) continue;
      const peeks = hasMoreLanes && !this.#toPeek.has(partition) && partition.restsUntil <= this.clock.elapsed();
      if (peeks) {
        partition.peeking = { after: firstLane.tenant, found: 0, isSent: false };
        this.#toPeek.add(partition);
      }
      // The first tenant by name need not have the oldest run, so it waits until the next tenants are known too.
      if (peeks || partition.peeking.first) partition.peeking.first = firstLane;
      else this.#learn(partition, firstLane.tenant, firstLane, sentAt);
    }
    this.unblockAll();
  }

  planClaim(slots: number, isRunning: (job: string) => boolean): PlannedClaim {
    const now = this.clock.now();
    for (const partition of this.#timers.take(now)) {
      this.#toStage.add(partition);
      // The stage comes before the takes, so the same claim can start the run.
      this.#lower(partition, partition.nextScheduled as LaneHead);
    }
    const stages = [];
    for (const partition of this.#toStage) {
      this.#toStage.delete(partition);
      // A limit keeps its runs in order, so its stages and takes do not skip what this host has yet to hear of.
      const from = partition.terms.limits.length === 0 ? (partition.nextScheduled?.dueAt ?? null) : null;
      if (stages.push({ partition: partition.name, from }) === maxStages) break;
    }
    const peekable = this.#peekable();
    // A partition whose lanes are not known may hold the runs that should go first, so this claim only lists them.
    const onlyPeeks = peekable.some(
      ({ peeking, lanes, wasPeeked }) => peeking.first && (!wasPeeked || lanes.size === 0),
    );
    const peeks = peekable.map(({ name, peeking }) => {
      peeking.isSent = true;
      return { partition: name, after: peeking.after, count: peekSize };
    });
    return {
      plan: new ClaimPlan(slots, onlyPeeks ? [] : this.#order.contenders(slots, now), isRunning),
      stages,
      peeks,
      sentAt: this.stamp(),
    };
  }

  /** The store has not served this claim, so its stages and peeks must be sent again. */
  cancelClaim({ stages, peeks }: PlannedClaim): void {
    for (const { partition } of stages) this.#ifKnown(partition, (known) => this.#toStage.add(known));
    for (const { partition } of peeks)
      this.#ifKnown(partition, ({ peeking }) => Object.assign(peeking, { isSent: false }));
  }

  /** @param trustsCounts False if this host released permits in another call, which this claim may not have seen. */
  applyResult(
    { plan, stages, peeks, sentAt }: PlannedClaim,
    claim: Claim,
    result: ClaimResult,
    trustsCounts: boolean,
  ): void {
    for (const head of result.staged) this.#ifKnown(head.partition, (partition) => this.#lower(partition, head));
    for (const [index, { partition }] of stages.entries())
      this.#ifKnown(partition, (known) => this.#learnScheduled(known, result.nextScheduled[index] ?? null, sentAt));
    for (const [index, count] of result.counts.entries()) if (count > 0) this.#order.noteStart(plan.firstLaneOf(index));

    const [room, started] = [plan.roomLeft(claim, result), plan.started(result)];
    const gotNothing = plan.lanesThatGotNothing(result);
    for (const [index, { partition, tenant }] of lanesOf(claim).entries()) {
      const asked = plan.lanes[index] as KnownLane;
      const lane = this.#learn(this.#partitions.get(partition), tenant, result.heads[index] ?? null, sentAt);
      if (!lane) continue;
      this.#order.noteAsked(lane);
      const full = lane.permits.filter((permit) => (room[plan.indexOf(permit)] as number) <= 0);
      for (const permit of full) {
        const at = plan.indexOf(permit);
        const use = result.permits[at] as PermitUse;
        const resetsIn = timeUntilRoom(claim.permits[at] as Permit, use, started[at] as number, claim.now);
        if (resetsIn !== null || trustsCounts) this.#order.block(permit, resetsIn);
      }
      // The lane had permits and slots, and still begins with the same run. Another host's claim must have locked that run.
      const isLocked = full.length === 0 && gotNothing.has(asked) && lane.seq === asked.seq;
      if (isLocked) this.#order.postpone(lane, contentionDelay);
    }
    // The other call's answer may be older than this one, and must not remove the lanes that have just been staged.
    for (const head of result.staged)
      this.#ifKnown(head.partition, (partition) => {
        const lane = partition.lanes.get(head.tenant);
        if (lane) partition.notedAt = lane.notedAt = this.stamp();
      });
    for (const [index, { partition }] of peeks.entries())
      this.#ifKnown(partition, (known) => this.#applyPeek(known, result.peeked[index] ?? [], sentAt));
  }

  #applyPeek(partition: KnownPartition, heads: readonly LaneHead[], sentAt: number): void {
    if (partition.peeking.first) this.#lower(partition, partition.peeking.first);
    for (const head of heads) this.#learn(partition, head.tenant, head, sentAt);
    partition.wasPeeked = true;
    const found = partition.peeking.found + heads.length;
    partition.peeking = { after: heads.at(-1)?.tenant ?? "", found, isSent: false };
    if (heads.length === peekSize) return;
    this.#toPeek.delete(partition);
    partition.restsUntil = found < peekSize ? -Infinity : this.clock.elapsed() + found * restPerTenant;
  }

  /** A partition with a million tenants is listed only as fast as its tenants get their turns. */
  #peekable(): KnownPartition[] {
    if (this.#toPeek.size === 0) return [];
    return [...this.#toPeek]
      .filter(({ peeking, unaskedLanes }) => !peeking.isSent && unaskedLanes < 4 * peekSize)
      .slice(0, 20);
  }

  /** Takes the store's word for where a lane begins, unless an earlier run has been noted since the question. */
  #learn(
    partition: KnownPartition | null | undefined,
    tenant: string,
    head: QueuePosition | null,
    sentAt: number,
  ): KnownLane | undefined {
    if (!partition) return undefined;
    const known = partition.lanes.get(tenant);
    if (known && known.notedAt > sentAt)
      return head
        ? this.#lower(partition, { partition: partition.name, tenant, dueAt: head.dueAt, seq: head.seq })
        : known;
    if (!head) return known && void this.#order.remove(known);
    return known && byQueuePosition(known, head) === 0 ? known : this.#order.put(partition, tenant, head);
  }

  /** The lane has a run at this position, or before it. */
  #lower(partition: KnownPartition, head: LaneHead): KnownLane {
    const known = partition.lanes.get(head.tenant);
    const lane = known && known.dueAt <= head.dueAt ? known : this.#order.put(partition, head.tenant, head);
    // `from` is sent to the store as JSON, so it must not carry any other field of `head`.
    if (byQueuePosition(head, lane.from) < 0) lane.from = { dueAt: head.dueAt, seq: head.seq };
    return lane;
  }

  #expect(partition: KnownPartition, head: LaneHead): void {
    if (partition.nextScheduled && partition.nextScheduled.dueAt <= head.dueAt) return;
    partition.nextScheduled = head;
    this.#timers.set(partition, head.dueAt);
  }

  #learnScheduled(partition: KnownPartition, head: LaneHead | null, sentAt: number): void {
    const noted = partition.notedAt > sentAt ? partition.nextScheduled : null;
    partition.nextScheduled = null;
    this.#timers.set(partition, null);
    for (const each of [head, noted]) if (each) this.#expect(partition, each);
  }

  #ifKnown(name: string, use: (partition: KnownPartition) => unknown): void {
    const partition = this.#partitions.get(name);
    if (partition) use(partition);
  }

  #partition(name: string): KnownPartition | null {
    let partition = this.#partitions.get(name);
    if (partition !== undefined) return partition;
    if (this.#partitions.size >= this.#cleanUpAtSize) this.#forgetEmptyPartitions();
    const parsed = parsePartition(name);
    const terms = this.admission.termsFor(parsed);
    partition = terms ? this.#order.newPartition(name, parsed, terms) : null;
    this.#partitions.set(name, partition);
    return partition;
  }

  /** An empty partition is kept for a while, because its trigger is likely to fire again. */
  #forgetEmptyPartitions(): void {
    for (const [name, partition] of this.#partitions) {
      if (partition && (partition.lanes.size > 0 || partition.nextScheduled || this.#toPeek.has(partition))) continue;
      if (partition) this.#order.forgetPartition(partition);
      this.#partitions.delete(name);
    }
    this.#cleanUpAtSize = Math.max(100, 2 * this.#partitions.size, 2 * this.admission.plan.jobs.size);
  }
}

/**
 * For a permit that has no room left, how long that lasts. Null if it lasts until a run ends or the outbox is applied.
 * @param started How many runs the claim has started under the permit.
 */
function timeUntilRoom({ cap }: Permit, use: PermitUse, started: number, now: number): number | null {
  const end = use.coolDown ? endOfCoolDown(use.coolDown, now) : null;
  if (end !== null) return end - now;
  return use.used + started >= cap ? use.resetsIn : null;
}
