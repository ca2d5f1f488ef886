// Classifies the errors of the `pg` driver and of the server, for the rest of the PostgreSQL store. The main question
// is whether an error is transient, such as an outage, or permanent, such as a wrong password. connections.ts turns
// every error into a `StoreError` with `toStoreError`.

import pg from "pg";
import { codeOf, PermanentError, sentenceOf, TransientError } from "../sql/server-errors.js";
import { RejectedDataError, StoreError } from "../store.js";

/** SQLSTATEs for connection errors, rollbacks, lock timeouts, and a server that is restarting, full or read-only. */
const transientStates = /^(08|53|57|58|25006|40|55P03)/;
/** SQLSTATEs for bad data, a violated constraint other than a unique one, and a value too large for its index. */
const rejectedDataStates = /^(22|23(?!505)|54)/;
/** PgBouncer reports every error as a protocol violation, so only the message tells a refused login from an outage. */
const poolerRefusal =
  /authentication failed|auth failed|no such (database|user)|does not exist|not allowed|login rejected|wrong password type|(SSL|TLS) required|unsupported startup parameter/i;

/** A statement has waited for a lock for longer than its `lock_timeout`, and was rolled back. */
export class LockTimeoutError extends StoreError {}

export function isPermanent(error: unknown): boolean {
  if (error instanceof PermanentError || error instanceof TransientError) return error instanceof PermanentError;
  const [code, message] = [codeOf(error), sentenceOf(error)];
  if (error instanceof pg.DatabaseError)
    return code === "08P01" ? poolerRefusal.test(message) : !transientStates.test(code);
  // Ignore a system error's message: it includes the host name, which could match below. EPROTO is a failed handshake.
  if (/^E(?!RR_)[A-Z_]+$/.test(code)) return code === "EPROTO";
  return /CERT|CRL|SSL|TLS/.test(code) || /certificate|support SSL|SASL|password/i.test(message);
}

export function toStoreError(error: unknown, label: string): StoreError {
  const [code, message] = [codeOf(error), sentenceOf(error)];
  if (code === "42P07" || code === "42723") {
    return new StoreError(
      `${label} holds something that is not ours, and is left untouched: ${message} Set Store:Schema to another name.`,
      false,
    );
  }
  if (code === "55P03")
    return new LockTimeoutError(
      `${label} is not available: An open transaction holds a lock, as on the same idempotency key.`,
      true,
    );
  if (rejectedDataStates.test(code)) return new RejectedDataError(`${label} refused: ${message}`, false);
  if (!isPermanent(error)) return new StoreError(`${label} is not available: ${message}`, true);
  return new StoreError(`${label} refused: ${message}${fixFor(code, message)}`, false);
}

function fixFor(code: string, message: string): string {
  if (code === "42501") return ' "jobhost migrate --sql" prints the schema and the grants for its owner to apply.';
  if (/SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/.test(code))
    return " Name the file of its authority in sslrootcert.";
  return /password must be a string/.test(message) ? " The server asks for a password, and none is set." : "";
}
