import type { Timing } from "./timing.js";
import type { Warning } from "./warning.js";

/** The bare times of a schedule, before bounds, counts and calendars. */
export interface Series {
  readonly kind: Timing["kind"];
  readonly dialect?: Timing["dialect"];
  readonly warnings?: readonly Warning[];
  /** Whether the times are counted from `origin`. */
  readonly anchored?: boolean;
  /** The time between fires, where it never varies. */
  readonly step?: number;
  next(after: number, origin: number): number | null;
  /** Stores keep a hash of this, so a change in its form restarts every trigger in every deployment. */
  identity(): string;
  describe(): string;
}
