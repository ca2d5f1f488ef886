import { isFinal } from "../model/run-state.js";
import type { Head } from "../store/lines.js";
import type { RunRow } from "../store/rows.js";
import type { Arrival, Claim, Exchanged } from "../store/store.js";
import type { Admission } from "./admission/admission.js";
import { marginOf } from "./admission/limits.js";
import { Lobby } from "./admission/lobby.js";
import type { Slots } from "./attempts/slots.js";
import type { Tokens } from "./cluster/tokens.js";
import { Ration } from "./ration.js";
import type { Runtime } from "./runtime.js";

export interface Dispatched {
  started: number;
  /** The runs whose end has been recorded. */
  ended: RunRow[];
}

/** Trades with the store: the ends of attempts for runs to start. */
export class Dispatcher {
  #lobby: Lobby | undefined;
  /** Runs that have been stored since the last exchange. One that is under way could not know of them. */
  #arrivals: Arrival[] = [];
  #inDoubt = false;
  readonly #surveys: Ration;
  /** The side lines may be many. */
  readonly #sides: Ration;
  #resending = false;

  /** @param start Starts a claimed run, or gives it back. */
  constructor(
    private readonly runtime: Runtime,
    private readonly slots: Slots,
    private readonly tokens: Tokens,
    private readonly start: (run: RunRow, jobState: string | undefined, admission: Admission) => void,
  ) {
    this.#surveys = new Ration(runtime.clock, 40, 5);
    this.#sides = new Ration(runtime.clock, 50, 0);
  }

  expect(runs: readonly (Arrival & Partial<RunRow>)[]): void {
    for (const run of runs) if ((run.state ?? "Scheduled") === "Scheduled") this.#arrivals.push(run);
  }

  /** Other processes may have added runs, or freed permits. */
  doubt(): void {
    this.#inDoubt = true;
    this.#lobby?.releaseAll();
  }

  /** When there may be a run to start. */
  dueAt(admission: Admission): number {
    if (this.slots.free === 0 || admission.intake === "none") return Infinity;
    return this.#lobby?.admission !== admission || this.#inDoubt || this.#arrivals.length > 0
      ? -Infinity
      : this.#lobby.dueAt;
  }

  /**
   * Gives null if the rules have moved on, and nothing was done.
   * @param claims Whether to claim as well as record.
   */
  async exchange(admission: Admission, claims: boolean): Promise<Dispatched | null> {
    const { store, clock, log } = this.runtime;
    const { slots } = this;
    const wanted = (): number => (claims && admission.intake !== "none" ? slots.free : 0);
    if (this.#lobby?.admission !== admission) this.#lobby = undefined;
    if (wanted() > 0 && this.#needsSurvey) await this.#survey(admission);
    const lobby = this.#lobby;
    const sent = slots.reports.outgoing(admission.rules);
    for (const run of this.#arrivals.splice(0)) lobby?.note(run);
    for (const { report, outcome } of sent) {
      if (outcome.hold) continue;
      lobby?.release(report.run);
      if (outcome.state === "Scheduled")
        lobby?.note({ ...report.run, kind: outcome.kind ?? report.run.kind }, outcome.dueAt);
      for (const follower of outcome.followers) lobby?.note(follower);
      for (const { run } of outcome.joins ?? []) lobby?.note(run);
    }
    const [now, from, limit] = [clock.now(), clock.elapsed(), wanted()];
    const turns = lobby && limit > 0 ? lobby.turns(limit, now, slots.isRunning) : [];
    if (sent.length === 0 && turns.length === 0) return { started: 0, ended: [] };

    const claim = {
      revision: admission.rules.revision,
      token: this.tokens.next("claim"),
      limit,
      turns,
      clock: () => clock.now(),
    };
    const resending = this.#resending;
    this.#resending = true;
    let answer: Exchanged | null;
    try {
      answer = await store.exchange(
        sent.map(({ outcome }) => outcome),
        claim,
        now,
      );
    } catch (error) {
      this.tokens.noteUnanswered(claim.token);
      throw error;
    }
    this.#resending = resending && !answer;
    if (!answer) return null;
    slots.reports.confirm(sent, answer.refused);
    lobby?.update(claim, answer, clock.elapsed() - from);
    // After a lost reply, a refusal may only mean that the first try was recorded.
    for (const id of resending ? [] : answer.refused)
      log.write("warn", `The end of run ${id} was not recorded: another host had taken it over.`);
    await this.#startAll(answer, admission, claim, from);
    const ended = sent.filter(({ outcome }) => isFinal(outcome.state)).map(({ report }) => report.run);
    return { started: answer.claimed.length, ended };
  }

  /** A slow survey gives way to the runs that are known. */
  get #needsSurvey(): boolean {
    if (!this.#lobby) return true;
    if (!this.#inDoubt) return false;
    return this.#surveys.dueIn <= 0 || (this.#arrivals.length === 0 && this.#lobby.dueAt > this.runtime.clock.now());
  }

  async #survey(admission: Admission): Promise<void> {
    const { store, clock } = this.runtime;
    const withSides = !this.#lobby || this.#sides.dueIn <= 0;
    this.#inDoubt = false;
    const read = (): Promise<Head[]> => this.#surveys.spend(() => store.heads(withSides));
    const heads = await (withSides ? this.#sides.spend(read) : read());
    this.#lobby ??= new Lobby(admission, clock);
    this.#lobby.survey(heads, withSides);
  }

  async #startAll(
    { claimed, jobStates, unkeyed, marks }: Exchanged,
    admission: Admission,
    { turns }: Claim,
    from: number,
  ): Promise<void> {
    const { store, clock } = this.runtime;
    const keyed = unkeyed.map((run) => ({ id: run.id, keys: admission.keysOf(run) ?? {} }));
    for (const run of claimed) {
      const keys = admission.termsOf(run.job).pers.length > 0 ? admission.keysOf(run) : null;
      // An edit of the settings' Data has changed its key since it was made, so it has taken the wrong permit.
      if (
        keys &&
        Object.entries(keys).some(([per, key]) => run.keys?.[per] !== key) &&
        admission.plan.jobs.get(run.job)?.enabled
      ) {
        keyed.push({ id: run.id, keys });
        this.slots.giveBack(run);
      } else this.start(run, jobStates.get(run.job), admission);
    }
    if (keyed.length > 0) await store.setKeys(keyed);
    if (marks.length === 0) return;
    const margins = turns.flatMap(({ limits }) =>
      limits.flatMap(({ rates }) => rates.map(({ window }) => marginOf(window))),
    );
    if (clock.elapsed() - from > Math.min(...new Set(margins)) / 2) await store.restamp(marks, clock.now());
  }
}
