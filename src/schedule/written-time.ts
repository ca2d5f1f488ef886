// The ways in which people and programs write a date and a time of day. luxon reads a text in one exact format, so
// the text is first cut into its date, clock and offset, and their punctuation is made plain.
import { inEnglish, luxon } from "./libraries.js";
import { indexOfName, MONTH_NAMES, WEEKDAY_NAMES } from "./words.js";

const CLOCK = String.raw`\d\d?(?::\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?| ?[ap]\.?m\.?)|(?<=\d{8}T)\d{4}(?:\d\d)?`;
const OFFSET = String.raw`(?: ?(?<utc>Z|UTC?|GMT))?(?: ?(?<sign>[+-])(?<hours>\d\d?)(?::?(?<minutes>\d\d))?)?`;
/** JavaScript prints the zone's name after the offset, and `date` prints the year there. */
const TAIL = String.raw`(?:(?<=[+-]\d{4}) \(.*\)|(?<year> \d{4}))?`;
const PARTS = new RegExp(`^(?<date>.{6,40}?)(?:(?:T|,? (?:at )?)(?<clock>${CLOCK})${OFFSET}${TAIL})?$`, "i");

const DATES = ["yyyy M d", "yyyy MMM d", "d MMM yyyy", "MMM d yyyy", "d M yyyy", "M d yyyy"];
const CLOCKS = ["H:mm:ss.u", "H:mm:ss", "H:mm", "HHmmss", "HHmm", "h:mm:ss.u a", "h:mm:ss a", "h:mm a", "h a"];

export interface ClockFields {
  year: number;
  month: number;
  day: number;
  hour: number;
  minute: number;
  second: number;
}

/** Nothing here has been checked against the calendar yet. */
export interface WrittenTime extends ClockFields {
  millisecond: number;
  /** With Monday as 1. */
  weekday?: number;
  offset: { sign: 1 | -1; hours: number; minutes: number } | undefined;
}

/** What the text can mean: nothing, one time, or two where the day and the month could be the other way round. */
export function readingsOf(text: string): WrittenTime[] {
  const parts = PARTS.exec(text.trim().replace(/\s+/g, " "))?.groups ?? {};
  const { clock = "0:00", utc, sign, hours = 0, minutes = 0 } = parts;
  const date = `${parts.date}${parts.year ?? ""}`;
  if (!/\d{4}/.test(date)) return [];
  const words = plainDate(date);
  const formats = DATES.map((format) => (/^(sun|mon|tue|wed|thu|fri|sat) /i.test(words) ? `EEE ${format}` : format));
  const [first, swapped] = fieldsOf(words, formats);
  const [time] = fieldsOf(plainClock(clock), CLOCKS);
  if (!first || !time) return [];
  const offset =
    utc || sign ? { sign: sign === "-" ? -1 : 1, hours: Number(hours), minutes: Number(minutes) } : undefined;
  return plausible(first, swapped, /\d\./.test(date)).map(
    (day) => ({ hour: 0, minute: 0, second: 0, millisecond: 0, ...day, ...time, offset }) as WrittenTime,
  );
}

type Fields = Partial<WrittenTime>;

const fieldsOf = (text: string, formats: string[]): Fields[] =>
  formats
    .map((format) => luxon().DateTime.fromFormatExplain(text, format, inEnglish).result as Fields | null)
    .filter((fields): fields is Fields => Object.keys(fields ?? {}).length > 0);

/** `Tuesday, March 2nd, 2027` gives `Tue Mar 2 2027`. */
function plainDate(date: string): string {
  const names = [...MONTH_NAMES, ...WEEKDAY_NAMES];
  // ISO 8601's basic form. Its years are narrowed, so that another number is not taken for it.
  const parted = date.replace(/^((?:19|2[01])\d\d)([01]\d)([0-3]\d)$/, "$1 $2 $3");
  return (parted.replace(/(?<=\d)(st|nd|rd|th)| of /gi, " ").match(/\d+|[a-z]+|^\W|[^-/., 年년月월日일]/gi) ?? [])
    .map((word) => names[indexOfName(word, names)]?.slice(0, 3) ?? word)
    .join(" ");
}

/** luxon takes nine digits of a fraction, and .NET or a database may write more. */
const plainClock = (clock: string): string =>
  clock.replace(/[.,](\d{1,3})\d*/, ".$1").replace(/ ?([ap])\.?m\.?$/i, " $1M");

function plausible(dayFirst: Fields, monthFirst: Fields | undefined, hasDots: boolean): Fields[] {
  const { day = 0, month = 0 } = dayFirst;
  if (!monthFirst || day === month || day > 12) return [dayFirst];
  if (month > 12) return [monthFirst];
  // Wherever dates are written with dots, the day comes first.
  return hasDots || day * month === 0 ? [dayFirst] : [dayFirst, monthFirst];
}
