// Keeps the lanes that this host knows of in the order in which they get their turns. `ReadyIndex` tells it where each
// lane begins, and `ClaimPlan` takes the first contenders from it. A lane that cannot start a run, because it is not
// due or because one of its permits is used up, is kept out of the order until that changes, and so costs nothing.
//
// The order is: priority; backfills last; the job that has waited longest since its first run came due or since it last
// started a run; within a job, the tenant that has waited longest in the same sense; and then the oldest run.

import TinyQueue from "tinyqueue";
import { byQueuePosition, type LaneHead, type Partition, type QueuePosition } from "../../store/partitions.js";
import type { RunRow } from "../../store/rows.js";
import type { Admission, Terms } from "../admission/admission.js";
import type { NamedPermit } from "../admission/permits.js";
import type { Clock } from "../clock.js";
import { groupBy } from "../group-by.js";
import { type TimerEntry, TimerHeap } from "../timer-heap.js";
import { BlockedLanes } from "./blocked-lanes.js";

export interface KnownPartition extends TimerEntry {
  readonly name: string;
  readonly terms: Terms;
  readonly group: Group;
  /** By tenant. */
  readonly lanes: Map<string, KnownLane>;
  /** How many of the lanes no claim has asked for yet. */
  unaskedLanes: number;
  nextScheduled: LaneHead | null;
  /** When a run was last noted, from `ReadyIndex.stamp`. */
  notedAt: number;
  /** How far the listing of its tenants has got. `first` is the lane that the scan found, until the first page is in. */
  peeking: { first?: LaneHead; after: string; found: number; isSent: boolean };
  /** Whether a page of its tenants has ever come in. */
  wasPeeked: boolean;
  /** The elapsed time before which its tenants are not listed again. */
  restsUntil: number;
}

/** The latest start of a job or a tenant. `number` orders the starts that happen in the same millisecond. */
interface Turn {
  at: number;
  number: number;
}

/** A place in the order. The heaps cannot reorder an item, so a change makes a new item and outdates the old one. */
interface Place extends QueuePosition {
  readonly waitingSince: number;
  readonly turn: Turn | undefined;
}

export interface KnownLane extends LaneHead, Place, TimerEntry {
  readonly known: KnownPartition;
  readonly permits: readonly NamedPermit[];
  /** No run is known to come before this position. `seq` alone may be a guess. */
  from: QueuePosition;
  notedAt: number;
  isUnasked: boolean;
  isCurrent: boolean;
}

/** The due lanes of one job that have the same priority, and are all backfills or all not. */
interface Group {
  readonly name: string;
  readonly job: string;
  readonly priority: number;
  readonly isBackfill: boolean;
  readonly lanes: TinyQueue<KnownLane>;
  readonly tenantTurns: Map<string, Turn>;
  partitions: number;
  place: GroupPlace | undefined;
  isBlocked: boolean;
}

interface GroupPlace extends Place {
  readonly group: Group;
  readonly lane: KnownLane;
}

/** A job that may have runs to start, with the lanes of each of its tenants, in order. */
export interface Contender {
  job: string;
  priority: number;
  tenants: KnownLane[][];
}

/**
 * Even for a single slot, a claim names this many of a job's lanes. The first lane may turn out to begin later than this
 * host thinks, because its first run was cancelled or claimed by another host, or its tenant may be at its limit. The
 * slot then goes to the best of the other lanes, and not to a newer run or a lower priority.
 */
const minLanesPerJob = 8;

const byPlace = (a: Place, b: Place): number =>
  a.waitingSince - b.waitingSince || (a.turn?.number ?? 0) - (b.turn?.number ?? 0) || byQueuePosition(a, b);

const byGroupPlace = (a: GroupPlace, b: GroupPlace): number =>
  b.group.priority - a.group.priority || Number(a.group.isBackfill) - Number(b.group.isBackfill) || byPlace(a, b);

