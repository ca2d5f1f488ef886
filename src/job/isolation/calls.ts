import { type CallMessage, packError, unpackError } from "./protocol.js";

// biome-ignore lint/suspicious/noExplicitAny: whatever the other side has sent
export type Serve = (method: string, ...args: any[]) => unknown;

/** One side of the calls that a host and its child make to each other. */
export class Calls {
  readonly #pending = new Map<number, { resolve(value: never): void; reject(error: Error): void }>();
  #count = 0;
  #ending: Error | undefined;

  constructor(
    private readonly send: (message: CallMessage) => void,
    private readonly serve: Serve,
  ) {}

  call<Answer>(method: string, ...args: unknown[]): Promise<Answer> {
    return new Promise((resolve, reject) => {
      if (this.#ending) throw this.#ending;
      this.send({ type: "call", call: ++this.#count, method, args });
      this.#pending.set(this.#count, { resolve, reject });
    });
  }

  receive(message: CallMessage): void {
    const { call } = message;
    if (message.type === "call") {
      const answer = async (): Promise<void> =>
        this.send({ type: "answer", call, value: await this.serve(message.method, ...message.args) });
      return void answer().catch((error) => this.send({ type: "answer", call, error: packError(error) }));
    }
    const pending = this.#pending.get(call);
    this.#pending.delete(call);
    if (message.error) pending?.reject(unpackError(message.error));
    else pending?.resolve(message.value as never);
  }

  /** The other side has gone. */
  end(error: Error): void {
    this.#ending = error;
    for (const { reject } of this.#pending.values()) reject(error);
  }
}
