// A trigger's state machine. A trigger has a course for each of its definitions that some host has in force.
//
//   (none) ──entered──▶ going ──due──▶ going, or finished when no time is left
//                        │ ▲  └─due──▶ awaiting ──rested──▶ going       a fixed delay
//                        │ └─entered, tended─┐
//                        ├──tended──▶ left ──┴──a day──▶ (none)         no live host has it
//                        ├──ended──▶ ended                              by EndTriggerError
//                        └──retired, removed──▶ (none)
//
// Every instant that a course passes comes out as one `Fire`, unless another course has fired it.
import type { Overlap, TriggerDefinition } from "../../model/plan.js";
import { DAY } from "../../schedule/units.js";
import { type Course, type TriggerRow, triggerId } from "../../store/rows.js";
import { type Backlog, catchUpLimit, onBacklog } from "./misfire.js";

/** A definition, and its times. */
export interface Rhythm {
  readonly definition: TriggerDefinition;
  after(time: number, anchor: number): number | null;
}

export type TriggerEvent =
  /** A host takes the definition up. `resumes` says whether a course that it already has carries on. */
  | { type: "entered"; rhythm: Rhythm; at: number; source: string | null; resumes(course: Course): boolean }
  /** The host that has this course finds that others have dropped it. */
  | { type: "restored"; course: Course }
  /** Hosts have come or gone. A course that nobody keeps is dropped, or else marked as left. */
  | { type: "tended"; at: number; isKept(fingerprint: string): boolean; drops: boolean }
  | { type: "due"; rhythm: Rhythm; at: number; threshold: number; overlap: Overlap; heldBy: Backlog["heldBy"] }
  | { type: "awaits"; runId: string }
  | { type: "rested"; runId: string; at: number }
  /** An edit of its calendar has freed times that are past. */
  | { type: "freed"; rhythm: Rhythm; at: number }
  /** No host's clock has reached its position. `settled` says that the clock has been steady for a while. */
  | { type: "clockSetBack"; rhythm: Rhythm; at: number; settled: boolean }
  | { type: "ended"; rhythm: Rhythm }
  | { type: "retired"; rhythm: Rhythm; at: number }
  | { type: "removed"; at: number };

/** An instant, or a span of them, and what becomes of it. */
export interface Fire {
  time: number;
  /** A catch-up is never dropped for an overlap. The last three get a record in place of a run. */
  fate: "run" | "catchUp" | "misfired" | "overtaken" | "retired";
  /** The record stands for every instant up to `until`. Past a thousand they are not counted. */
  span?: { until: number; count: number | null };
}

export interface Transition {
  /** The row that was given, if nothing has changed. */
  row: TriggerRow;
  fires: Fire[];
  /** The first instant that `Misfire` has decided about. */
  missedAt?: number;
}

/** For how long a host may be away, and its own definition still carry on. */
const longestAbsence = DAY;
/** How many instants are remembered for a course that lags behind another. */
const mostFired = 200;
/** How many dropped courses are remembered. */
const mostDropped = 4;
/** Up to this many missed fires get a record each. More share one. */
const recordedSingly = 10;

export const blankRow = (job: string, name: string): TriggerRow => ({
  id: triggerId(job, name),
  job,
  name,
  version: 0,
  source: null,
  removedAt: null,
  awaiting: null,
  progress: { courses: [], latest: 0, previousAt: null, fired: [] },
});

export const courseOf = ({ progress }: TriggerRow, { definition }: Rhythm): Course | undefined =>
  progress.courses.find(({ fingerprint }) => fingerprint === definition.fingerprint);

export const isForgotten = ({ leftAt }: Course, now: number): boolean =>
  leftAt !== undefined && now - leftAt > longestAbsence;

/** When it fires next. */
export function nextOf(row: TriggerRow, rhythm: Rhythm, course = courseOf(row, rhythm)): number | null {
  const { kind, maxFires } = rhythm.definition.timing;
  if (!course || course.ended || course.count >= maxFires) return null;
  if (kind !== "fixedDelay") return rhythm.after(course.position, course.anchor);
  return row.awaiting === null ? rhythm.after(Math.max(course.position, row.progress.latest), course.anchor) : null;
}

