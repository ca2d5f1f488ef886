// The moves of store/run.ts, and the steps that add runs.
import { isAlive, notify, routine } from "./routine.js";
import { countsFrom, historyColumns, isFailure, lineOf } from "./tables.js";

export const isEnded = "state NOT IN ('Scheduled', 'Running')";

const addRuns = (s: string): string =>
  routine(
    s,
    `add_runs(p_runs ${s}.queue[])`,
    "void",
    `BEGIN
      WITH given AS MATERIALIZED (SELECT *, nextval('${s}.run_seq') AS place FROM unnest(p_runs)),
      ended AS (
        INSERT INTO ${s}.history (${historyColumns}) SELECT ${historyColumns.replace("seq", "place")} FROM given WHERE ${isEnded}
        ON CONFLICT DO NOTHING)
      INSERT INTO ${s}.queue (${historyColumns}, queued_at, keys, replaceable, cancels, line, trigger_id)
      SELECT ${historyColumns.replace("seq", "place")}, queued_at, keys, replaceable, 0, ${lineOf("")}, trigger_id FROM given WHERE state = 'Scheduled'
      ON CONFLICT DO NOTHING;
    END`,
  );

/** Ends those of the runs that wait although they have been asked to cancel, and moves what is over into history. */
const settleRuns = (s: string): string =>
  routine(
    s,
    "settle_runs(p_ids text[], p_now bigint)",
    "void",
    `BEGIN
      UPDATE ${s}.queue SET state = 'Cancelled', reason = cancel_reason, finished_at = p_now, due_at = least(due_at, p_now)
      WHERE id = ANY (p_ids) AND state = 'Scheduled' AND cancel_reason IS NOT NULL;
      WITH gone AS (DELETE FROM ${s}.queue WHERE id = ANY (p_ids) AND holder IS NULL AND ${isEnded} RETURNING *)
      INSERT INTO ${s}.history (${historyColumns}) SELECT ${historyColumns} FROM gone;
    END`,
  );

const cancelRuns = (s: string): string =>
  routine(
    s,
    "cancel_runs(p_ids text[], p_reason text, p_now bigint)",
    "void",
    `BEGIN
      UPDATE ${s}.queue SET cancel_reason = coalesce(cancel_reason, p_reason), cancels = cancels + 1
      WHERE id = ANY (p_ids) AND state IN ('Scheduled', 'Running');
      IF NOT FOUND THEN RETURN; END IF;
      PERFORM ${s}.settle_runs(p_ids, p_now);
      ${notify(s, "'control'")}
    END`,
  );

/** Returns the ids of the outcomes that were refused. Most outcomes end their run, and those take one statement. */
const recordOutcomes = (s: string): string =>
  routine(
    s,
    "record_outcomes(p_outcomes json, p_host text, p_now bigint)",
    "text[]",
    `DECLARE
      v_refused text[];
      v_kept text[];
      v_effects json;
    BEGIN
      WITH given AS MATERIALIZED (
        SELECT *, NOT coalesce(hold, false) AND ${isEnded} AS is_over FROM ROWS FROM (json_to_recordset(p_outcomes) AS (
          id text, token text, state text, hold boolean, attempt integer, "dueAt" bigint, "queuedAt" bigint, "startedAt" bigint,
          "finishedAt" bigint, reason text, detail text, "jobState" text, "succeededAt" bigint, followers json)) WITH ORDINALITY
      ), gone AS (
        -- The token is compared so that the key is used, and not the index of held runs.
        DELETE FROM ${s}.queue r USING given o WHERE o.is_over AND r.id = o.id AND r.token IS NOT DISTINCT FROM o.token
        RETURNING r.seq, r.scheduled_at, o."dueAt" AS due_at, r.previous_at, o."startedAt" AS started_at, o."finishedAt" AS finished_at,
          r.priority, o.attempt, r.recoverable, r.id, r.job, r.namespace, r.trigger, o.state, r.pinned_to, r.idempotency_key,
          r.input, r.host, o.reason, r.cancel_reason, o.detail, r.kind, r.work, o.ordinality, o."jobState", o."succeededAt", o.followers
      ), shelved AS (
        INSERT INTO ${s}.history (${historyColumns}) SELECT ${historyColumns} FROM gone
      ), kept AS (
        UPDATE ${s}.queue r SET state = o.state, attempt = o.attempt, due_at = o."dueAt", queued_at = o."queuedAt",
          started_at = o."startedAt", finished_at = o."finishedAt", reason = o.reason, detail = o.detail, line = ${lineOf("r.")},
          token = CASE WHEN o.hold THEN r.token END, holder = CASE WHEN o.hold THEN r.holder END
        FROM given o WHERE NOT o.is_over AND r.id = o.id AND r.token IS NOT DISTINCT FROM o.token
        RETURNING r.id, r.job, r.state, o.ordinality, o."jobState", o."succeededAt", o.followers
      ), written AS (
        SELECT job, ordinality, "jobState", "succeededAt", followers FROM gone
        UNION ALL SELECT job, ordinality, "jobState", "succeededAt", followers FROM kept
      )
      SELECT ARRAY(SELECT id FROM given WHERE ordinality NOT IN (SELECT ordinality FROM written) ORDER BY ordinality),
        (SELECT array_agg(id) FROM kept WHERE state = 'Scheduled'),
        (SELECT json_agg(w ORDER BY ordinality) FROM written w WHERE num_nonnulls("jobState", "succeededAt", followers) > 0)
      INTO v_refused, v_kept, v_effects;
      IF v_kept IS NOT NULL THEN
        PERFORM ${s}.settle_runs(v_kept, p_now);
        ${notify(s, "p_host")}
      END IF;
      IF v_effects IS NULL THEN RETURN v_refused; END IF;
      INSERT INTO ${s}.jobs AS j (job, state, succeeded_at)
      SELECT job, (array_agg("jobState" ORDER BY ordinality DESC) FILTER (WHERE "jobState" IS NOT NULL))[1],
        (array_agg("succeededAt" ORDER BY ordinality DESC) FILTER (WHERE "succeededAt" IS NOT NULL))[1]
      FROM json_to_recordset(v_effects) AS e(job text, ordinality bigint, "jobState" text, "succeededAt" bigint)
      WHERE num_nonnulls("jobState", "succeededAt") > 0 GROUP BY job ORDER BY job COLLATE "C"
      ON CONFLICT (job) DO UPDATE SET state = coalesce(excluded.state, j.state), succeeded_at = coalesce(excluded.succeeded_at, j.succeeded_at);
      PERFORM FROM json_to_recordset(v_effects) AS e(followers json) WHERE followers IS NOT NULL LIMIT 1;
      IF FOUND THEN
        PERFORM ${s}.add_runs(ARRAY(SELECT n FROM json_to_recordset(v_effects) AS e(followers json),
          json_populate_recordset(NULL::${s}.queue, e.followers) AS n));
        ${notify(s, "p_host")}
      END IF;
      RETURN v_refused;
    END`,
  );

