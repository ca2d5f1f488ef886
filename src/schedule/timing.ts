import type { Warning } from "./warning.js";
import type { Zone } from "./zone.js";

export interface Schedule {
  /** The first fire time later than `after`, or null when none is left. */
  next(after: Date): Date | null;
  /** The schedule in words. */
  describe?(): string;
}

/** A set of times at which a trigger does not fire. */
export interface Calendar {
  excludes(time: Date): boolean;
  /** For an excluded time: when the exclusion ends, or null for never. It lets a schedule jump instead of stepping. */
  nextIncluded?(time: Date): Date | null;
}

export type CronDialect = "Auto" | "Quartz" | "Spring" | "Unix";

/** The trigger keys that decide when it fires, as they are written in settings. */
export interface TimingSettings {
  Schedule?: string | Schedule;
  Every?: string;
  Between?: string;
  Days?: string | readonly string[];
  FixedDelay?: string;
  TimeZoneId?: string;
  CronDialect?: CronDialect;
  StartAt?: string;
  EndAt?: string;
  StartDelay?: string;
  RepeatCount?: number;
}

/** Where a trigger stands when it is first seen. */
export interface Beginning {
  /** The starting point that intervals are counted from. A durable store keeps it. */
  anchor: number;
  /** The first fire is `next(position, anchor)`. */
  position: number;
}

/** A compiled schedule. Times are epoch milliseconds. It holds no position, so many triggers can share one. */
export interface Timing {
  readonly kind: "repeating" | "once" | "fixedDelay" | "start" | "stop" | "manual";
  /** The schedule as written, on one line. */
  readonly text: string;
  readonly zone: Zone;
  /** The dialect that a cron expression was read in. */
  readonly dialect: Exclude<CronDialect, "Auto"> | "AWS" | undefined;
  /** Equal for settings that mean the same times, in every release: stores keep its hash. */
  readonly identity: string;
  /** RepeatCount + 1, or Infinity. The caller counts; with a StartAt, `next` also ends after as many times. */
  readonly maxFires: number;
  /** The time between fires, where it never varies. */
  readonly step: number | undefined;
  readonly warnings: readonly Warning[];
  /** An edit never fires at once and ignores StartDelay. */
  begin(seenAt: number, edited: boolean): Beginning;
  /**
   * The first fire time later than `after`. For a fixed delay, `after` is the end of the last run,
   * or the beginning's position before the first.
   */
  next(after: number, anchor: number): number | null;
  /** The same, as if it had no calendar. */
  withoutCalendar(): Timing;
  describe(): string;
}

/** A mistake in a schedule, zone, duration or calendar. */
export class ScheduleError extends Error {
  override readonly name = "ScheduleError";

  /** @param setting The key at fault, such as `EndAt`, where there are several to choose from. */
  constructor(
    message: string,
    readonly setting?: string,
  ) {
    super(message);
  }
}
