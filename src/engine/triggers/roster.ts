import type { JobDefinition, Plan, TriggerDefinition } from "../../model/plan.js";
import { type Course, type TriggerRow, triggerId } from "../../store/rows.js";
import type { Rules } from "../cluster/rules.js";
import type { Runtime } from "../runtime.js";
import { configured, LiveJob, LiveTrigger, runTimeTrigger } from "./live-job.js";
import { News } from "./news.js";
import { type Change, rewrite } from "./rewrite.js";
import type { Timetable } from "./timetable.js";
import { blankRow, courseOf, isForgotten, type TriggerEvent } from "./trigger.js";

/** The jobs and triggers in force on this host. It brings them, and their rows, in line with each new plan. */
export class Roster {
  readonly jobs = new Map<string, LiveJob>();
  /** Jobs whose triggers have yet to be matched with the store. They stay here until that has worked. */
  readonly #unsettled = new Set<string>();
  /** The triggers that an edit has taken away, by id, until then. */
  readonly #leaving = new Map<string, LiveTrigger>();
  readonly #news: News;
  #starting = true;

  constructor(
    private readonly runtime: Runtime,
    private readonly timetable: Timetable,
  ) {
    this.#news = new News(runtime.listeners);
  }

  async apply(plan: Plan, seenAt: number, rules: Rules): Promise<void> {
    for (const [id, job] of this.jobs) {
      if (plan.jobs.has(id)) continue;
      for (const trigger of job.triggers.values()) this.#retire(trigger);
      this.jobs.delete(id);
      this.#news.ofJob("jobRemoved", job.definition);
    }
    for (const definition of plan.jobs.values()) this.#update(definition, seenAt);
    if (this.#unsettled.size > 0) await this.#settle(seenAt, rules);
    this.#news.tell();
    this.#starting = false;
  }

  /** Takes in triggers that some host has added, changed or removed at run time. */
  async announce(rows: readonly TriggerRow[]): Promise<void> {
    const now = this.runtime.clock.now();
    const entrants = new Map<LiveTrigger, Change>();
    for (const row of rows) {
      const job = this.jobs.get(row.job);
      const known = job?.triggers.get(row.id);
      if (!job?.definition.enabled || known?.source === null) continue;
      if (known?.owns(row) && (known.local || known.row.version >= row.version)) continue;
      if (known) this.#drop(known);
      const trigger = runTimeTrigger(job, row, this.runtime);
      if (trigger) entrants.set(trigger, { row, events: (latest) => entering(trigger, latest, now, () => true) });
    }
    await rewrite([...entrants.values()], this.runtime);
    for (const [trigger, { row }] of entrants) this.#admit(trigger, row, now);
    this.#news.tell();
  }

  /** Marks the definitions of these jobs that other hosts have left behind, or have taken up again. */
  async tend(jobs: readonly string[], rules: Rules): Promise<void> {
    const at = this.runtime.clock.now();
    const changes = (await this.runtime.store.triggers({ jobs })).map((row): Change => {
      const own = this.jobs.get(row.job)?.triggers.get(row.id);
      const isKept = (fingerprint: string): boolean =>
        (own?.definition.fingerprint === fingerprint && !own.local) || rules.keeps(row, fingerprint, false);
      return { row, events: () => [{ type: "tended", at, isKept, drops: false }] };
    });
    await rewrite(changes, this.runtime);
  }

  /** Keeps the triggers whose schedule is unchanged, and retires the others. */
  #update(definition: JobDefinition, now: number): void {
    const job = this.jobs.get(definition.id);
    if (!job) {
      this.jobs.set(definition.id, new LiveJob(definition, now));
      this.#unsettled.add(definition.id);
      if (!this.#starting) this.#news.ofJob("jobAdded", definition);
      return;
    }
    const before = job.definition;
    job.definition = definition;
    if (before.source !== definition.source) this.#news.ofJob("jobReplaced", definition);
    const same = definition.enabled && before.everyHost === definition.everyHost;
    for (const trigger of job.triggers.values()) {
      const { row, source } = trigger;
      const next =
        source === null
          ? configured(definition, row.id)
          : same && runTimeTrigger(job, { ...row, source }, this.runtime)?.definition;
      if (same && next && next.fingerprint === trigger.definition.fingerprint) this.#redefine(trigger, next, now);
      else this.#retire(trigger);
    }
    const isComplete = before.enabled && definition.triggers.every(({ name }) => job.trigger(name));
    if (definition.enabled && !isComplete) this.#unsettled.add(definition.id);
  }

  #redefine(trigger: LiveTrigger, definition: TriggerDefinition, now: number): void {
    const unchanged = trigger.definition.timing === definition.timing && trigger.fault === null;
    trigger.definition = definition;
    if (unchanged) return;
    const wasDue = (trigger.nextAt ?? Infinity) <= now;
    const wasStopped = trigger.fault !== null;
    trigger.fault = null;
    trigger.adopt(trigger.row);
    // Editing never fires a job. What a stopped trigger has missed is for Misfire.
    if (!wasDue && !wasStopped && (trigger.nextAt ?? Infinity) <= now)
      this.timetable.amend(trigger, { type: "freed", rhythm: trigger, at: now });
    this.timetable.arm(trigger);
  }