const rivalColumns = `id, seq, job, trigger, work, state, scheduled_at AS "scheduledAt", due_at AS "dueAt", attempt, replaceable, host, token, keys`;

const findRivals = (s: string): string =>
  routine(
    s,
    "find_rivals(p_queries json, p_host text, p_now bigint)",
    "json",
    `BEGIN
      RETURN (
        WITH asked AS MATERIALIZED (
          SELECT * FROM json_to_recordset(p_queries) AS a(job text, work text, "except" text[], "limit" integer))
        SELECT coalesce(json_agg(rivals), '[]') FROM (
          SELECT ${rivalColumns}, holder <> p_host AND holder NOT IN (SELECT id FROM ${s}.hosts h WHERE ${isAlive}) AS abandoned
          FROM ${s}.queue WHERE token IS NOT NULL AND job = ANY (ARRAY(SELECT job FROM asked))
          UNION ALL SELECT waiting.*, false FROM asked a, LATERAL (
            SELECT ${rivalColumns} FROM ${s}.queue
            WHERE token IS NULL AND job = a.job AND work = a.work AND ${countsFrom} <= p_now
              AND coalesce(pinned_to, p_host) = p_host AND trigger_id <> ALL (a."except")
            ORDER BY ${countsFrom}, seq LIMIT a."limit") AS waiting) AS rivals);
    END`,
  );

const pruneHistory = (s: string): string =>
  routine(
    s,
    "prune_history(p_jobs json, p_keys_since bigint, p_triggers_before bigint, p_limit integer)",
    "integer",
    `DECLARE
      v_shelf record;
      v_time bigint;
      v_seq bigint;
      v_left integer := p_limit;
    BEGIN
      IF p_triggers_before IS NOT NULL THEN
        DELETE FROM ${s}.trigger_states WHERE announced IS NOT NULL AND removed_at < p_triggers_before;
      END IF;
      FOR v_shelf IN
        SELECT * FROM ROWS FROM (json_to_recordset(p_jobs) AS (job text, keep bigint, before bigint)) WITH ORDINALITY,
          unnest(ARRAY[false, true]) AS failures ORDER BY ordinality, failures
      LOOP
        EXIT WHEN v_left = 0;
        SELECT finished_at, seq INTO v_time, v_seq FROM ${s}.history
        WHERE job = v_shelf.job AND ${isFailure} = v_shelf.failures AND v_shelf.keep IS NOT NULL
        ORDER BY finished_at DESC, seq DESC OFFSET v_shelf.keep LIMIT 1;
        IF v_time IS NULL OR v_time < v_shelf.before THEN v_time := v_shelf.before; v_seq := 0; END IF;
        CONTINUE WHEN v_time IS NULL;
        WITH gone AS (
          DELETE FROM ${s}.history WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM ${s}.history h
            WHERE job = v_shelf.job AND ${isFailure} = v_shelf.failures AND (finished_at, seq) <= (v_time, v_seq)
              AND (idempotency_key IS NULL OR finished_at <= p_keys_since)
              AND id NOT IN (SELECT awaiting FROM ${s}.trigger_states WHERE job = v_shelf.job AND awaiting IS NOT NULL)
            ORDER BY finished_at, seq LIMIT v_left FOR UPDATE SKIP LOCKED))
          RETURNING idempotency_key
        ), keys AS (
          DELETE FROM ${s}.run_keys WHERE job = v_shelf.job AND key = ANY (ARRAY(SELECT idempotency_key FROM gone WHERE idempotency_key IS NOT NULL))
        )
        SELECT v_left - count(*) INTO v_left FROM gone;
      END LOOP;
      RETURN p_limit - v_left;
    END`,
  );

export const runFunctions = [addRuns, settleRuns, cancelRuns, recordOutcomes, findRivals, pruneHistory];
