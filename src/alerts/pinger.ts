import { setMaxListeners } from "node:events";
import type { Log } from "../logging/logger.js";
import { call } from "./web.js";

const tries = 3;
const mostWaiting = 10;

interface Line {
  /** What to add to the address. The first is on its way. */
  endings: string[];
  done: Promise<void>;
}

/** Calls monitors, each in order. Nothing waits for it. */
export class Pinger {
  readonly #lines = new Map<string, Line>();
  readonly #failing = new Set<string>();
  readonly #stop = new AbortController();

  constructor(private readonly log: Log) {
    setMaxListeners(0, this.#stop.signal);
  }

  ping(address: string, ending: "" | "/start" | "/fail", job?: string): void {
    const line = this.#lines.get(address);
    // The latest say most about how things stand.
    if (line) return void (line.endings.push(ending) > mostWaiting && line.endings.splice(1, 1));
    const endings = [ending];
    this.#lines.set(address, { endings, done: this.#workOff(address, endings, job) });
  }

  async idle(): Promise<void> {
    await Promise.all(Array.from(this.#lines.values(), ({ done }) => done));
  }

  abort(): void {
    this.#stop.abort();
  }

  async #workOff(address: string, endings: string[], job: string | undefined): Promise<void> {
    const { signal } = this.#stop;
    for (let tried = 1; endings.length > 0 && !signal.aborted; tried++) {
      const url = new URL(address);
      if (endings[0]) url.pathname = url.pathname.replace(/\/$/, "") + endings[0];
      const { ok, said } = await call(url, undefined, {}, signal);
      if (!ok && tried < tries) continue;
      if (ok) this.#failing.delete(address);
      else if (!this.#failing.has(address) && !signal.aborted) {
        this.#failing.add(address);
        this.log.write("warn", `The Ping was not delivered. ${said}`, { job });
      }
      endings.shift();
      tried = 0;
    }
    this.#lines.delete(address);
  }
}
