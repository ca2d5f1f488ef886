import { cronParser } from "../libraries.js";
import { ScheduleError } from "../timing.js";
import type { Warning } from "../warning.js";
import { indexOfName, MONTH_NAMES, WEEKDAY_NAMES } from "../words.js";

export interface FieldKind {
  readonly name: string;
  readonly min: number;
  readonly max: number;
  /** The number of values before the field comes round again. */
  readonly cycle: number;
  /** Respells an item that this dialect reads otherwise than cron-parser does. */
  readonly respell?: (item: Item) => Item;
  /** The names of `min` and up. */
  readonly names?: readonly string[];
  /** The field of cron-parser that reads it. It has none for years. */
  readonly peer?: (typeof PEER_FIELDS)[number];
}

/** `first-last/step`. With no `first` it is `*`. */
interface Item {
  first: string | undefined;
  last: string | undefined;
  step: string | undefined;
}

const PEER_FIELDS = ["second", "minute", "hour", "dayOfMonth", "month", "dayOfWeek"] as const;

const WEEKDAY = { name: "weekday", min: 0, max: 7, cycle: 7, names: WEEKDAY_NAMES, peer: "dayOfWeek" } as const;

/** Spring steps through the week from Monday. */
const SPRING_WEEKDAY: FieldKind = {
  ...WEEKDAY,
  respell: (item) => (item.first ? item : { ...item, first: "MON", last: "7" }),
};

/** Quartz's week is 1 to 7, and ends on Saturday. */
const QUARTZ_WEEKDAY: FieldKind = {
  ...WEEKDAY,
  min: 1,
  respell({ first, last, step }) {
    const named = (text: string): string => WEEKDAY_NAMES[parseValue(text, QUARTZ_WEEKDAY) - 1] as string;
    return { first: named(first ?? "SUN"), last: last || step || !first ? named(last ?? "SAT") : undefined, step };
  },
};

export const FIELDS = {
  second: { name: "second", min: 0, max: 59, cycle: 60, peer: "second" },
  minute: { name: "minute", min: 0, max: 59, cycle: 60, peer: "minute" },
  hour: { name: "hour", min: 0, max: 23, cycle: 24, peer: "hour" },
  day: { name: "day", min: 1, max: 31, cycle: 31, peer: "dayOfMonth" },
  month: { name: "month", min: 1, max: 12, cycle: 12, names: MONTH_NAMES, peer: "month" },
  year: { name: "year", min: 1970, max: 2199, cycle: 230 },
  weekday: { Unix: WEEKDAY, Spring: SPRING_WEEKDAY, Quartz: QUARTZ_WEEKDAY },
} as const;

/**
 * The ascending values of a list of `*`, `5`, `MON-FRI`, `22-2` and `0/15`. Sunday is 0 in every dialect. Doubts are
 * added to `warnings`.
 */
export function expandItems(texts: readonly string[], kind: FieldKind, warnings: Warning[]): number[] {
  // One at a time, since cron-parser refuses a list whose items overlap.
  const values = texts.flatMap((text) => {
    const item = readItem(text, kind, warnings);
    return byCronParser(kind.respell?.(item) ?? item, kind) ?? roundTheCycle(item, text, kind);
  });
  return [...new Set(kind.peer === "dayOfWeek" ? values.map((day) => day % 7) : values)].sort((a, b) => a - b);
}

function readItem(text: string, kind: FieldKind, warnings: Warning[]): Item {
  const match = /^(?:\*?|(\d+|[A-Z]+)(?:-(\d+|[A-Z]+))?)(?:\/(\d+))?$/.exec(text);
  if (!match || text === "") throw unreadable(text, kind);
  const [, first, last, step] = match;
  if (Number(step) === 0) throw new ScheduleError(`the ${kind.name}'s step must be 1 or more, not 0.`);
  if (Number(step) > kind.cycle) {
    const message = `the ${kind.name} starts again after ${kind.cycle} values, so ${text} matches only the first. For a longer interval, use Every.`;
    warnings.push({ code: "ambiguous", message });
  }
  return { first, last, step };
}

/** Nothing where it has no such field, or refuses the item. */
function byCronParser({ first = "*", last, step }: Item, { peer, names = [] }: FieldKind): number[] | undefined {
  // It knows a name by three letters, and has letters of its own that no dialect here has.
  const ends = (last ? [first, last] : [first]).map((end) =>
    /^[\d*]/.test(end) ? end : names[indexOfName(end, names)]?.slice(0, 3),
  );
  if (!peer || ends.includes(undefined)) return undefined;
  const item = ends.join("-") + (step ? `/${step}` : "");
  try {
    const expression = PEER_FIELDS.map((field) => (field === peer ? item : "1")).join(" ");
    return cronParser().CronExpressionParser.parse(expression).fields[peer].values.map(Number);
  } catch {
    return undefined;
  }
}

/** Years, and ranges that wrap: hours 22-4/3 are 22, 1 and 4. For any other item it names the mistake. */
function roundTheCycle({ first, last, step }: Item, text: string, kind: FieldKind): number[] {
  const from = first === undefined ? kind.min : parseValue(first, kind);
  const to = last ? parseValue(last, kind) : first && !step ? from : kind.max;
  if (from > to && !kind.peer) throw new ScheduleError(`the years must be in order: ${to}-${from}, not ${text}.`);
  if (from <= to && kind.peer) throw unreadable(text, kind);
  const values: number[] = [];
  const base = kind.peer === "dayOfWeek" ? 0 : kind.min;
  for (let value = from; value <= (from > to ? to + kind.cycle : to); value += Number(step ?? 1))
    values.push(base + ((value - kind.min) % kind.cycle));
  return values;
}

export function parseValue(text: string, kind: FieldKind): number {
  const index = indexOfName(text, kind.names ?? []);
  if (index >= 0) return kind.min + index;
  const value = Number(text);
  if (/^\d+$/.test(text) && value >= kind.min && value <= kind.max) return value;
  throw new ScheduleError(`the ${kind.name} must be ${rangeOf(kind)}, not ${text}.`);
}

function unreadable(item: string, kind: FieldKind): ScheduleError {
  if (item === "") return new ScheduleError(`the ${kind.name} has a comma with no value beside it.`);
  if (item.includes("?"))
    return new ScheduleError(`? must stand alone, for the day or the weekday; write * for the ${kind.name}.`);
  return new ScheduleError(`the ${kind.name} must be ${rangeOf(kind)}, *, a range, a step or a list, not ${item}.`);
}

function rangeOf({ min, max, names }: FieldKind): string {
  const short = names?.map((name) => name.slice(0, 3).toUpperCase());
  return `${min}-${max}${short ? ` or ${short[0]}-${short.at(-1)}` : ""}`;
}
