// What a host of format 1 finds if it is running when the store is migrated. It keeps its lease and records the runs
// that it holds, and what it submits is kept. It fires and claims nothing, and its health check fails with the cure.
//
// Its loop records outcomes last. So every step that comes before must succeed, or at least fail only after a flush.
// A claim finds nothing rather than fail: a large batch of outcomes goes beside one, and would be sent again for ever.
import { clock, notify, routine } from "./routine.js";
import { historyColumns, kindAndWork } from "./tables.js";

const refuse = "RAISE 'The store has been migrated to format 2, so this host starts nothing more. Upgrade jobhost.';";

const ownRunSkipped = "The host that it was meant for is of an older release, and starts nothing more.";

const asFormat1 = (s: string, run: string): string => `json_populate_record(NULL::${s}.format_1_run, ${run})`;

const fromFormat1 = (s: string): string =>
  routine(
    s,
    "from_format_1(p_runs json, p_host text, p_now bigint)",
    `${s}.queue[]`,
    `BEGIN
      RETURN ARRAY(SELECT json_populate_record(NULL::${s}.queue, to_json(converted)) FROM (
        SELECT ${historyColumns}, guard <> 'none' AS replaceable, trigger_id FROM (
          SELECT id, job, namespace, trigger, priority, guard, forced, recoverable, input, detail,
            0 AS seq, 1 AS attempt, "triggerId" AS trigger_id, "scheduledAt" AS scheduled_at, "dueAt" AS due_at,
            "previousAt" AS previous_at, "pinnedTo" AS pinned_to, "idempotencyKey" AS idempotency_key,
            NULL AS started_at, NULL AS host, NULL AS cancel_reason,
            CASE WHEN is_own THEN 'Skipped' ELSE state END AS state,
            CASE WHEN is_own THEN '${ownRunSkipped}' ELSE reason END AS reason,
            CASE WHEN is_own THEN p_now ELSE "finishedAt" END AS finished_at
          FROM json_to_recordset(p_runs) AS n(
            id text, job text, namespace text, trigger text, "triggerId" text, state text, "scheduledAt" bigint,
            "dueAt" bigint, "previousAt" bigint, priority integer, guard text, "pinnedTo" text, forced boolean,
            recoverable boolean, "idempotencyKey" text, input text, "finishedAt" bigint, reason text, detail text),
            LATERAL (SELECT "pinnedTo" = p_host AND state = 'Scheduled' AS is_own) AS pin
        ) AS r, ${kindAndWork("r")}) AS converted);
    END`,
  );

const submit = (s: string): string =>
  routine(
    s,
    "submit(p_runs json, p_now bigint, p_host text)",
    `SETOF ${s}.format_1_run`,
    `DECLARE
      v_runs json := to_json(${s}.from_format_1(p_runs, p_host, p_now));
    BEGIN
      PERFORM ${s}.insert_runs('{}', v_runs, true, true, p_host);
      RETURN QUERY SELECT old.* FROM json_array_elements(${s}.find_twins(v_runs)) AS stored,
        ${asFormat1(s, "stored")} AS old;
    END`,
  );

const advance = (s: string): string =>
  routine(
    s,
    "advance(p_ids text[], p_rows json, p_runs json, p_announce boolean, p_now bigint)",
    "json",
    `DECLARE
      v_row record;
      v_removed text[];
    BEGIN
      IF json_array_length(p_runs) > 0
        OR EXISTS (SELECT FROM json_to_recordset(p_rows) AS n(announce boolean, status text) WHERE announce AND status <> 'removed')
      THEN ${refuse} END IF;
      -- The ends of triggers are kept: one by EndTriggerError, or a removal that was under way. The rest is bookkeeping.
      FOR v_row IN
        SELECT * FROM json_to_recordset(p_rows) AS n(id text, status text, fingerprint text, definition text)
        WHERE status IN ('ended', 'removed') ORDER BY id COLLATE "C"
      LOOP
        UPDATE ${s}.trigger_states t SET version = version + 1,
          removed_at = CASE WHEN v_row.status = 'removed' THEN p_now END,
          progress = jsonb_set(progress::jsonb, '{courses}', (
            SELECT coalesce(jsonb_agg(CASE WHEN course->>'fingerprint' = v_row.fingerprint THEN course || '{"ended":true}' ELSE course END), '[]')
            FROM jsonb_array_elements(progress::jsonb->'courses') AS course WHERE v_row.status = 'ended'))::json
        WHERE t.id = v_row.id AND removed_at IS NULL AND source IS NOT DISTINCT FROM v_row.definition;
        IF FOUND AND v_row.status = 'removed' THEN v_removed := v_removed || v_row.id; END IF;
      END LOOP;
      IF v_removed IS NOT NULL THEN
        WITH marker AS (UPDATE ${s}.jobhost SET announced = announced + 1 WHERE id RETURNING announced)
        UPDATE ${s}.trigger_states SET announced = (TABLE marker), awaiting = NULL WHERE id = ANY (v_removed);
        ${notify(s, "'control'")}
      END IF;
      RETURN '{}';
    END`,
  );

