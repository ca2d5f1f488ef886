// Opens new connections for connections.ts. If the connection string lists several servers, the dialer picks the one
// that accepts writes. It fetches the credentials again for each connection, so a rotated password needs no restart.

import { PermanentError, sentenceOf, TransientError } from "../sql/server-errors.js";
import { askForPassword, type Credentials, latestTarget } from "../sql/server-settings.js";
import { CharsetEscaper } from "./charset-escaper.js";
import { isPermanent } from "./errors.js";
import { logIn, type Password } from "./login.js";
import { PgConnection } from "./pg-connection.js";
import { type Endpoint, formatEndpoint, isSameDatabase, parseTarget, type Target } from "./target.js";

export class Dialer {
  #target: Target;
  /** The index of the endpoint to try first, modulo the number of endpoints. */
  #first = 0;
  readonly #escaper = new CharsetEscaper();

  /** @param timeout In seconds, for each statement. */
  constructor(
    private readonly credentials: Credentials,
    private readonly timeout: number,
  ) {
    this.#target = parseTarget(credentials.connectionString);
  }

  get target(): Target {
    return this.#target;
  }

  /** Makes the current endpoint the last one to be tried. */
  rotateEndpoints(): void {
    this.#first++;
  }

  async dial(): Promise<PgConnection> {
    this.#target = latestTarget(this.credentials, this.#target, parseTarget, isSameDatabase);
    const { endpoints } = this.#target;
    // A single endpoint need not accept writes, so that history can be read from a standby.
    if (endpoints.length === 1) return this.#open(endpoints[0] as Endpoint);
    const errors: unknown[] = [];
    for (const index of endpoints.map((_, step) => (this.#first + step) % endpoints.length)) {
      try {
        const connection = await this.#open(endpoints[index] as Endpoint);
        if (connection.isWritable) {
          this.#first = index;
          return connection;
        }
        void connection.close();
        errors[index] = new TransientError("It is read-only");
      } catch (error) {
        errors[index] = error;
      }
    }
    const message = endpoints
      .map((endpoint, index) => `${formatEndpoint(endpoint)}: ${sentenceOf(errors[index])}`)
      .join(" ");
    throw errors.some(isPermanent) ? new PermanentError(message) : new TransientError(message);
  }

  async #open(endpoint: Endpoint): Promise<PgConnection> {
    const connection = new PgConnection(await logIn(this.#target, endpoint, this.#password(endpoint)), this.timeout);
    try {
      await connection.initialize(this.#escaper);
      return connection;
    } catch (error) {
      void connection.close();
      throw error;
    }
  }

  #password({ host, port }: Endpoint): Password {
    const { password: fetch } = this.credentials;
    const { user, password } = this.#target;
    if (!fetch) return password;
    return () => askForPassword(fetch, { host, port, user });
  }
}