export function next(row: TriggerRow, event: TriggerEvent): Transition {
  const only = (changed: TriggerRow): Transition => ({ row: changed, fires: [] });
  const { progress } = row;
  switch (event.type) {
    case "entered":
      return only(enter(row, event));
    case "restored": {
      const isLater = ({ fingerprint, position }: Course): boolean =>
        fingerprint === event.course.fingerprint && position > event.course.position;
      const course = { ...(progress.dropped?.find(isLater) ?? event.course), leftAt: undefined };
      const overtakenAt = progress.latest > course.position ? progress.latest : undefined;
      return only(withCourses(row, [...progress.courses, { ...course, overtakenAt }]));
    }
    case "tended":
      return only(tend(row, event));
    case "awaits":
      return only({ ...row, awaiting: event.runId });
    case "rested":
      if (row.awaiting !== event.runId) return only(row);
      return only({ ...row, awaiting: null, progress: { ...progress, latest: Math.max(progress.latest, event.at) } });
    case "removed":
      return only(row.removedAt === null ? withCourses({ ...row, removedAt: event.at, awaiting: null }, []) : row);
  }
  const { rhythm } = event;
  const course = courseOf(row, rhythm);
  if (!course) return only(row);
  switch (event.type) {
    case "due":
      return fire(row, course, event);
    case "freed":
      return only(withCourse(row, rhythm, { ...course, position: Math.max(course.position, event.at) }));
    case "clockSetBack":
      return only(setBack(row, course, event));
    case "ended":
      return only(withCourse(row, rhythm, { ...course, ended: true }));
    case "retired": {
      const { due, open, newest, cut } = backlogOf(row, course, rhythm, event.at, true);
      const fires = records(open, "retired", cut ? newest : null);
      const passed = { position: newest, fires, firedElsewhere: due.length - open.length };
      const caughtUp = due.length > 0 ? advance(row, course, event, passed) : row;
      return { row: without(caughtUp, [courseOf(caughtUp, rhythm) as Course], event.at), fires };
    }
  }
}

type Event<Type> = Extract<TriggerEvent, { type: Type }>;

function enter(row: TriggerRow, { rhythm, at, source, resumes }: Event<"entered">): TriggerRow {
  const { name, timing, fingerprint } = rhythm.definition;
  const existed = row.version > 0 && row.removedAt === null;
  const isSame = existed && row.source === source;
  const known = isSame ? courseOf(row, rhythm) : undefined;
  if (known && resumes(known)) {
    const dueAt = nextOf(row, rhythm);
    if (known.leftAt === undefined && known.overtakenAt === undefined) return row;
    const overtakenAt = (dueAt ?? Infinity) <= (known.overtakenAt ?? -Infinity) ? known.overtakenAt : undefined;
    return withCourse(row, rhythm, { ...known, leftAt: undefined, overtakenAt });
  }
  const { anchor, position: since } = timing.begin(at, existed);
  // A position far ahead comes from a clock that was wrong.
  const latest = existed && row.progress.latest < at + DAY ? row.progress.latest : 0;
  const courses = isSame ? row.progress.courses.filter((other) => other !== known) : [];
  const awaiting = courses.length > 0 ? row.awaiting : null;
  return withCourse(
    { ...row, name, source, removedAt: null, awaiting, progress: { ...row.progress, courses, latest } },
    rhythm,
    {
      fingerprint,
      anchor,
      since,
      count: 0,
      position: Math.max(since, latest),
      dueAt: null,
    },
  );
}

function tend(row: TriggerRow, { at, isKept, drops }: Event<"tended">): TriggerRow {
  const before = row.progress.courses;
  const unkept = before.filter(({ fingerprint }) => !isKept(fingerprint));
  const courses = before.map((course) => {
    if (!unkept.includes(course)) return course.leftAt === undefined ? course : { ...course, leftAt: undefined };
    return drops || course.leftAt !== undefined ? course : { ...course, leftAt: at };
  });
  const marked = courses.every((course, index) => course === before[index]) ? row : withCourses(row, courses);
  return drops && unkept.length > 0 ? without(marked, unkept, at) : marked;
}

function without(row: TriggerRow, going: readonly Course[], at: number): TriggerRow {
  const { courses, dropped = [] } = row.progress;
  const progress = {
    ...row.progress,
    courses: courses.filter((course) => !going.includes(course)),
    dropped: [...going.map((course) => ({ ...course, leftAt: at })), ...dropped].slice(0, mostDropped),
  };
  return { ...row, progress };
}

