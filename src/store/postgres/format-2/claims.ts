// What store/turns.ts does, among hosts that claim at the same moment.

import { startedAt } from "../../queries.js";
import { heldBy, limitColumns, permitOf } from "./permits.js";
import { clock, routine } from "./routine.js";
import { replaceIfAny } from "./submissions.js";
import { runTexts, stemOf } from "./tables.js";

const mostSorted = 500;

const firstOf = (s: string, where: string): string =>
  `(SELECT line, due_at AS "dueAt", seq FROM ${s}.queue WHERE token IS NULL AND ${where} ORDER BY line, due_at, seq LIMIT 1)`;

/** Steps from one line to the next along the index, and so reads one entry for each. */
const lineHeads = (s: string): string =>
  routine(
    s,
    "line_heads(p_before text)",
    "json",
    `BEGIN
      RETURN (
        WITH RECURSIVE heads AS (
          ${firstOf(s, "line < p_before")}
          UNION ALL SELECT following.* FROM heads, LATERAL ${firstOf(s, "line > heads.line AND line < p_before")} AS following)
        SELECT coalesce(json_agg(heads), '[]') FROM heads);
    END`,
  );

/** Beside an old transaction, the index has an entry for every run that has ever stood before that place. */
const isFrom = (place: string): string =>
  `(due_at, seq) >= (coalesce((${place} ->> 'dueAt')::bigint, ${Number.MIN_SAFE_INTEGER}), coalesce((${place} ->> 'seq')::bigint, 0))`;

const front = (s: string, count: string): string =>
  `${s}.queue r WHERE token IS NULL AND line = v_turn.line AND ${isFrom('v_turn."from"')} AND due_at <= p_now ORDER BY due_at, seq LIMIT ${count}`;

const eachLimit = (where: string, body: string): string => `
  FOR v_limit IN SELECT * FROM json_to_recordset(v_turn.limits) AS l(${limitColumns}) WHERE ${where} LOOP ${body} END LOOP;`;

/** Sets v_free to what is left of v_limit for a run with these keys, and notes a permit that is full. */
const countFree = (s: string, keys: string): string => `
  v_permit := ${permitOf("v_limit", keys)};
  v_free := coalesce(v_limit.concurrency - coalesce((v_held ->> v_permit)::integer, 0), p_limit);
  v_wait := NULL;
  IF json_array_length(v_limit.rates) > 0 THEN
    SELECT least(v_free, free), wait INTO v_free, v_wait FROM ${s}.rate_use(v_permit, v_limit.rates, v_clock);
  END IF;
  IF v_free <= 0 THEN v_full := v_full || json_build_array(v_permit, v_wait); END IF;`;

const take = (s: string, keys: string, count: string): string => `
  v_permit := ${permitOf("v_limit", keys)};
  v_held := v_held || jsonb_build_object(v_permit, coalesce((v_held ->> v_permit)::integer, 0) + ${count});
  IF json_array_length(v_limit.rates) > 0 THEN v_marks := v_marks || ${s}.add_starts(v_permit, v_limit.rates, ${count}, v_clock); END IF;
  ${countFree(s, keys)}`;

// The lock on a limit is never waited for, so no two hosts can deadlock: the one that misses it asks again. The count
// is a statement of its own, which sees whatever was committed before the lock was taken.
const findRoom = (s: string): string =>
  eachLimit(
    "true",
    `IF NOT v_held ? v_limit.name THEN
      IF NOT (v_limit."perHost" OR pg_try_advisory_xact_lock(hashtextextended('${s.slice(1, -1)} ' || v_limit.name, 0))) THEN
        v_room := 0;
        CONTINUE;
      END IF;
      SELECT v_held || jsonb_build_object(v_limit.name, 0) || coalesce(jsonb_object_agg(permit, held), '{}') INTO v_held
      FROM (SELECT ${permitOf("v_limit", "r.keys")} AS permit, count(*) AS held FROM ${heldBy(s, "v_limit", "p_host")} GROUP BY 1) AS counts;
    END IF;
    IF v_limit.per IS NULL THEN
      ${countFree(s, "NULL::jsonb")}
      v_room := least(v_room, v_free);
    ELSIF (v_held ->> v_limit.name)::integer > 0 THEN
      v_unkeyed := v_unkeyed || ARRAY(SELECT to_json(r) FROM ${s}.queue r
        WHERE token IS NOT NULL AND job = ANY (v_limit.jobs) AND keys ->> v_limit.per IS NULL);
      v_room := 0;
    END IF;`,
  );

