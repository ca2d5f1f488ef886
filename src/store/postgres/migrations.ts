// Creates a PostgreSQL schema, or brings it up to the current format. The store calls `migrate` when it opens, and
// `jobhost migrate --sql` prints `migrationScript` for a database owner to apply. All pending migrations run in one
// transaction under an advisory lock, so the schema is always in exactly one format. No migration runs beside a live
// worker of an older release.

import { reconnectTime } from "../sql/liveness.js";
import { describeNewerFormat, StoreError } from "../store.js";
import type { Database } from "./connections.js";
import { clock } from "./dialect.js";
import { format3 } from "./format-3.js";
import { format1 } from "./frozen/format-1.js";
import { format2 } from "./frozen/format-2.js";
import { lacksLock, lockSpace, serverStartedAt } from "./liveness.js";
import { routines, routinesVersion } from "./routines.js";

/**
 * Migration N takes a schema from format N-1 to format N. Never edit a released migration. Add a new one, and create a
 * fixture for it with scripts/store-fixtures.js.
 */
const migrations: readonly ((quotedSchema: string) => string)[] = [format1, format2, format3];

export const currentFormat = migrations.length;

type Connection = Pick<Database, "label" | "query" | "queryWithoutTimeout">;

/**
 * Makes the server notice a client that has been killed, instead of finishing and committing its migration. Older
 * servers and some platforms lack the setting, so errors are ignored.
 */
const watchClient = `DO $$ BEGIN SET LOCAL client_connection_check_interval = 250;
  EXCEPTION WHEN invalid_parameter_value OR undefined_object THEN NULL; END $$`;

const hasMarker = (schema: string): string =>
  `EXISTS (SELECT FROM pg_tables WHERE schemaname = '${schema}' AND tablename = 'jobhost')`;

/**
 * What follows FROM, to select the hosts of format 1 or 2 that may be alive. Nobody takes their runs over until after
 * the migration, so in doubt a host counts as alive. A restart of the server silences every host, and drops every lock.
 * @param trustedFrom A host's silence before this time proves nothing either.
 */
export function liveOlderHosts(s: string, trustedFrom = 0): string {
  const since = `greatest(${serverStartedAt}, ${trustedFrom})`;
  // Format 1 does not record which server a host last reached.
  const isOnThisServer = `coalesce((to_json(h) ->> 'seen_by')::bigint = ${serverStartedAt}, true)`;
  const hasExited = `${lacksLock} AND ${isOnThisServer} AND seen_at BETWEEN ${since} AND ${clock} - ${reconnectTime}`;
  return `${s}.hosts AS h WHERE greatest(seen_at, ${since}) + lease > ${clock} AND NOT (${hasExited})`;
}

/** The tables of formats 1 and 2 that a migration changes. `jobhost` comes first: see older-formats.ts. */
const olderTables = [
  "jobhost hosts triggers runs jobs host_jobs",
  "jobhost hosts queue history trigger_states replacements joins offers followers troubles triggers runs format_1_run",
];

/**
 * Takes every lock that the migration needs, and fails if an older worker is alive. Older clients take the tables in
 * any order. So a try that has to wait lets go of all its locks, which avoids a deadlock and lets the clients go on.
 */
function lockOlderTables(s: string, format: number): string {
  const tables = (olderTables[format - 1] as string).split(" ").map((name) => `${s}.${name}`);
  return `IF v_format = ${format} THEN
      DECLARE v_wait_ms integer := 100;
      BEGIN
        -- This holds up no client, and makes an autovacuum give way, which it would not do for the brief tries below.
        SET LOCAL lock_timeout = 0;
        LOCK TABLE ${tables} IN SHARE UPDATE EXCLUSIVE MODE;
        LOOP
          BEGIN
            PERFORM set_config('lock_timeout', v_wait_ms::text, true);
            LOCK TABLE ${tables} IN ACCESS EXCLUSIVE MODE;
            EXIT;
          EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
            PERFORM pg_sleep(v_wait_ms / 1000.0);
            v_wait_ms := least(v_wait_ms + 50, 2000);
          END;
        END LOOP;
        SET LOCAL lock_timeout = 0;
      END;
      IF EXISTS (SELECT FROM ${liveOlderHosts(s)}) THEN
        RAISE 'An older release of jobhost is running on this schema. Nothing is changed. Stop its workers first.'
          USING ERRCODE = 'lock_not_available';
      END IF;
    END IF;`;
}