function fire(row: TriggerRow, course: Course, event: Event<"due">): Transition {
  const { rhythm, at, threshold, overlap, heldBy } = event;
  const { overtakenAt = -Infinity } = course;
  const isOvertaken = (nextOf(row, rhythm, course) ?? Infinity) <= overtakenAt;
  const limit = isOvertaken ? Math.min(at, overtakenAt) : at;
  const whole = backlogOf(row, course, rhythm, limit, false);
  const oldest = at - (whole.open[0] ?? at);
  const backlog = { oldest, newest: at - whole.newest, several: whole.open.length > 1, heldBy };
  const choice = isOvertaken ? "overtaken" : onBacklog(rhythm.definition.misfire, overlap, threshold, backlog);
  const left = firesLeft(course, rhythm);
  // A last fire has no later one to stand in for it.
  const isLast = choice === "newest" && left === 1 && rhythm.definition.misfire === "FireOnce";
  const runsOut = (choice === "late" || choice === "all" || isLast) && whole.due.length > left;
  const { due, open, newest, cut } = runsOut ? backlogOf(row, course, rhythm, limit, true) : whole;
  const [first] = open;
  if (due.length === 0) return { row, fires: [] };
  const moved = (position: number, fires: Fire[], missedAt?: number): Transition => ({
    row: advance(row, course, event, { position, fires, firedElsewhere: due.length - open.length }),
    fires,
    missedAt,
  });
  const runs = (times: number[], fate: Fire["fate"]): Fire[] => times.map((time) => ({ time, fate }));
  if (first === undefined) return moved(due.at(-1) as number, []);

  const until = cut ? newest : null;
  switch (choice) {
    case "overtaken":
      return moved(newest, [{ time: first, fate: "overtaken", span: { until: newest, count: null } }]);
    case "late":
      return moved(due.at(-1) as number, runs(open, "run"));
    case "all": {
      const rest = cut ? [...open.slice(catchUpLimit), newest].slice(0, 1) : [];
      return moved(
        newest,
        [...runs(open.slice(0, catchUpLimit), "catchUp"), ...records(rest, "misfired", until)],
        first,
      );
    }
    case "newest": {
      const missed = open.filter((time) => time !== newest);
      const last = row.progress.fired.includes(newest) ? [] : runs([newest], "run");
      return moved(newest, [...records(missed, "misfired", until), ...last], first);
    }
    case "none":
      return moved(newest, records(open, "misfired", until), first);
  }
}

const firesLeft = ({ count }: Course, { definition }: Rhythm): number => definition.timing.maxFires - count;

/**
 * The instants up to `limit`, and those of them that no course has fired. With `cut` there are more than are listed.
 * @param eachRuns A missed fire does not count against `RepeatCount`, so only then do the open ones use it up.
 */
function backlogOf(
  row: TriggerRow,
  course: Course,
  rhythm: Rhythm,
  limit: number,
  eachRuns: boolean,
): { due: number[]; open: number[]; newest: number; cut: boolean } {
  const { fired } = row.progress;
  const most = rhythm.definition.timing.kind === "fixedDelay" ? 1 : catchUpLimit + 1;
  const due: number[] = [];
  let left = firesLeft(course, rhythm);
  for (
    let time = nextOf(row, rhythm, course);
    time !== null && time <= limit;
    time = rhythm.after(time, course.anchor)
  ) {
    if (eachRuns || fired.includes(time)) left--;
    if (due.push(time) === most || left === 0) break;
  }
  const cut = due.length > catchUpLimit;
  const last = due.at(-1) as number;
  const open = fired.length === 0 ? due : due.filter((time) => !fired.includes(time));
  return { due, open, newest: cut ? lastUpTo(rhythm, course.anchor, last, limit) : last, cut };
}

/** The last instant up to `limit`, found by halving from a known one: a year of seconds is too many to walk. */
export function lastUpTo(rhythm: Rhythm, anchor: number, known: number, limit: number): number {
  let [low, high] = [known, limit];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    const time = rhythm.after(middle, anchor);
    if (time !== null && time <= limit) low = time;
    else high = middle;
  }
  return low;
}

/** @param until The last instant, where the list stops short of it. */
function records(times: number[], fate: Fire["fate"], until: number | null): Fire[] {
  const [time] = times;
  if (time === undefined || (until === null && times.length <= recordedSingly))
    return times.map((each) => ({ time: each, fate }));
  return [
    { time, fate, span: { until: until ?? (times.at(-1) as number), count: until === null ? times.length : null } },
  ];
}

export const runs = ({ fate }: Fire): boolean => fate === "run" || fate === "catchUp";

