// What a store on a database server is created from. host/create-store.ts fills it in for PostgreSQL and for MySQL.

import { messageOf, tryOrUndefined } from "../../logging/logger.js";
import { PermanentError, TransientError } from "./server-errors.js";

export interface Credentials {
  connectionString: string | null;
  /** Returns the connection string from the latest reload of the settings. */
  latestConnectionString?: () => string | null;
  /** The `storePassword` option. If set, it overrides the password in the connection string. */
  password?: ((login: { host: string; port: number; user: string }) => string | Promise<string>) | undefined;
}

export interface ServerPlace extends Credentials {
  schema: string;
}

export interface ServerSettings extends ServerPlace {
  /** For how many ms this host may miss its heartbeats before other hosts declare it dead. */
  lease: number;
  /** Whether a transaction-mode pooler sits between us and the server, or null to detect it. */
  pooler: boolean | null;
  /** Counts rates by the host's clock instead of the database's, which tests with a manual clock need. */
  hostClock?: boolean;
  /** If true, the pool's connections do not keep the process alive. */
  unref?: boolean;
  warn?: (message: string) => void;
}

/** control/caller-limit.ts lets callers use all but one of these, so the engine always gets a connection. */
export const poolSize = 4;

/** The statement timeout in seconds. A host must notice dead connections, and reconnect, before its lease ends. */
export const timeoutFor = (lease: number): number => Math.min(15, Math.max(5, Math.floor(lease / 3000)));

/** For how many ms to retry a statement that is safe to repeat, as when the reply to a commit was lost. */
export const retryFor = { write: 3000, read: 200 };

/**
 * Returns the target of the latest connection string, so that a new connection uses rotated credentials. The current
 * target is kept in two cases. The new string is invalid, which the reload has already reported. Or the new string names
 * another database, while this host's leased runs are in the current one.
 */
export function latestTarget<Target>(
  { latestConnectionString }: Credentials,
  current: Target,
  parse: (text: string | null) => Target,
  isSameDatabase: (one: Target, other: Target) => boolean,
): Target {
  const latest = latestConnectionString && tryOrUndefined(() => parse(latestConnectionString()));
  return latest && isSameDatabase(latest, current) ? latest : current;
}

/** Calls the `storePassword` option, and checks its answer. */
export async function askForPassword(
  getPassword: NonNullable<Credentials["password"]>,
  login: { host: string; port: number; user: string },
): Promise<string> {
  let password: unknown;
  try {
    password = await getPassword(login);
  } catch (error) {
    throw new TransientError(`storePassword threw: ${messageOf(error)}`);
  }
  if (typeof password !== "string" || password === "")
    throw new PermanentError("storePassword must return the password as text.");
  return password;
}