  #drop(trigger: LiveTrigger): void {
    this.timetable.drop(trigger);
    this.#news.ofTrigger("triggerRemoved", trigger);
  }

  #retire(trigger: LiveTrigger): void {
    this.#drop(trigger);
    this.#unsettled.add(trigger.row.job);
    if (!trigger.local) this.#leaving.set(trigger.row.id, trigger);
  }

  async #settle(at: number, rules: Rules): Promise<void> {
    const rows = new Map(
      (await this.runtime.store.triggers({ jobs: [...this.#unsettled] })).map((row) => [row.id, row]),
    );
    const entrants = this.#entrants(rows);
    for (const { row, local } of entrants.values())
      if (!local && !rows.has(row.id)) rows.set(row.id, blankRow(row.job, row.name));
    const changes = Array.from(rows.values(), (row): Change => {
      const [entrant, firer] = [entrants.get(row.id), this.#leaving.get(row.id)];
      return { row, firer, events: (latest) => this.#settling(latest, entrant, firer, at, rules) };
    });
    const written = await rewrite(changes, this.runtime);
    for (const { runs, change } of written) if (change.firer) this.timetable.report(change.firer.job.definition, runs);
    for (const { row } of changes) rows.set(row.id, row);
    for (const [id, trigger] of entrants) this.#admit(trigger, rows.get(id), at);
    this.#unsettled.clear();
    this.#leaving.clear();
  }

  /** The triggers that the unsettled jobs should have and do not, by id. */
  #entrants(rows: ReadonlyMap<string, TriggerRow>): Map<string, LiveTrigger> {
    const entrants = new Map<string, LiveTrigger>();
    for (const id of this.#unsettled) {
      const job = this.jobs.get(id);
      if (!job?.definition.enabled) continue;
      for (const definition of job.definition.triggers)
        if (!job.trigger(definition.name))
          entrants.set(triggerId(id, definition.name), new LiveTrigger(job, definition, null));
    }
    for (const row of rows.values()) {
      const job = this.jobs.get(row.job);
      const trigger = job?.definition.enabled && !job.triggers.has(row.id) && runTimeTrigger(job, row, this.runtime);
      if (trigger) entrants.set(row.id, trigger);
    }
    return entrants;
  }

  /** A definition ends only when no live host has it. It carries on after a restart, or if another host kept it. */
  #settling(
    row: TriggerRow,
    entrant: LiveTrigger | undefined,
    leaving: LiveTrigger | undefined,
    at: number,
    rules: Rules,
  ): TriggerEvent[] {
    const own = entrant ?? this.jobs.get(row.job)?.triggers.get(row.id);
    const isKept = (fingerprint: string): boolean =>
      (own?.definition.fingerprint === fingerprint && !own.local) || rules.keeps(row, fingerprint, true);
    const resumes = (course: Course): boolean =>
      this.#starting || row.source !== null
        ? !isForgotten(course, at)
        : course.since >= at - 1 || (course.leftAt === undefined && rules.keeps(row, course.fingerprint, true));
    const retires = leaving?.owns(row) && courseOf(row, leaving) && !isKept(leaving.definition.fingerprint);
    return [
      ...(leaving && retires ? [{ type: "retired", rhythm: leaving, at } as const] : []),
      ...(entrant ? entering(entrant, row, at, resumes) : []),
      { type: "tended", at, isKept, drops: true },
    ];
  }

  #admit(trigger: LiveTrigger, row: TriggerRow | undefined, now: number): void {
    if (row && !trigger.owns(row)) return;
    if (trigger.local || !row) trigger.enterLocally(undefined, now);
    else trigger.adopt(row);
    if (this.#starting && (trigger.nextAt ?? Infinity) <= now) trigger.heldBy = "downtime";
    trigger.job.triggers.set(trigger.row.id, trigger);
    if (!this.#starting) this.#news.ofTrigger("triggerAdded", trigger);
    this.timetable.arm(trigger);
    const { course, definition, job } = trigger;
    if (
      definition.timing.kind === "once" &&
      trigger.nextAt === null &&
      (course?.since ?? -Infinity) >= now - 1 &&
      course?.count === 0
    ) {
      const message = `The trigger ${definition.name} is set for a time that has passed, so it will not fire.`;
      this.runtime.log.write("warn", message, { job: job.definition.key });
    }
  }
}

const entering = (
  trigger: LiveTrigger,
  row: TriggerRow,
  at: number,
  resumes: (course: Course) => boolean,
): TriggerEvent[] =>
  trigger.local || !trigger.owns(row)
    ? []
    : [{ type: "entered", rhythm: trigger, at, source: trigger.source, resumes }];