/** Moves a course on. */
function advance(
  row: TriggerRow,
  course: Course,
  { rhythm, at }: Event<"due" | "retired">,
  { position, fires, firedElsewhere }: { position: number; fires: Fire[]; firedElsewhere: number },
): TriggerRow {
  const { fingerprint, anchor, since } = course;
  const made = fires.filter(runs);
  const leaps = at - (course.dueAt ?? at) > DAY;
  const leap = leaps
    ? ([course.position, position] as const)
    : position - (course.leap?.[1] ?? 0) < DAY
      ? course.leap
      : undefined;
  const overtakenAt = position < (course.overtakenAt ?? -Infinity) ? course.overtakenAt : undefined;
  const count = course.count + made.length + firedElsewhere;
  const moved = { fingerprint, anchor, since, count, position, dueAt: course.dueAt, leap, overtakenAt };
  const latest = Math.max(row.progress.latest, position);
  const previousAt = made.at(-1)?.time ?? row.progress.previousAt;
  moved.dueAt = rhythm.definition.timing.kind === "fixedDelay" ? null : nextOf(row, rhythm, moved);

  const others = row.progress.courses.filter((other) => other !== course && !isForgotten(other, at));
  const progress = { courses: [moved], latest, previousAt, fired: row.progress.fired };
  // Nearly every trigger has one course, with nobody to remember its instants for. Not trying saves a seventh of a fire.
  const isAlone = others.length === 0 && progress.fired.length === 0 && !row.progress.dropped;
  return {
    ...row,
    awaiting: others.length > 0 ? row.awaiting : null,
    progress: isAlone ? progress : withOthers({ ...row.progress, ...progress }, others, fires, at),
  };
}

type Progress = TriggerRow["progress"];

/** Keeps for the other courses what they must not fire again. */
function withOthers({ dropped, ...progress }: Progress, others: Course[], fires: Fire[], at: number): Progress {
  const all = [...progress.fired, ...fires.flatMap(({ time, span }) => (span ? [] : time))];
  const lags = (other: Course): boolean => all.filter((time) => time >= (other.dueAt ?? Infinity)).length > mostFired;
  const courses = progress.courses.concat(
    others.map((other) =>
      other.overtakenAt !== undefined || lags(other) ? { ...other, overtakenAt: progress.latest } : other,
    ),
  );
  const fired = all.filter((time) =>
    courses.some((each) => each.overtakenAt === undefined && time >= (each.dueAt ?? Infinity)),
  );
  const remembered = dropped?.filter((each) => !isForgotten(each, at));
  return { ...progress, courses, fired, ...(remembered?.length ? { dropped: remembered } : {}) };
}

/**
 * An interval is a matter of elapsed time, so it goes on from now. Times of day do not come twice, so they wait for the
 * clock, unless it is over a day behind: then the clock that took them there was wrong.
 */
function setBack(row: TriggerRow, course: Course, { rhythm, at, settled }: Event<"clockSetBack">): TriggerRow {
  const { kind, step } = rhythm.definition.timing;
  const ahead = (kind === "fixedDelay" ? Math.max(course.position, row.progress.latest) : course.position) - at;
  if (ahead <= 0 || (kind !== "repeating" && kind !== "fixedDelay")) return row;
  const anchor = course.anchor - ahead;
  // With a StartAt its times are fixed, and the one that has just fired must not come again within the same interval.
  const goesOn = step !== undefined && (ahead > step || (rhythm.after(at, anchor) ?? Infinity) - at >= step);
  const wasWrong = ahead > DAY && (settled || (course.leap?.[0] ?? Infinity) <= at);
  if (kind === "repeating" && !goesOn && !wasWrong) return row;
  const isInterval = goesOn || kind === "fixedDelay";
  const fired = [...row.progress.fired.filter((time) => time <= at), ...(isInterval ? [] : [course.position])];
  // Only a series that was anchored under the wrong clock starts afresh.
  const anchored = isInterval ? anchor : course.since > at ? at : course.anchor;
  const since = Math.min(course.since, at);
  const rewound = { ...course, anchor: anchored, since, position: at, leap: undefined, overtakenAt: undefined };
  return withCourse({ ...row, progress: { ...row.progress, latest: at, fired } }, rhythm, rewound);
}

const withCourses = (row: TriggerRow, courses: readonly Course[]): TriggerRow => ({
  ...row,
  progress: { ...row.progress, courses },
});

function withCourse(row: TriggerRow, rhythm: Rhythm, course: Course): TriggerRow {
  const others = row.progress.courses.filter(({ fingerprint }) => fingerprint !== course.fingerprint);
  const dueAt = rhythm.definition.timing.kind === "fixedDelay" ? null : nextOf(row, rhythm, course);
  return withCourses(row, [{ ...course, dueAt }, ...others]);
}
