// The routines that the PostgreSQL store installs. They exist so that no transaction ever waits for a client: a frozen
// host then holds no lock, and a transaction-mode pooler does no harm. They hold no rule but the grant of a claim.
//
// Routines are versioned apart from the tables. Each name ends in `routinesVersion`, so hosts of two releases that
// share a format each call their own. After any change to the text below, or to a shared statement that it includes,
// increase the version. test/store/formats.test.ts notices a change.

import { maxBatchBytes } from "../batches.js";
import * as claims from "../sql/claim-statements.js";
import { columnOf, columnsOf, historyFields, insertRuns, payloadSize, queueTypes } from "../sql/columns.js";
import { coolDownStates, hasCoolDowns, startsAllowedSql } from "../sql/cool-down-statements.js";
import type { Dialect } from "../sql/driver.js";
import * as enqueueing from "../sql/enqueue-statements.js";
import { clock, dialectFor } from "./dialect.js";
import { takeInboxRows } from "./inbox.js";

export const routinesVersion = 1;

type RoutineName = "query_by_index" | "transact" | "enqueue" | "enqueue_and_commit" | "claim" | "claim_and_commit";

export const routineName = ({ prefix }: Dialect, name: RoutineName): string => `${prefix}${name}_v${routinesVersion}`;

/** Each claim holds this advisory lock in shared mode. See `TransactionOptions.excludesClaims`. */
export const claimsLock = ({ prefix }: Dialect): string => `hashtextextended('${prefix}', 0)`;

/** Plans are made once, often while the tables are empty, so the planner is left no choice but the indexes. */
const defineFunction = (dialect: Dialect, name: RoutineName, signature: string, body: string): string => `
  CREATE OR REPLACE FUNCTION ${routineName(dialect, name)}${signature} LANGUAGE plpgsql
  SET enable_seqscan = off SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off
  SET jit = off SET plan_cache_mode = force_generic_plan AS $body$
  #variable_conflict use_column
  ${body} $body$;`;

export function routines(schema: string): string {
  const dialect = dialectFor(schema);
  const all = [queryByIndex, transact, enqueue, enqueueAndCommit, claim, claimAndCommit];
  return all.map((routine) => routine(dialect, schema)).join("\n");
}

/** The statement refers to its values as `$1[1]`, `$1[2]` and so on. */
const queryByIndex = (dialect: Dialect): string =>
  defineFunction(
    dialect,
    "query_by_index",
    "(p_statement text, p_values text[]) RETURNS SETOF json",
    `BEGIN
      RETURN QUERY EXECUTE 'SELECT to_json(found) FROM (' || p_statement || ') AS found' USING p_values;
    END`,
  );

/** Undoes all statements, and returns false, if one of them changes another number of rows than `p_counts` gives. */
const transact = (dialect: Dialect): string =>
  defineFunction(
    dialect,
    "transact",
    "(p_statements text[], p_counts bigint[], p_values text[]) RETURNS boolean",
    `DECLARE
      v_changed bigint;
    BEGIN
      FOR i IN 1 .. cardinality(p_statements) LOOP
        EXECUTE p_statements[i] USING p_values;
        GET DIAGNOSTICS v_changed = ROW_COUNT;
        IF v_changed <> p_counts[i] THEN RAISE USING ERRCODE = 'JH002'; END IF;
      END LOOP;
      RETURN true;
    EXCEPTION WHEN SQLSTATE 'JH002' THEN RETURN false;
    END`,
  );

/**
 * Returns a JSON object with the seq of each run that it has inserted, by id. This may run in a caller's transaction,
 * at any isolation level and for any length of time. So unless the runs are resent, it reads none of our rows, which a
 * serializable transaction would have to answer for, and it locks no row that a worker needs.
 */