const exchange = (s: string): string =>
  routine(
    s,
    "exchange(p_host text, p_outcomes json, p_effects json, p_token text, p_limit integer, p_only text[], p_now bigint)",
    "json",
    `BEGIN
      RETURN json_build_object('more', false, 'nextDueAt', NULL, 'refused', ${s}.record_outcomes((
        SELECT json_agg(outcome) FROM (
          SELECT o.*, (SELECT started_at FROM ${s}.queue WHERE id = o.id) AS "startedAt", e."jobState", e."succeededAt",
            CASE WHEN e.followers IS NOT NULL THEN to_json(${s}.from_format_1(e.followers, p_host, p_now)) END AS followers
          FROM json_to_recordset(p_outcomes) AS o(
            id text, token text, state text, hold boolean, attempt integer, "dueAt" bigint, "finishedAt" bigint, reason text, detail text)
          LEFT JOIN json_to_recordset(p_effects) AS e(id text, "jobState" text, "succeededAt" bigint, followers json) USING (id)
        ) AS outcome), p_host, p_now));
    END`,
  );

const joinHost = (s: string): string =>
  routine(
    s,
    "join_host(p_host json, p_gone text[], p_set json, p_whole boolean)",
    "json",
    `BEGIN
      INSERT INTO ${s}.hosts VALUES (p_host->>'id', p_host->>'name', (p_host->>'pid')::integer, (p_host->>'startedAt')::bigint,
        ${clock}, (p_host->>'lease')::bigint, (p_host->>'lockKey')::integer, NULL, ${clock})
      ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at, reloaded_at = excluded.reloaded_at;
      RETURN '[]';
    END`,
  );

const heartbeat = (s: string): string =>
  routine(
    s,
    "heartbeat(p_host text, p_lock_key integer, p_token text, p_dead json, p_now bigint)",
    "json",
    `BEGIN
      UPDATE ${s}.hosts SET seen_at = ${clock}, seen_by = DEFAULT, lock_key = p_lock_key WHERE id = p_host;
      RETURN json_build_object('joined', FOUND, 'revision', (SELECT revision FROM ${s}.jobhost), 'clock', ${clock}, 'bootedAt', 0,
        'held', (SELECT json_agg(${asFormat1(s, "to_json(r)")}) FROM ${s}.queue r WHERE token IS NOT NULL AND holder = p_host));
    END`,
  );

const prune = (s: string): string =>
  routine(
    s,
    "prune(p_jobs text[], p_keep integer, p_before bigint, p_keys_since bigint, p_until bigint, p_limit integer)",
    "integer",
    "BEGIN RETURN 0; END",
  );

// Its health check reads this view. So does the end of a reload, which must get through, and that follows a join.
const runs = (s: string): string =>
  `${routine(
    s,
    "format_1_runs()",
    `SETOF ${s}.format_1_run`,
    `BEGIN
      IF NOT EXISTS (SELECT FROM ${s}.hosts WHERE reloaded_at > ${clock} - 1000) THEN ${refuse} END IF;
    END`,
  )}
  CREATE VIEW ${s}.runs AS SELECT * FROM ${s}.format_1_runs();`;

export const olderHostFunctions = [fromFormat1, submit, advance, exchange, joinHost, heartbeat, prune, runs];
