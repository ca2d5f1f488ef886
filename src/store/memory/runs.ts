import { isFailure } from "../../model/run-state.js";
import { byPlace, type Head, lastMainLine, lineOf } from "../lines.js";
import type { RunRow } from "../rows.js";
import { isOver, isUnstarted, next, type RunEvent, shelved } from "../run.js";
import type { RunQuery } from "../store.js";
import { matches } from "./matches.js";
import { SortedRuns } from "./sorted-runs.js";

/** One job's runs, in the order that they came to each place. */
interface JobRuns {
  waiting: Map<string, RunRow>;
  held: Map<string, RunRow>;
  failures: Map<string, RunRow>;
  others: Map<string, RunRow>;
}

const keyOf = (run: RunRow): string => `${run.job}:${run.idempotencyKey}`;

/** Every run, and the indexes that a database would keep of them. */
export class Runs {
  readonly byJob = new Map<string, JobRuns>();
  readonly #byId = new Map<string, RunRow>();
  readonly #idsByKey = new Map<string, string>();
  /** The unstarted runs that have a `replaceKey`, by job and key. */
  readonly #replaceable = new Map<string, Set<string>>();
  readonly #lines = new Map<string, SortedRuns>();
  readonly #byWork = new Map<string, Set<RunRow>>();
  /** The lines of the runs that have been set aside. */
  readonly #asides = new Map<string, string>();
  #seq = 0;

  get(id: string): RunRow | undefined {
    return this.#byId.get(id);
  }

  /** The run with this id, or with this job and idempotency key. */
  twinOf(run: RunRow): RunRow | undefined {
    return (
      this.get(run.id) ?? (run.idempotencyKey === null ? undefined : this.get(this.#idsByKey.get(keyOf(run)) ?? ""))
    );
  }

  replacedBy({ job, replaceKey }: RunRow): string[] {
    return replaceKey === null ? [] : [...(this.#replaceable.get(`${job}:${replaceKey}`) ?? [])];
  }

  add(run: RunRow): RunRow {
    if (run.idempotencyKey !== null) this.#idsByKey.set(keyOf(run), run.id);
    return this.#file({ ...run, seq: ++this.#seq });
  }

  apply(run: RunRow, event: RunEvent): RunRow {
    const changed = next(run, event);
    if (changed === run) return run;
    const aside = this.#asides.get(run.id);
    this.#unfile(run);
    if (aside !== undefined && changed.state === "Scheduled") this.#asides.set(run.id, aside);
    return this.#file(changed);
  }

  /** Puts another row in a run's place. */
  replace(run: RunRow): void {
    this.#unfile(this.get(run.id) as RunRow);
    this.#file(run);
  }

  moveTo(line: string, run: RunRow): void {
    this.#unfile(run);
    this.#asides.set(run.id, line);
    this.#file(run);
  }

  delete(run: RunRow): void {
    this.#unfile(run);
    this.#byId.delete(run.id);
    if (run.idempotencyKey !== null) this.#idsByKey.delete(keyOf(run));
    if (Object.values(this.byJob.get(run.job) as JobRuns).every((runs) => runs.size === 0)) this.byJob.delete(run.job);
  }

  all(place: keyof JobRuns): RunRow[] {
    return [...this.byJob.values()].flatMap((runs) => [...runs[place].values()]);
  }

  heldOf(jobs: readonly string[]): RunRow[] {
    return jobs.flatMap((job) => [...(this.byJob.get(job)?.held.values() ?? [])]);
  }

  waitingOf(job: string, work: string): RunRow[] {
    return [...(this.#byWork.get(`${job}:${work}`) ?? [])];
  }

  front(line: string, now: number, count: number): RunRow[] {
    return (this.#lines.get(line)?.front(count) ?? []).filter((run) => run.dueAt <= now);
  }

  head(line: string): Head | null {
    const first = this.#lines.get(line)?.first;
    return first ? { line, dueAt: first.dueAt, seq: first.seq } : null;
  }

  heads(withSides: boolean): Head[] {
    return [...this.#lines.keys()].flatMap((line) =>
      withSides || line < lastMainLine ? (this.head(line) as Head) : [],
    );
  }

  find(query: RunQuery): RunRow[] {
    const { id, ids = id === undefined ? undefined : [id], job, limit } = query;
    const ofJob = (): RunRow[] =>
      Object.values(this.byJob.get(job as string) ?? {}).flatMap((runs) => [...(runs as JobRuns["held"]).values()]);
    const candidates = ids
      ? ids.flatMap((each) => this.get(each) ?? [])
      : job !== undefined
        ? ofJob()
        : this.#byId.values();
    return [...candidates]
      .filter((run) => matches(run, query))
      .sort((a, b) => byPlace(b, a))
      .slice(0, limit);
  }

  #placeOf(run: RunRow): Map<string, RunRow> {
    let runs = this.byJob.get(run.job);
    if (!runs) {
      runs = { waiting: new Map(), held: new Map(), failures: new Map(), others: new Map() };
      this.byJob.set(run.job, runs);
    }
    if (run.token !== null) return runs.held;
    return run.state === "Scheduled" ? runs.waiting : isFailure(run.state) ? runs.failures : runs.others;
  }

  #file(given: RunRow): RunRow {
    const run = isOver(given) ? shelved(given) : given;
    this.#byId.set(run.id, run);
    this.#placeOf(run).set(run.id, run);
    if (run.token !== null || run.state !== "Scheduled") return run;
    const name = this.#asides.get(run.id) ?? lineOf(run);
    const line = this.#lines.get(name) ?? new SortedRuns();
    this.#lines.set(name, line);
    line.add(run);
    enter(this.#byWork, `${run.job}:${run.work}`, run);
    if (run.replaceKey !== null && isUnstarted(run)) enter(this.#replaceable, `${run.job}:${run.replaceKey}`, run.id);
    return run;
  }

  #unfile(run: RunRow): void {
    this.#placeOf(run).delete(run.id);
    if (run.token !== null || run.state !== "Scheduled") return;
    const name = this.#asides.get(run.id) ?? lineOf(run);
    const line = this.#lines.get(name) as SortedRuns;
    line.delete(run);
    if (!line.first) this.#lines.delete(name);
    this.#asides.delete(run.id);
    leave(this.#byWork, `${run.job}:${run.work}`, run);
    if (run.replaceKey !== null) leave(this.#replaceable, `${run.job}:${run.replaceKey}`, run.id);
  }
}

function enter<Item>(index: Map<string, Set<Item>>, key: string, item: Item): void {
  index.set(key, (index.get(key) ?? new Set<Item>()).add(item));
}

function leave<Item>(index: Map<string, Set<Item>>, key: string, item: Item): void {
  const items = index.get(key);
  if (items?.delete(item) && items.size === 0) index.delete(key);
}
