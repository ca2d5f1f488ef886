// What an error of the driver or the server means for the store.
import pg from "pg";
import { messageOf } from "../../logging/logger.js";
import { StoreError } from "../store.js";

/** Ours, where waiting does not help. */
export class Refusal extends Error {}

/** Ours, where it may. */
export class Unavailable extends Error {}

/** A connection has not answered, not even to a cancel. */
export class Silence extends Unavailable {}

/** The server works, and will not have these values. */
export class Rejection extends StoreError {}

export const codeOf = (error: unknown): string => String((error as { code?: unknown } | null)?.code ?? "");

export const sentence = (error: unknown): string =>
  messageOf(error instanceof AggregateError ? error.errors[0] : error)
    .trim()
    .replace(/\.?$/, ".");

/** Connection faults, a server that is starting, stopping, full or read-only for now. */
const passingClasses = /^(08|53|57|58|25006|40|55P03)/;
/** Bad data, a broken constraint, or a value too large for its index. */
const rejectingClasses = /^(22|23(?!505)|54)/;
/** PgBouncer gives every error the code of a protocol violation, so only its words tell a refusal from an outage. */
const poolerRefusal =
  /authentication failed|auth failed|no such (database|user)|does not exist|not allowed|login rejected|wrong password type|(SSL|TLS) required|unsupported startup parameter/i;

export function isRefusal(error: unknown): boolean {
  if (error instanceof Refusal || error instanceof Unavailable) return error instanceof Refusal;
  const [code, message] = [codeOf(error), sentence(error)];
  if (error instanceof pg.DatabaseError)
    return code === "08P01" ? poolerRefusal.test(message) : !passingClasses.test(code);
  // A system error's message holds the host's name, which may be anything. EPROTO is a failed handshake.
  if (/^E(?!RR_)[A-Z_]+$/.test(code)) return code === "EPROTO";
  return /CERT|CRL|SSL|TLS/.test(code) || /certificate|support SSL|SASL|password/i.test(message);
}

export function explain(error: unknown, label: string): StoreError {
  const [code, message] = [codeOf(error), sentence(error)];
  if (code === "42P07" || code === "42723") {
    return new StoreError(
      `${label} holds something that is not ours, and is left untouched: ${message} Set Store:Schema to another name.`,
      false,
    );
  }
  if (code === "55P03")
    return new StoreError(
      `${label} is not available: An open transaction holds a lock, as on the same idempotency key.`,
      true,
    );
  if (rejectingClasses.test(code)) return new Rejection(`${label} refused: ${message}`, false);
  if (!isRefusal(error)) return new StoreError(`${label} is not available: ${message}`, true);
  return new StoreError(`${label} refused: ${message}${cureFor(code, message)}`, false);
}

function cureFor(code: string, message: string): string {
  if (code === "42501") return ' "jobhost migrate --sql" prints the schema and the grants for its owner to apply.';
  if (/SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/.test(code))
    return " Name the file of its authority in sslrootcert.";
  return /password must be a string/.test(message) ? " The server asks for a password, and none is set." : "";
}
