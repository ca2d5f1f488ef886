import { awsArgument } from "../aws.js";
import { type CronDialect, ScheduleError } from "../timing.js";
import { DAY, SECOND } from "../units.js";
import type { Warning } from "../warning.js";
import { type Dates, parseDates } from "./dates.js";
import type { Dialect } from "./day-fields.js";
import { firstSecond, parseTimeField, type Times } from "./times.js";

/** A cron expression, read: the wall times that it matches, in no zone. */
export interface Pattern extends Times {
  readonly dates: Dates;
  readonly dialect: Dialect | "AWS";
  /** True for times of day that must be neither lost nor doubled; false for a rhythm. */
  readonly clockTime: boolean;
  readonly warnings: readonly Warning[];
}

const LAYOUTS: Record<Dialect, { counts: number[]; fields: string }> = {
  Unix: { counts: [5], fields: "minute hour day month weekday" },
  Spring: { counts: [6], fields: "second minute hour day month weekday" },
  Quartz: { counts: [6, 7], fields: "second minute hour day month weekday" },
};

/** @param text With single spaces between its fields. */
export function parsePattern(text: string, wanted: CronDialect): Pattern {
  const count = countFields(text);
  const aws = text.endsWith(")") ? awsArgument("cron", text) : undefined;
  if (aws !== undefined) return awsPattern(aws, text);
  if (count === 6 && AWS_FIELDS.test(text)) {
    if (wanted === "Auto") return awsPattern(text, text);
    throw new ScheduleError(
      `"${text}" has ? where AWS has it, but CronDialect is ${wanted}. For AWS's, write cron(${text}).`,
    );
  }
  const dialect = wanted === "Auto" ? detectDialect(count, text) : wanted;
  const layout = LAYOUTS[dialect];
  try {
    if (!layout.counts.includes(count)) {
      throw new ScheduleError(
        `a ${dialect} expression has ${layout.counts.join(" or ")} fields, not ${count}. Mend it, or change CronDialect.`,
      );
    }
    return readFields(text, dialect, wanted === "Auto");
  } catch (error) {
    if (!(error instanceof ScheduleError)) throw error;
    const year = dialect === "Quartz" && count > 6 ? " year" : "";
    throw new ScheduleError(`"${text}": ${error.message} Fields are: ${layout.fields}${year}.`);
  }
}

/** A ? in the third or fifth of six fields would be an hour or a month in any other dialect. */
const AWS_FIELDS = /^(?:[^ ?]+ ){2}(?:\? [^ ?]+ \S+|[^ ?]+ [^ ?]+ \?) [^ ?]+$/;

/** AWS's fields are Quartz's, less the second and with the year. */
function awsPattern(fields: string, text: string): Pattern {
  try {
    const count = countFields(fields);
    if (count !== 6) throw new ScheduleError(`an AWS expression has 6 fields, not ${count}.`);
    return { ...readFields(`0 ${fields}`, "Quartz", false, text), dialect: "AWS" };
  } catch (error) {
    if (!(error instanceof ScheduleError)) throw error;
    const message = error.message.replace(/^Quartz/, "AWS");
    throw new ScheduleError(`"${text}": ${message} AWS's fields are: minute hour day month weekday year.`);
  }
}

const countFields = (text: string): number => text.split(" ").length;

function detectDialect(count: number, text: string): Dialect {
  if (count === 5) return "Unix";
  if (count === 6) return text.includes("?") ? "Quartz" : "Spring";
  if (count === 7) return "Quartz";
  throw new ScheduleError(
    `"${text}": a cron expression has 5, 6 or 7 fields, not ${count}. ` +
      "Fields are: [second] minute hour day month weekday [year].",
  );
}

function readFields(text: string, dialect: Dialect, guessed: boolean, written = text): Pattern {
  const [seconds = "", minutes = "", hours = "", ...days] = (dialect === "Unix" ? `0 ${text}` : text).split(" ");
  const second = parseTimeField(seconds, "second");
  const minute = parseTimeField(minutes, "minute");
  const hour = parseTimeField(hours, "hour");
  const dates = parseDates(days.join(" "), dialect);
  const warnings = [second.warnings, minute.warnings, hour.warnings, guessed ? dates.warningsIfGuessed : dates.warnings]
    .flat()
    .map(({ code, message }) => ({ code, message: `"${written}": ${message}` }));
  const clockTime = minute.literal && hour.literal && !hour.full;
  return { second, minute, hour, dates, dialect, clockTime, warnings };
}

/** The first matching wall time from `from` on, or null. */
export function firstMatch(pattern: Pattern, from: number): number | null {
  const start = Math.ceil(from / SECOND) * SECOND;
  const today = Math.floor(start / DAY);
  const laterToday = firstSecond(pattern, (start - today * DAY) / SECOND);
  const day = pattern.dates.firstDay(laterToday < 0 ? today + 1 : today);
  if (day === null) return null;
  return day * DAY + (day === today ? laterToday : firstSecond(pattern, 0)) * SECOND;
}