function enqueue(dialect: Dialect, schema: string): string {
  const isNew = "id NOT IN (SELECT unnest(v_skipped))";
  const takeKeys = (json: string): string =>
    `WITH taken AS (${enqueueing.takeKeys(dialect, json)}) SELECT v_taken || ARRAY(TABLE taken) INTO v_taken;`;
  return defineFunction(
    dialect,
    "enqueue",
    "(p jsonb) RETURNS text",
    `DECLARE
      v_keys jsonb;
      v_key jsonb;
      v_taken text[] := '{}';
      v_skipped text[] := '{}';
      v_seqs text;
    BEGIN
      ${takeInboxRows(dialect)}
      -- A resent run may have ended and freed its unique key, and must not take that key again.
      IF p ? 'resent' THEN v_skipped := ARRAY(${enqueueing.storedIds(dialect, "p -> 'resent'")}); END IF;
      IF p ? 'keys' THEN
        SELECT jsonb_agg(item) INTO v_keys FROM jsonb_array_elements(p -> 'keys') AS item WHERE item ->> 0 NOT IN (SELECT unnest(v_skipped));
        BEGIN
          ${takeKeys("v_keys")}
        EXCEPTION WHEN serialization_failure THEN
          -- A key has been taken since the transaction's snapshot. That must not abort the transaction.
          FOR v_key IN SELECT jsonb_array_elements(v_keys) LOOP
            BEGIN
              ${takeKeys("jsonb_build_array(v_key)")}
            EXCEPTION WHEN serialization_failure THEN NULL;
            END;
          END LOOP;
        END;
        v_skipped := v_skipped || ARRAY(SELECT item ->> 0 FROM jsonb_array_elements(v_keys) AS item EXCEPT SELECT unnest(v_taken));
      END IF;
      WITH queued AS (${insertRuns(dialect, "queue", "p -> 'queue'", isNew)} RETURNING id, seq, job, scheduled_at, replace_key),
        recorded AS (${insertRuns(dialect, "history", "p -> 'history'", isNew)} RETURNING id, seq),
        replacing AS (${enqueueing.insertReplaceEntries(dialect, "queued")})
      SELECT json_object_agg(id, seq) INTO v_seqs FROM (SELECT id, seq FROM queued UNION ALL TABLE recorded) AS inserted;
      IF p ? 'notification' THEN PERFORM pg_notify('${schema}', p ->> 'notification'); END IF;
      RETURN coalesce(v_seqs, '{}');
    END`,
  );
}

/** The server writes an array of texts several times faster than a JSON array. False is sent as null. */
const claimedRunTexts = `ARRAY[${Object.entries(queueTypes).map(([field, type]) =>
  type === "boolean" ? `nullif(${columnOf(field)}, false)::text` : `${columnOf(field)}::text`,
)}]`;

