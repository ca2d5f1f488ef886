// Shares the free slots among the jobs and tenants that `LaneOrder` offers, and writes that as the takes and permits of
// one claim. The takes ask for more than the slots in all, because the host does not know how many runs each lane has.
// The store serves them in order until the slots are gone, so the order of the takes is what decides who starts.

import { type Claim, type ClaimResult, type PermitUse, roomOf, type Take } from "../../store/claim.js";
import { byQueuePosition } from "../../store/partitions.js";
import type { NamedPermit } from "../admission/permits.js";
import type { Contender, KnownLane } from "./lane-order.js";

/** Tenants take turns run by run. With more slots than this they take a few runs at a turn, to keep the claim short. */
const maxTurns = 32;

export class ClaimPlan {
  readonly takes: Take[] = [];
  readonly permits: NamedPermit[] = [];
  /** In the order of `lanesOf(claim)`. */
  readonly lanes: KnownLane[] = [];
  /** For each take, the lanes that it names. */
  readonly #lanesOfTakes: KnownLane[][] = [];
  readonly #permitIndexes = new Map<string, number>();
  /** For the lanes of each tenant, the index of their latest take, and how many more runs their permits could allow. */
  readonly #asked = new Map<KnownLane[], { take: number; left: number }>();

  /**
   * Within a priority, each job that has nothing running on this host gets one run before any job gets more, so that a
   * burst cannot starve the schedules.
   */
  constructor(
    private readonly slots: number,
    contenders: Iterable<Contender>,
    isRunning: (job: string) => boolean,
  ) {
    const idleJobs = new Set<string>();
    let samePriority: Contender[] = [];
    for (const contender of contenders) {
      if (contender.priority !== samePriority[0]?.priority) {
        for (const each of samePriority) this.#askForAll(each);
        samePriority = [];
      }
      samePriority.push(contender);
      if (isRunning(contender.job) || idleJobs.has(contender.job)) continue;
      this.#ask(contender.tenants[0] as KnownLane[], 1);
      // The jobs that were not reached may be idle too, so no job gets more before they have been asked.
      if (idleJobs.add(contender.job).size === slots) return;
    }
    for (const each of samePriority) this.#askForAll(each);
  }

  firstLaneOf(take: number): KnownLane {
    return this.#lanesOfTakes[take]?.[0] as KnownLane;
  }

  indexOf({ id }: NamedPermit): number {
    return this.#permitIndexes.get(id) as number;
  }

  /** For each permit, how many runs the claim has started under it. */
  started({ counts }: ClaimResult): number[] {
    const started = this.permits.map(() => 0);
    for (const [take, count] of counts.entries())
      for (const permit of (this.takes[take] as Take).permits) (started[permit] as number) += count;
    return started;
  }

  /** The lanes whose takes got no run at all, although the claim had slots left for them. */
  lanesThatGotNothing({ claimed, counts }: ClaimResult): Set<KnownLane> {
    if (claimed.length >= this.slots) return new Set();
    // The store stops early once its answer has reached the byte limit of a batch, and `counts` then leaves out the takes
    // that were not tried. If nothing was claimed, every take counts as tried, so that the host does not ask again at once.
    const reached = claimed.length > 0 ? this.#lanesOfTakes.slice(0, counts.length) : this.#lanesOfTakes;
    const served = new Set(reached.filter((_, take) => counts[take]));
    return new Set(reached.filter((lanes) => !served.has(lanes)).flat());
  }

  /** For each permit, how many more runs it had room for after the claim. */
  roomLeft({ permits, now }: Claim, result: ClaimResult): number[] {
    const started = this.started(result);
    return permits.map(
      (permit, index) => roomOf(permit, result.permits[index] as PermitUse, now) - (started[index] as number),
    );
  }

  #askForAll({ tenants }: Contender): void {
    const { slots } = this;
    if (tenants.length > 1) {
      const step = Math.ceil(slots / Math.max(tenants.length, maxTurns));
      // An idle job's first tenant has had its first turn already.
      const first = this.#asked.has(tenants[0] as KnownLane[]) ? 1 : 0;
      for (let turn = first; turn < Math.max(slots / step, tenants.length); turn++)
        this.#ask(tenants[turn % tenants.length] as KnownLane[], step);
    }
    // Whatever the tenants with few runs leave goes to the others, and not to a lower priority.
    for (const lanes of tenants) this.#ask(lanes, slots);
  }

  #ask(lanes: KnownLane[], max: number): void {
    const first = lanes[0] as KnownLane;
    const earlier = this.#asked.get(lanes);
    const left = earlier?.left ?? first.permits.reduce((lowest, { cap }) => Math.min(lowest, cap), this.slots);
    if (left <= 0) return;
    const previous = earlier && (this.takes[earlier.take] as Take);
    if (previous && previous === this.takes.at(-1)) previous.max += max;
    else {
      if (!previous) for (const lane of lanes) this.lanes.push(lane);
      this.#lanesOfTakes.push(lanes);
      this.takes.push({
        partitions: previous?.partitions ?? lanes.map(({ partition }) => partition),
        tenant: first.tenant,
        max,
        permits: previous?.permits ?? first.permits.map((permit) => this.#add(permit)),
        continues: earlier?.take ?? null,
        // A limit keeps its runs in order, so its takes must not pass a run that another host has just put back.
        from:
          first.known.terms.limits.length > 0
            ? null
            : lanes.map(({ from }) => from).reduce((a, b) => (byQueuePosition(a, b) < 0 ? a : b)),
      });
    }
    this.#asked.set(lanes, { take: this.takes.length - 1, left: left - max });
  }

  #add(permit: NamedPermit): number {
    const index = this.#permitIndexes.get(permit.id) ?? this.permits.push(permit) - 1;
    this.#permitIndexes.set(permit.id, index);
    return index;
  }
}
