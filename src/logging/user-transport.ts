import { setTimeout as sleep } from "node:timers/promises";
import type Winston from "winston";
import { jsonFormat } from "./formats.js";
import { type LogRecord, messageOf } from "./logger.js";
import { counted } from "./text.js";
import { winston } from "./winston.js";

/** A winston transport. */
export type Transport = NodeJS.WritableStream;

const mostWaiting = 10_000;
/** How long a host that has stopped waits for a transport. */
const patience = 2000;

/** A transport of the user's, behind a logger of its own: in a shared one, a slow transport holds up the others. */
export class UserTransport {
  readonly #logger: Winston.Logger;
  #dropped = 0;
  #failed = false;
  #closed = false;

  constructor(
    private readonly transport: Transport,
    private readonly report: (message: string) => void,
  ) {
    const transports = [transport as Winston.transport];
    this.#logger = winston().createLogger({ level: "debug", format: jsonFormat(), transports });
    this.#logger.on("error", this.#fail);
    // That is how the Http transport tells of a failure.
    transport.on("warn", this.#fail);
  }

  write(record: LogRecord): void {
    if (this.#closed) return;
    if (this.#logger.writableLength >= mostWaiting) {
      if (this.#dropped++ === 0) this.report(`${this.#name} is not keeping up, so it misses lines.`);
      return;
    }
    if (this.#logger.writableLength === 0) this.#tellOfDropped();
    try {
      this.#logger.log(record);
    } catch (error) {
      this.#fail(error);
    }
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#tellOfDropped();
    const logger = this.#logger;
    const signal = AbortSignal.timeout(patience);
    // winston would end the transport while lines are still on their way to it.
    while (logger.writableLength + logger.readableLength > 0 && !signal.aborted) await sleep(5);
    let hasFinished = false;
    this.transport.end(() => {
      hasFinished = true;
    });
    while (!hasFinished && !signal.aborted) await sleep(5);
    this.#logger.close();
  }

  get #name(): string {
    return `The log transport ${Reflect.get(this.transport, "name") ?? this.transport.constructor.name}`;
  }

  #tellOfDropped(): void {
    const dropped = this.#dropped;
    this.#dropped = 0;
    if (dropped > 0) this.report(`${this.#name} has missed ${counted(dropped, "line")}.`);
  }

  // Only the first, since the report is a line too, and may fail in turn.
  readonly #fail = (error: unknown): void => {
    if (this.#failed) return;
    this.#failed = true;
    this.report(`${this.#name} failed: ${messageOf(error)}`);
  };
}