/** `p` has each list from claim-statements.ts that is not empty. postgres/claim.ts writes it and reads the answer. */
function claim(dialect: Dialect, schema: string): string {
  const { prefix } = dialect;
  const isAccepted = '"write" <> ALL (v_refused)';
  const takes = `jsonb_to_recordset(p -> 'takes')
    AS take(partitions text[], tenant text, max integer, permits integer[], continues integer, "from" jsonb)`;
  const permits = `${dialect.rows("p -> 'permits'", claims.permitTypes)} AS permit`;
  return defineFunction(
    dialect,
    "claim",
    "(p jsonb) RETURNS json",
    `DECLARE
      v_host text := p ->> 'host';
      v_token text := p ->> 'token';
      v_now bigint := p ->> 'now';
      v_slots integer := p ->> 'slots';
      v_clock bigint;
      v_revision bigint;
      v_is_joined boolean;
      v_written bigint[] := '{}';
      v_refused bigint[] := '{}';
      v_staged json;
      v_next_scheduled json;
      v_running jsonb;
      v_rates jsonb;
      v_uses jsonb[];
      v_room_before bigint[];
      v_room_left bigint[];
      v_cool_down record;
      v_cool_downs jsonb[];
      v_take record;
      v_run record;
      v_permit integer;
      v_room bigint;
      v_count integer;
      v_counts integer[] := '{}';
      v_due_at bigint;
      v_seq bigint;
      v_last_due_ats bigint[] := '{}';
      v_last_seqs bigint[] := '{}';
      v_bytes bigint := 0;
      v_job text;
      v_starting tid[] := '{}';
      v_order bigint[] := '{}';
      v_claimed json;
      v_job_states json;
      v_heads json;
      v_peeked json;
    BEGIN
      PERFORM pg_advisory_xact_lock_shared(${claimsLock(dialect)});
      SELECT revision, EXISTS (SELECT FROM ${prefix}hosts WHERE id = v_host) INTO v_revision, v_is_joined FROM ${prefix}counters WHERE id;
      IF (p ->> 'revision')::bigint <> v_revision THEN RETURN NULL; END IF;

      IF p ? 'archives' THEN
        WITH gone AS (
          DELETE FROM ${prefix}queue AS q USING ${claims.archiveRows(dialect, "p -> 'archives'")} WHERE ${claims.writeApplies(dialect)}
          RETURNING w."write", ${claims.archivedValues}
        ), archived AS (INSERT INTO ${prefix}history (${columnsOf(historyFields)}) SELECT ${columnsOf(historyFields)} FROM gone)
        SELECT ARRAY(SELECT "write" FROM gone) INTO v_written;
      END IF;
      IF p ? 'updates' THEN
        WITH updated AS (${claims.updateRuns(dialect, "p -> 'updates'")} RETURNING w."write")
        SELECT v_written || ARRAY(TABLE updated) INTO v_written;
      END IF;
      IF cardinality(v_written) < (p ->> 'writes')::integer THEN
        v_refused := ARRAY(SELECT generate_series(0, (p ->> 'writes')::integer - 1) EXCEPT SELECT unnest(v_written));
      END IF;
      IF p ? 'steps' THEN ${claims.insertSteps(dialect, "p -> 'steps'", isAccepted)}; END IF;
      IF p ? 'jobs' THEN ${claims.saveJobs(dialect, "p -> 'jobs'", isAccepted)}; END IF;
      IF p ? 'outbox' THEN ${claims.insertOutbox(dialect, "p -> 'outbox'", isAccepted)}; END IF;
      IF p ? 'freedKeys' THEN ${claims.freeKeys(dialect, "p -> 'freedKeys'", isAccepted)}; END IF;
      IF p ? 'children' THEN
        ${claims.saveChildOutcomes(dialect, "p -> 'children'", isAccepted)};
        ${claims.wakeParents(dialect, "p -> 'children'", isAccepted)};
      END IF;
      IF p ? 'notification' THEN PERFORM pg_notify('${schema}', p ->> 'notification'); END IF;

      -- Hosts come to stage the same runs at the same moment. They take turns, because a host that passed over the runs
      -- that another is staging could start later runs first. The partitions share 16 locks, which are taken in order.
      IF p ? 'stages' THEN
        PERFORM pg_advisory_xact_lock(hashtextextended('${prefix}', seed)) FROM (
          SELECT DISTINCT (hashtext(item ->> 0) & 15) + 1 AS seed FROM jsonb_array_elements(p -> 'stages') AS item ORDER BY 1) AS seeds;
        WITH staged AS (${claims.stageRuns(dialect, "p -> 'stages'", "v_now")}) SELECT json_agg(head) INTO v_staged FROM staged;
        SELECT json_agg(head) INTO v_next_scheduled FROM (${claims.nextScheduled(dialect, "p -> 'stages'")}) AS heads;
      END IF;

      -- From here on nothing waits but for these locks, which are taken in name order, so two claims cannot deadlock.
      -- The counts are statements of their own, so that they see what was committed before the locks were granted.
      IF p ? 'locks' THEN
        PERFORM pg_advisory_xact_lock(hashtextextended('${prefix}' || name, 0)) FROM jsonb_array_elements_text(p -> 'locks') AS name;
        v_clock := coalesce((p ->> 'clock')::bigint, ${clock});
        IF p ? 'limitJobs' THEN
          SELECT jsonb_object_agg(name, runs) INTO v_running FROM (
            SELECT "limit" || coalesce('/' || key, '') AS name, sum(runs) AS runs
            FROM (${claims.runningCounts(dialect, "p -> 'limitJobs'")}) AS counts,
              unnest(array_append(string_to_array(tenant, ':'), NULL)) AS key GROUP BY 1) AS sums;
        END IF;
        IF p ? 'hasRates' THEN
          SELECT jsonb_object_agg(ordinal, jsonb_build_array(used, "resetsIn", "lastStart")) INTO v_rates
          FROM (${claims.rateUses(dialect, "p -> 'permits'", "v_clock")}) AS rates;
        END IF;
        SELECT array_agg(use), array_agg(cap - (use ->> 0)::bigint) INTO v_uses, v_room_before FROM (
          SELECT cap, coalesce(v_rates -> ordinal::text, jsonb_build_array(coalesce(v_running -> name, '0'), NULL, 0)) AS use
          FROM ${permits}) AS uses;
      END IF;
      -- A permit whose room is null caps nothing, since least() ignores nulls.
      IF p ? 'permits' AND ${hasCoolDowns(dialect)} THEN
        FOR v_cool_down IN SELECT *, ${startsAllowedSql("v_now")} AS allowed
          FROM (${coolDownStates(dialect, "p -> 'permits'", "p -> 'limitJobs'")}) AS states
        LOOP
          v_room_before[v_cool_down.ordinal + 1] := least(v_room_before[v_cool_down.ordinal + 1], v_cool_down.allowed);
          v_cool_downs := v_cool_downs || to_jsonb(v_cool_down);
        END LOOP;
      END IF;
      v_room_left := v_room_before;

      -- This loop is grantTakes in claim.ts. It also stops once the answer has grown to the size of a batch.
      FOR v_take IN SELECT * FROM ${takes} WHERE v_is_joined LOOP
        EXIT WHEN v_slots = 0 OR v_bytes > ${maxBatchBytes};
        v_room := least(v_take.max, v_slots);
        FOREACH v_permit IN ARRAY v_take.permits LOOP v_room := least(v_room, v_room_left[v_permit + 1]); END LOOP;
        v_due_at := coalesce(v_last_due_ats[v_take.continues + 1], (v_take."from" ->> 'dueAt')::bigint, ${Number.MIN_SAFE_INTEGER});
        v_seq := coalesce(v_last_seqs[v_take.continues + 1], (v_take."from" ->> 'seq')::bigint - 1, ${Number.MIN_SAFE_INTEGER});
        v_count := 0;
        IF v_room > 0 THEN
          FOR v_run IN
            SELECT front.* FROM unnest(v_take.partitions) AS name, LATERAL (
              SELECT ctid, job, due_at, seq, ${payloadSize("queue")} AS size
              FROM ${prefix}queue WHERE status = 'ready' AND partition = name AND tenant = v_take.tenant
                AND (due_at, seq) > (v_due_at, v_seq) AND due_at <= v_now
              ORDER BY due_at, seq LIMIT v_room ${dialect.skipLocked}) AS front
            ORDER BY due_at, seq LIMIT v_room
          LOOP
            v_starting := v_starting || v_run.ctid;
            v_order := v_order || v_run.seq;
            v_count := v_count + 1;
            v_bytes := v_bytes + v_run.size;
            EXIT WHEN v_bytes > ${maxBatchBytes};
          END LOOP;
          IF v_count > 0 THEN
            v_due_at := v_run.due_at;
            v_seq := v_run.seq;
            IF v_run.job IS DISTINCT FROM v_job THEN
              v_job := v_run.job;
              v_bytes := v_bytes + coalesce((SELECT octet_length(state) FROM ${prefix}jobs WHERE job = v_job), 0);
            END IF;
          END IF;
        END IF;
        FOREACH v_permit IN ARRAY v_take.permits LOOP v_room_left[v_permit + 1] := v_room_left[v_permit + 1] - v_count; END LOOP;
        v_slots := v_slots - v_count;
        v_counts := v_counts || v_count;
        v_last_due_ats := v_last_due_ats || v_due_at;
        v_last_seqs := v_last_seqs || v_seq;
      END LOOP;

      IF v_starting <> '{}' THEN
        WITH started AS (
          UPDATE ${prefix}queue SET ${claims.markRunning("v_host", "v_token", "v_now")} WHERE ctid = ANY (v_starting)
          RETURNING job, ${claimedRunTexts} AS texts)
        SELECT (SELECT json_agg(texts) FROM started), (SELECT json_agg(json_build_array(job, state)) FROM ${prefix}jobs
          WHERE job = ANY (ARRAY(SELECT DISTINCT job FROM started)) AND state IS NOT NULL) INTO v_claimed, v_job_states;
        IF p ? 'hasRates' THEN
          INSERT INTO ${prefix}starts (permit, number, at, expires_at)
          SELECT name, (v_uses[ordinal + 1] ->> 2)::bigint + nth, v_clock, v_clock + "window"
          FROM ${permits}, generate_series(1, v_room_before[ordinal + 1] - v_room_left[ordinal + 1]) AS nth WHERE records_starts;
        END IF;
      END IF;
      IF p ? 'lanes' THEN SELECT heads INTO v_heads FROM (${claims.laneHeads(dialect, "p -> 'lanes'")}) AS found; END IF;
      IF p ? 'peeks' THEN SELECT json_agg(lanes) INTO v_peeked FROM (${claims.peekLanes(dialect, "p -> 'peeks'")}) AS lanes; END IF;

      RETURN json_build_object('refused', v_refused, 'staged', v_staged, 'nextScheduled', v_next_scheduled, 'uses', v_uses,
        'counts', v_counts, 'heads', v_heads, 'order', v_order, 'claimed', v_claimed, 'jobStates', v_job_states,
        'peeked', v_peeked, 'coolDowns', v_cool_downs, 'hasOutbox', ${claims.hasOutbox(dialect)});
    END`,
  );
}

/**
 * A SELECT sends its answer before it commits. If its host froze just then, a large answer would fill the socket, and
 * the server would wait with every lock of the statement held. A procedure can commit first. It also sets its own isolation
 * level, because permits cannot be counted in a snapshot that is older than the locks.
 */
const defineCommittingProcedure = (dialect: Dialect, name: RoutineName, body: string): string => `
  CREATE OR REPLACE PROCEDURE ${routineName(dialect, name)}(p jsonb, INOUT answer json) LANGUAGE plpgsql AS $body$
  BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN
      COMMIT;
      SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    END IF;
    ${body}
    COMMIT;
  END $body$;`;

const claimAndCommit = (dialect: Dialect): string =>
  defineCommittingProcedure(dialect, "claim_and_commit", `answer := ${routineName(dialect, "claim")}(p);`);

/** The answer to 100,000 runs takes megabytes, and the locks are those on the runs' keys. */
const enqueueAndCommit = (dialect: Dialect): string =>
  defineCommittingProcedure(
    dialect,
    "enqueue_and_commit",
    `IF p ? 'lockTimeout' THEN PERFORM set_config('lock_timeout', p ->> 'lockTimeout', true); END IF;
    answer := ${routineName(dialect, "enqueue")}(p);`,
  );