/** The schema's format, and the version of its routines. Each is 0 where there is none. */
export async function readMarker(
  connections: Connection,
  schema: string,
): Promise<{ format: number; routines: number }> {
  const [marker] = await connections.query<{ exists: boolean }>(`SELECT ${hasMarker(schema)}`);
  const [found] = marker?.exists
    ? await connections.query<{ row: object }>(`SELECT to_json(marker) AS row FROM "${schema}".jobhost AS marker`)
    : [];
  return { format: 0, routines: 0, ...found?.row };
}

export const isCurrent = ({ format, routines: installed }: { format: number; routines: number }): boolean =>
  format === migrations.length && installed >= routinesVersion;

/**
 * @param schema Must contain only letters, digits and underscores, because it is put into SQL unescaped.
 */
export async function migrate(connections: Connection, schema: string): Promise<void> {
  const marker = await readMarker(connections, schema);
  if (marker.format > currentFormat)
    throw new StoreError(
      `The store ${connections.label} ${describeNewerFormat(marker.format, currentFormat)}. Upgrade jobhost. The schema is untouched.`,
      false,
    );
  if (isCurrent(marker)) return;
  await connections.queryWithoutTimeout(migration(schema));
}

/** The SQL script that a database owner can apply instead of letting a worker migrate. */
export function migrationScript(schema: string): string {
  const s = `"${schema}"`;
  return `-- Brings the jobhost schema ${s} to format ${migrations.length}, from nothing or from any earlier format. It may be applied again.
BEGIN ISOLATION LEVEL READ COMMITTED;
SET LOCAL statement_timeout = 0;
${migration(schema)};
COMMIT;

-- Workers that log in as another role need these after each migration, with that role in place of "jobs".
-- GRANT USAGE ON SCHEMA ${s} TO jobs;
-- GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${s} TO jobs;
-- GRANT USAGE ON ALL SEQUENCES IN SCHEMA ${s} TO jobs;
-- GRANT EXECUTE ON ALL ROUTINES IN SCHEMA ${s} TO jobs;`;
}

function migration(schema: string): string {
  const s = `"${schema}"`;
  const steps = migrations.map(
    (step, index) => `IF v_format = ${index} THEN ${step(s)} v_format := ${index + 1}; END IF;`,
  );
  // This is sent as one query, and so runs as one transaction. It reads the format again under the lock, because
  // another host may have migrated first.
  return `${watchClient}; DO $migrate$ DECLARE v_format integer := 0; BEGIN
      PERFORM pg_advisory_xact_lock(${lockSpace}, 0);
      IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${schema}') THEN CREATE SCHEMA ${s}; END IF;
      IF ${hasMarker(schema)} THEN SELECT format INTO v_format FROM ${s}.jobhost; END IF;
      IF v_format > ${migrations.length} THEN RAISE 'The schema has format %, from a newer release of jobhost.', v_format; END IF;
      ${olderTables.map((_, index) => lockOlderTables(s, index + 1)).join("\n")}
      ${steps.join("\n")}
      UPDATE ${s}.jobhost SET format = v_format;
      IF (SELECT routines FROM ${s}.jobhost) < ${routinesVersion} THEN
        ${routines(schema)}
        UPDATE ${s}.jobhost SET routines = ${routinesVersion};
      END IF;
    END $migrate$`;
}