/** Goes along a line whose runs are not all held alike. */
const sift = (s: string): string => `
  v_starting := '{}';
  v_moving := '{}';
  v_targets := '{}';
  FOR v_run IN
    SELECT ctid, seq, due_at, keys, trigger_id, '1:' || ${stemOf("")} AS stem FROM ${front(s, `v_room + ${mostSorted}`)} FOR NO KEY UPDATE SKIP LOCKED
  LOOP
    v_passes := v_run.trigger_id <> ALL (v_turn."heldTriggers");
    IF NOT v_passes THEN
      v_aside := v_run.stem || 'trigger:' || v_run.trigger_id;
    ELSIF v_turn.pers <> '{}' THEN
      IF NOT coalesce(v_run.keys ?& v_turn.pers, false) THEN
        v_unkeyed := v_unkeyed || ARRAY(
          SELECT to_json(ahead) FROM (SELECT r.* FROM ${front(s, `${mostSorted} + cardinality(v_starting) + cardinality(v_moving)`)}) AS ahead
          WHERE NOT coalesce(keys ?& v_turn.pers, false) AND (due_at, seq) >= (v_run.due_at, v_run.seq));
        EXIT;
      END IF;
      v_aside := v_run.stem || 'keys';
      FOREACH v_per IN ARRAY v_turn.pers LOOP v_aside := v_aside || ':' || v_per || '=' || (v_run.keys ->> v_per); END LOOP;
      v_passes := v_aside <> ALL (v_targets);
      IF v_passes THEN
        ${eachLimit("per IS NOT NULL", `${countFree(s, "v_run.keys")} v_passes := v_passes AND v_free > 0;`)}
      END IF;
      -- It must not pass the runs of its key that were set aside before it.
      IF v_passes AND v_turn.line LIKE '0:%' THEN
        v_passes := NOT EXISTS (SELECT FROM ${s}.queue WHERE token IS NULL AND line = v_aside AND (due_at, seq) < (v_run.due_at, v_run.seq));
      END IF;
      IF v_passes THEN ${eachLimit("per IS NOT NULL", take(s, "v_run.keys", "1"))} END IF;
    END IF;
    IF v_passes THEN
      v_starting := v_starting || v_run.ctid;
      EXIT WHEN cardinality(v_starting) = v_room;
    ELSE
      EXIT WHEN v_aside = v_turn.line;
      v_moving := v_moving || v_run.ctid;
      v_targets := v_targets || v_aside;
      CONTINUE WHEN cardinality(v_moving) < ${mostSorted};
      v_crowded := v_crowded || v_turn.line;
      EXIT;
    END IF;
  END LOOP;
  IF v_moving <> '{}' THEN
    UPDATE ${s}.queue r SET line = v_targets[array_position(v_moving, r.ctid)] WHERE r.ctid = ANY (v_moving);
    v_asides := v_asides || v_targets;
  END IF;`;

const recordAndClaim = (s: string): string =>
  routine(
    s,
    "record_and_claim(p_host text, p_revision bigint, p_outcomes json, p_successes jsonb, p_token text, p_limit integer, p_turns json, p_now bigint, p_clock bigint)",
    "json",
    `DECLARE
      v_clock bigint;
      v_refused text[];
      v_turn record;
      v_limit record;
      v_run record;
      v_left integer := p_limit;
      v_room integer;
      v_held jsonb := '{}';
      v_permit text;
      v_free bigint;
      v_wait bigint;
      v_per text;
      v_aside text;
      v_passes boolean;
      v_starting tid[];
      v_moving tid[];
      v_targets text[];
      v_started integer;
      v_claimed json[];
      v_jobs text[];
      v_lines text[];
      v_places json[];
      v_asides text[];
      v_crowded text[];
      v_full json[];
      v_marks json[];
      v_unkeyed json[];
    BEGIN
      IF current_setting('transaction_isolation') <> 'read committed' THEN
        RAISE 'Permits cannot be counted in an older snapshot.' USING ERRCODE = 'JH001';
      END IF;
      IF p_revision <> (SELECT revision FROM ${s}.jobhost WHERE id) THEN RETURN NULL; END IF;
      ${replaceIfAny(s)}
      IF p_outcomes IS NOT NULL THEN v_refused := ${s}.record_outcomes(p_outcomes, p_host, p_now); END IF;
      IF p_successes IS NOT NULL THEN v_refused := ${s}.record_successes(p_successes); END IF;
      FOR v_turn IN
        SELECT * FROM json_to_recordset(p_turns) AS t(line text, "from" json, most integer, limits json, pers text[], "heldTriggers" text[])
        WHERE EXISTS (SELECT FROM ${s}.hosts WHERE id = p_host)
      LOOP
        EXIT WHEN v_left = 0;
        v_lines := v_lines || v_turn.line;
        v_places := v_places || v_turn."from";
        v_room := least(v_left, v_turn.most);
        v_clock := coalesce(p_clock, ${clock});
        ${findRoom(s)}
        CONTINUE WHEN v_room <= 0;
        IF v_turn.pers = '{}' AND v_turn."heldTriggers" = '{}' THEN
          v_starting := ARRAY(SELECT ctid FROM ${front(s, "v_room")} FOR NO KEY UPDATE SKIP LOCKED);
        ELSE ${sift(s)}
        END IF;
        CONTINUE WHEN v_starting = '{}';
        WITH started AS (
          UPDATE ${s}.queue r SET state = 'Running', token = p_token, host = p_host, holder = p_host, started_at = ${startedAt("p_now")}
          WHERE ctid = ANY (v_starting) RETURNING job, ${runTexts} AS texts)
        SELECT count(*), v_claimed || json_agg(texts), v_jobs || min(job)
        INTO v_started, v_claimed, v_jobs FROM started;
        v_left := v_left - v_started;
        ${eachLimit("per IS NULL", take(s, "NULL::jsonb", "v_started"))}
      END LOOP;
      RETURN json_build_object('refused', v_refused, 'claimed', v_claimed, 'full', v_full, 'marks', v_marks,
        'unkeyed', v_unkeyed, 'crowded', v_crowded,
        'heads', (SELECT json_agg(json_build_array(name, (SELECT to_json(head) FROM ${firstOf(s, `line = name AND ${isFrom("place")}`)} AS head)))
          FROM (SELECT DISTINCT ON (name) * FROM unnest(v_lines || v_asides, v_places) AS l(name, place)) AS names),
        'jobStates', (SELECT json_agg(json_build_array(job, state)) FROM ${s}.jobs WHERE job = ANY (v_jobs) AND state IS NOT NULL));
    END`,
  );

export const claimFunctions = [lineHeads, recordAndClaim];
