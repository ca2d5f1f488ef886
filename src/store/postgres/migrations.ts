import { StoreError } from "../store.js";
import type { Connections } from "./connections.js";
import { functions, lockSpace } from "./format-1/functions.js";
import { tables } from "./format-1/tables.js";
import { claimFunctions } from "./format-2/claims.js";
import { amidOlderHosts } from "./format-2/handover.js";
import { hostFunctions } from "./format-2/hosts.js";
import { olderHostFunctions } from "./format-2/older-hosts.js";
import { outcomeFunctions } from "./format-2/outcomes.js";
import { permitFunctions } from "./format-2/permits.js";
import { isAliveInFormat1 } from "./format-2/routine.js";
import { runFunctions } from "./format-2/runs.js";
import { submissionFunctions } from "./format-2/submissions.js";
import { tables as tables2 } from "./format-2/tables.js";
import { triggerFunctions } from "./format-2/triggers.js";

const format2 = [
  tables2,
  ...runFunctions,
  ...outcomeFunctions,
  ...submissionFunctions,
  ...permitFunctions,
  ...claimFunctions,
  ...triggerFunctions,
  ...hostFunctions,
  ...olderHostFunctions,
];

/**
 * Migration N takes a schema from format N-1 to format N. One that has been released is never edited: add another,
 * and a fixture with scripts/store-fixtures.js. Hosts of the release before must still record the runs that they hold.
 */
const migrations: readonly ((quotedSchema: string) => string)[] = [
  (s) => tables(s) + functions(s),
  (s) => amidOlderHosts(s, format2.map((part) => part(s)).join("\n")),
];

/** Or the server would go on migrating, and commit, for a process that has been killed. Not every system can do this. */
const watchClient = `DO $$ BEGIN SET LOCAL client_connection_check_interval = 250;
  EXCEPTION WHEN invalid_parameter_value OR undefined_object THEN NULL; END $$`;

const hasMarker = (schema: string): string =>
  `EXISTS (SELECT FROM pg_tables WHERE schemaname = '${schema}' AND tablename = 'jobhost')`;

/**
 * @param schema Letters, digits and underscores only.
 * @param displaces Migrate even beside a live host of an older release.
 */
export async function migrate(connections: Connections, schema: string, displaces: boolean): Promise<void> {
  const s = `"${schema}"`;
  const [marker] = await connections.query<{ exists: boolean }>(`SELECT ${hasMarker(schema)}`);
  const [{ format = 0 } = {}] = marker?.exists
    ? await connections.query<{ format: number }>(`SELECT format FROM ${s}.jobhost`)
    : [];
  const found = `The store ${connections.label} has format ${format}`;
  if (format > migrations.length) {
    const reads = `this one reads up to ${migrations.length}. Upgrade jobhost. The schema is untouched.`;
    throw new StoreError(`${found}, from a newer release of jobhost; ${reads}`, false);
  }
  if (format === migrations.length) return;
  if (
    format > 0 &&
    !displaces &&
    (await connections.query(`SELECT FROM ${s}.hosts h WHERE ${isAliveInFormat1}`)).length > 0
  ) {
    const cure = 'Start a worker of this release, or run "jobhost migrate". The older hosts then start nothing more.';
    throw new StoreError(
      `${found}, and an older release of jobhost is running on it. Nothing is changed. ${cure}`,
      false,
    );
  }
  await connections.queryAtLength(migration(schema));
}

/** What the owner of the database applies in place of a worker. */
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
-- GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA ${s} TO jobs;`;
}

function migration(schema: string): string {
  const s = `"${schema}"`;
  const steps = migrations.map(
    (step, index) => `IF v_format = ${index} THEN ${step(s)} v_format := ${index + 1}; END IF;`,
  );
  // One statement, so one transaction. The format is read again under the lock, since another host may have been quicker.
  return `${watchClient}; DO $migrate$ DECLARE v_format integer := 0; BEGIN
      PERFORM pg_advisory_xact_lock(${lockSpace}, 0);
      IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${schema}') THEN CREATE SCHEMA ${s}; END IF;
      IF ${hasMarker(schema)} THEN SELECT format INTO v_format FROM ${s}.jobhost; END IF;
      ${steps.join("\n")}
      UPDATE ${s}.jobhost SET format = v_format;
    END $migrate$`;
}
