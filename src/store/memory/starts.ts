// The memory store's record of recent starts, from which it counts rates.

import type { PermitUse } from "../claim.js";
import type { RateMark } from "../queue-store.js";

interface RateStart {
  number: number;
  at: number;
  /** The end of the longest window that applied at the start. If the window grows later, the start still expires then. */
  expiresAt: number;
}

/** The latest starts of each permit, oldest first. */
export class RateStarts {
  readonly byPermit = new Map<string, RateStart[]>();
  #sweepAtSize = 0;

  use(permit: string, cap: number, window: number, now: number): PermitUse {
    const starts = this.byPermit.get(permit) ?? [];
    const lastStart = starts.at(-1)?.number ?? 0;
    const oldest = starts.find(
      ({ number, at, expiresAt }) => number > lastStart - cap && at > now - window && expiresAt > now,
    );
    if (!oldest) return { used: 0, resetsIn: window, lastStart };
    return {
      used: lastStart - oldest.number + 1,
      resetsIn: Math.min(oldest.at + window, oldest.expiresAt) - now,
      lastStart,
    };
  }

  add(permit: string, count: number, at: number, window: number): void {
    if (count === 0) return;
    const starts = this.byPermit.get(permit) ?? [];
    const last = starts.at(-1)?.number ?? 0;
    while ((starts[0]?.expiresAt ?? Infinity) <= at) starts.shift();
    for (let number = last + 1; number <= last + count; number++) starts.push({ number, at, expiresAt: at + window });
    this.byPermit.set(permit, starts);
    if (this.byPermit.size > this.#sweepAtSize) this.sweep(at);
  }

  delayStarts({ permit, first }: RateMark, now: number): void {
    for (const start of this.byPermit.get(permit) ?? [])
      if (start.number >= first && start.at < now) moveTo(start, now);
  }

  setClockBack(to: number): void {
    for (const starts of this.byPermit.values()) for (const start of starts) if (start.at > to) moveTo(start, to);
  }

  hasExpired(now: number): boolean {
    return [...this.byPermit.values()].some((starts) => (starts.at(-1) as RateStart).expiresAt <= now);
  }

  /** Forgets the permits whose starts have all expired. */
  sweep(now: number): void {
    for (const [permit, starts] of this.byPermit)
      if ((starts.at(-1) as RateStart).expiresAt <= now) this.byPermit.delete(permit);
    this.#sweepAtSize = 2 * this.byPermit.size;
  }
}

/** Moves a start to another time, and keeps the length of its window. */
function moveTo(start: RateStart, at: number): void {
  start.expiresAt += at - start.at;
  start.at = at;
}