export class LaneOrder {
  readonly #groups = new Map<string, Group>();
  readonly #places = new TinyQueue<GroupPlace>([], byGroupPlace);
  readonly #notDue = new TimerHeap<KnownLane>();
  readonly #blocked = new BlockedLanes<KnownLane | Group>((waiter) =>
    "lanes" in waiter ? this.#placeGroup(Object.assign(waiter, { isBlocked: false })) : this.#enter(waiter),
  );
  readonly #lackingKeys = new Set<KnownLane>();
  /** The lanes that may not pass a lane that lacks keys, since that lane may hold an older run of their tenant. */
  #behindLackingKeys: KnownLane[] = [];
  readonly #jobTurns = new Map<string, Turn>();
  #turns = 0;
  /** Stands in for the `seq` of a run that was just stored, and puts that run behind the known runs of its time. */
  #guessedSeq = 2 ** 52;

  constructor(
    private readonly admission: Admission,
    private readonly clock: Clock,
  ) {}

  /** When a lane may next have a run to start. */
  get dueAt(): number {
    if (this.#places.length > 0) return -Infinity;
    const unblockedIn = Math.ceil(this.#blocked.nextResetAt - this.clock.elapsed());
    return Math.min(this.#notDue.earliest ?? Infinity, this.clock.now() + unblockedIn);
  }

  get lanesLackingKeys(): KnownLane[] {
    return [...this.#lackingKeys];
  }

  newPartition(name: string, { job, priority, kind }: Partition, terms: Terms): KnownPartition {
    const isBackfill = kind === "backfill";
    const groupName = `${job}:${priority}:${isBackfill}:${kind === "closing-hooks"}`;
    const group = this.#groups.get(groupName) ?? {
      ...{ name: groupName, job, priority, isBackfill, partitions: 0, place: undefined, isBlocked: false },
      lanes: new TinyQueue<KnownLane>([], byPlace),
      tenantTurns: new Map(),
    };
    this.#groups.set(groupName, group);
    group.partitions++;
    const peeking = { after: "", found: 0, isSent: false };
    return {
      name,
      terms,
      group,
      lanes: new Map(),
      unaskedLanes: 0,
      nextScheduled: null,
      notedAt: 0,
      peeking,
      wasPeeked: false,
      restsUntil: -Infinity,
      wakeAt: null,
    };
  }

  forgetPartition({ group }: KnownPartition): void {
    if (--group.partitions === 0) this.#groups.delete(group.name);
  }

  /** Adds a lane, or moves it to a new position. A `seq` of 0 means that the store's number is not known. */
  put(known: KnownPartition, tenant: string, { dueAt, seq }: QueuePosition, wakeAt = dueAt): KnownLane {
    const earlier = known.lanes.get(tenant);
    if (earlier) this.#outdate(earlier);
    else known.unaskedLanes++;
    const turn = known.group.tenantTurns.get(tenant);
    const lane: KnownLane = {
      partition: known.name,
      tenant,
      dueAt,
      seq: seq || ++this.#guessedSeq,
      waitingSince: this.#waitingSince(dueAt, turn),
      turn,
      wakeAt: null,
      known,
      permits: earlier?.permits ?? known.terms.permitsFor(tenant),
      from: { dueAt, seq },
      notedAt: earlier?.notedAt ?? 0,
      isUnasked: earlier?.isUnasked ?? true,
      isCurrent: true,
    };
    known.lanes.set(tenant, lane);
    if (wakeAt <= this.clock.now()) this.#enter(lane);
    else this.#notDue.set(lane, wakeAt);
    return lane;
  }

  postpone(lane: KnownLane, delay: number): void {
    this.put(lane.known, lane.tenant, lane, Math.max(lane.dueAt, this.clock.now() + delay)).from = lane.from;
  }

  remove(lane: KnownLane): void {
    this.noteAsked(lane);
    this.#outdate(lane);
    lane.known.lanes.delete(lane.tenant);
    lane.known.group.tenantTurns.delete(lane.tenant);
  }

  noteAsked(lane: KnownLane): void {
    if (lane.isUnasked) lane.known.unaskedLanes--;
    lane.isUnasked = false;
  }

  /** A job and a tenant go to the back with each start, or the age of a backlog would win it every slot and permit. */
  noteStart({ known: { group, terms }, tenant }: KnownLane): void {
    const turn = { at: this.clock.now(), number: ++this.#turns };
    this.#jobTurns.set(group.job, turn);
    if (terms.perIds.length > 0) group.tenantTurns.set(tenant, turn);
  }

  /** @param resetsIn Null if the time is not known, as for a concurrency, which has room again when a run ends. */
  block({ id }: NamedPermit, resetsIn: number | null): void {
    this.#blocked.block(id, resetsIn === null ? null : this.clock.elapsed() + resetsIn);
  }

  unblockFor({ job, tenant }: RunRow): void {
    if (!this.#blocked.hasConcurrencyBlocks) return;
    const terms = this.admission.termsOf(job);
    // A run that got its tenant after it had started may have held the permit of any tenant.
    if (!terms.fits(tenant)) return this.unblockAll();
    for (const { id } of terms.permitsFor(tenant)) this.#blocked.unblock(id);
  }

  unblockAll(): void {
    this.#blocked.unblockConcurrencies();
    this.unblockAfterReassignment();
  }

  unblockAfterReassignment(): void {
    for (const lane of this.#behindLackingKeys.splice(0)) this.#enter(lane);
  }

  /** The jobs in order, with about twice as many lanes in all as there are slots. It leaves the order as it is. */
  *contenders(slots: number, now: number): Generator<Contender> {
    for (const lane of this.#notDue.take(now)) this.#enter(lane);
    this.#blocked.unblockRatesUntil(this.clock.elapsed());
    const asked: Group[] = [];
    try {
      for (let budget = 2 * slots; budget > 0 && this.#places.length > 0; ) {
        const place = this.#places.pop() as GroupPlace;
        const { group } = place;
        if (group.place !== place) continue;
        group.place = undefined;
        group.isBlocked = place.lane.permits.some((permit) => !permit.isKeyed && this.#blocked.wait(group, permit.id));
        if (group.isBlocked) continue;
        const isInPlace = this.#firstLane(group) === place.lane && place.turn === this.#jobTurns.get(group.job);
        if (!isInPlace) {
          this.#placeGroup(group);
          continue;
        }
        const count = Math.min(slots, budget);
        const lanes = this.#firstLanes(group, Math.max(count, minLanesPerJob));
        asked.push(group);
        budget -= Math.min(lanes.length, count);
        const tenants = lanes.length === 1 ? [lanes] : [...groupBy(lanes, ({ tenant }) => tenant).values()];
        yield { job: group.job, priority: group.priority, tenants };
      }
    } finally {
      for (const group of asked) this.#placeGroup(group);
    }
  }

  #firstLanes(group: Group, count: number): KnownLane[] {
    if (group.lanes.length === 1) return [group.lanes.peek() as KnownLane];
    const lanes: KnownLane[] = [];
    while (lanes.length < count && this.#firstLane(group)) lanes.push(group.lanes.pop() as KnownLane);
    for (const lane of lanes) group.lanes.push(lane);
    return lanes;
  }

  /** The group's first lane that may start a run. The lanes before it leave the group until they may. */
  #firstLane({ lanes, tenantTurns }: Group): KnownLane | undefined {
    for (let lane = lanes.peek(); lane; lane = lanes.peek()) {
      if (lane.isCurrent && lane.turn !== tenantTurns.get(lane.tenant)) {
        lanes.pop();
        lanes.push(this.#withCurrentTurn(lane));
      } else if (!lane.isCurrent || this.#mustWait(lane)) lanes.pop();
      else return lane;
    }
    return undefined;
  }

  #withCurrentTurn(lane: KnownLane): KnownLane {
    const turn = lane.known.group.tenantTurns.get(lane.tenant);
    const moved = { ...lane, turn, waitingSince: this.#waitingSince(lane.dueAt, turn) };
    lane.isCurrent = false;
    lane.known.lanes.set(lane.tenant, moved);
    return moved;
  }

  #mustWait(lane: KnownLane): boolean {
    if (lane.tenant === "") return false;
    let mustWait = lane.permits.some((permit) => permit.isKeyed && this.#blocked.wait(lane, permit.id));
    for (const other of mustWait ? [] : this.#lackingKeys)
      if (other.known.group === lane.known.group && byQueuePosition(other, lane) < 0) {
        this.#behindLackingKeys.push(lane);
        mustWait = true;
        break;
      }
    if (mustWait) this.noteAsked(lane);
    return mustWait;
  }

  #enter(lane: KnownLane): void {
    if (!lane.isCurrent) return;
    const { group, terms } = lane.known;
    if (!terms.fits(lane.tenant)) return void this.#lackingKeys.add(lane);
    group.lanes.push(lane);
    if (!group.isBlocked) this.#placeGroup(group);
  }

  #placeGroup(group: Group): void {
    const lane = this.#firstLane(group);
    const turn = this.#jobTurns.get(group.job);
    if (lane === group.place?.lane && turn === group.place?.turn) return;
    const waitingSince = this.#waitingSince(lane?.dueAt ?? 0, turn);
    group.place = lane && { group, lane, dueAt: lane.dueAt, seq: lane.seq, turn, waitingSince };
    if (group.place) this.#places.push(group.place);
  }

  #outdate(lane: KnownLane): void {
    lane.isCurrent = false;
    this.#notDue.set(lane, null);
    if (this.#lackingKeys.size > 0) this.#lackingKeys.delete(lane);
  }

  /** A start that lies in the future, because the clock was set back, counts as having just happened. */
  #waitingSince(dueAt: number, turn: Turn | undefined): number {
    return turn ? Math.max(dueAt, Math.min(turn.at, this.clock.now()) + 1) : dueAt;
  }
}
