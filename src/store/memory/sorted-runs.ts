import { firstIndex } from "../../schedule/first-index.js";
import { byPlace } from "../lines.js";
import type { RunRow } from "../rows.js";

/** The runs of a line in order. Joining at the back and leaving at the front cost the same however long it is. */
export class SortedRuns {
  #runs: RunRow[] = [];
  #gone = 0;

  get first(): RunRow | undefined {
    return this.#runs[this.#gone];
  }

  front(count: number): RunRow[] {
    return this.#runs.slice(this.#gone, this.#gone + count);
  }

  add(run: RunRow): void {
    this.#runs.splice(this.#indexOf(run), 0, run);
  }

  delete(run: RunRow): void {
    if (run !== this.first) this.#runs.splice(this.#indexOf(run), 1);
    else if (2 * ++this.#gone >= this.#runs.length) {
      this.#runs = this.#runs.slice(this.#gone);
      this.#gone = 0;
    }
  }

  #indexOf(run: RunRow): number {
    return firstIndex(this.#runs, (other) => byPlace(other, run) >= 0, this.#gone);
  }
}
