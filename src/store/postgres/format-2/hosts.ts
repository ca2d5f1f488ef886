import { clock, isAlive, isUnlocked, notify, routine, server } from "./routine.js";
import { replaceIfAny } from "./submissions.js";

const cancelUnhosted = (s: string): string =>
  routine(
    s,
    "cancel_unhosted(p_now bigint)",
    "void",
    `DECLARE
      -- Spelled so that the index of pinned runs is used, and the whole queue is not walked.
      v_ids text[] := ARRAY(SELECT id FROM ${s}.queue
        WHERE token IS NULL AND pinned_to > '' AND pinned_to NOT IN (SELECT id FROM ${s}.hosts) ORDER BY pinned_to);
    BEGIN
      IF v_ids <> '{}' THEN PERFORM ${s}.cancel_runs(v_ids, 'The host that it was meant for has stopped.', p_now); END IF;
    END`,
  );

// The marker's row is always locked before a host's.
const removeHosts = (s: string): string =>
  routine(
    s,
    "remove_hosts(p_hosts json, p_now bigint)",
    "void",
    `BEGIN
      PERFORM FROM ${s}.jobhost WHERE id FOR NO KEY UPDATE;
      -- A host that has shown a sign of life since it was judged stays.
      DELETE FROM ${s}.hosts h USING json_to_recordset(p_hosts) AS d(id text, "seenAt" bigint)
      WHERE h.id = d.id AND h.seen_at = coalesce(d."seenAt", h.seen_at);
      IF NOT FOUND THEN RETURN; END IF;
      UPDATE ${s}.jobhost SET revision = revision + 1 WHERE id;
      PERFORM ${s}.cancel_unhosted(p_now);
      ${notify(s, "'control'")}
    END`,
  );

const publishHost = (s: string): string =>
  routine(
    s,
    "publish_host(p_host json, p_revision bigint, p_offer text, p_followers json, p_unfollow json, p_jobs json, p_max_age bigint, p_profiles json)",
    "boolean",
    `BEGIN
      UPDATE ${s}.jobhost SET revision = revision + 1 WHERE id AND revision = p_revision;
      IF NOT FOUND THEN RETURN false; END IF;
      INSERT INTO ${s}.hosts VALUES (p_host->>'id', p_host->>'name', (p_host->>'pid')::integer, (p_host->>'startedAt')::bigint,
        ${clock}, (p_host->>'lease')::bigint, (p_host->>'lockKey')::integer)
      ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at, seen_by = DEFAULT, lock_key = excluded.lock_key;
      INSERT INTO ${s}.offers VALUES (p_host->>'id', p_revision + 1, p_offer)
      ON CONFLICT (host) DO UPDATE SET revision = excluded.revision, offer = excluded.offer;
      DELETE FROM ${s}.followers f USING json_to_recordset(p_unfollow) AS u(parent text, job text) WHERE (f.parent, f.job) = (u.parent, u.job);
      INSERT INTO ${s}.followers SELECT * FROM json_populate_recordset(NULL::${s}.followers, p_followers)
      ON CONFLICT (parent, job) DO UPDATE SET namespace = excluded.namespace, priority = excluded.priority, recoverable = excluded.recoverable,
        occasions = excluded.occasions;
      INSERT INTO ${s}.jobs (job, max_age) SELECT n.job, p_max_age FROM json_array_elements_text(p_jobs) AS n(job)
      WHERE p_max_age IS DISTINCT FROM (SELECT max_age FROM ${s}.jobs WHERE job = n.job) ORDER BY n.job COLLATE "C"
      ON CONFLICT (job) DO UPDATE SET max_age = p_max_age;
      PERFORM FROM ${s}.joins WHERE job = ANY (ARRAY(SELECT job FROM json_to_recordset(p_unfollow) AS u(job text))) ORDER BY job FOR UPDATE;
      UPDATE ${s}.joins j SET marks = marks - u.parents
      FROM (SELECT job, array_agg(parent) AS parents FROM json_to_recordset(p_unfollow) AS u(parent text, job text) GROUP BY job) AS u
      WHERE j.job = u.job;
      WITH given AS (SELECT * FROM json_populate_recordset(NULL::${s}.profiles, p_profiles)),
      gone AS (DELETE FROM ${s}.profiles WHERE job = ANY (ARRAY(SELECT job FROM given WHERE source IS NULL)))
      INSERT INTO ${s}.profiles SELECT * FROM given n WHERE source <> coalesce((SELECT source FROM ${s}.profiles WHERE job = n.job), '')
      ON CONFLICT (job) DO UPDATE SET source = excluded.source;
      ${notify(s, "'control'")}
      RETURN true;
    END`,
  );

const setJob = (s: string): string =>
  routine(
    s,
    "set_job(p_job text, p_source text)",
    "void",
    `BEGIN
      UPDATE ${s}.jobhost SET revision = revision + 1 WHERE id;
      DELETE FROM ${s}.added_jobs WHERE job = p_job;
      IF p_source IS NULL THEN DELETE FROM ${s}.profiles WHERE job = p_job;
      ELSE INSERT INTO ${s}.added_jobs VALUES (p_job, p_source);
      END IF;
      ${notify(s, "'control'")}
    END`,
  );

const renewHost = (s: string): string =>
  routine(
    s,
    "renew_host(p_host text, p_lock_key integer, p_now bigint, p_clock bigint, p_only json)",
    "json",
    `DECLARE
      v_lead bigint := p_now - ${clock};
      v_clock bigint := coalesce(p_clock, ${clock});
      v_joined boolean;
    BEGIN
      UPDATE ${s}.hosts SET seen_at = ${clock}, seen_by = DEFAULT, lock_key = p_lock_key, clock_lead = v_lead WHERE id = p_host;
      v_joined := FOUND;
      IF v_joined THEN PERFORM ${s}.cancel_unhosted(p_now); END IF;
      ${replaceIfAny(s)}
      DELETE FROM ${s}.starts WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM ${s}.starts WHERE expires_at <= v_clock ORDER BY expires_at LIMIT 20000 FOR UPDATE SKIP LOCKED));
      RETURN (WITH held AS MATERIALIZED (
        SELECT * FROM ${s}.queue WHERE p_only IS NULL AND token IS NOT NULL
        UNION ALL SELECT * FROM ${s}.queue WHERE id = ANY (ARRAY(SELECT json_array_elements_text(p_only))) AND holder IS NOT NULL)
      SELECT json_build_object(
        'joined', v_joined,
        'revision', revision,
        'announced', announced,
        'clock', ${clock},
        'lead', greatest(0, (SELECT max(clock_lead) FROM ${s}.hosts) - v_lead),
        'bootedAt', ${server},
        'held', (SELECT json_agg(r) FROM held r WHERE holder = p_host),
        'orphans', (SELECT json_agg(json_build_object('id', r.id, 'job', job)) FROM held r
          WHERE holder NOT IN (SELECT h.id FROM ${s}.hosts h)),
        'others', (SELECT json_agg(json_build_object('id', h.id, 'seenAt', seen_at, 'lease', lease, 'unlocked', ${isUnlocked},
            'elsewhere', seen_by <> ${server}))
          FROM ${s}.hosts h WHERE h.id <> p_host))
        FROM ${s}.jobhost WHERE id);
    END`,
  );

const readRules = (s: string): string =>
  routine(
    s,
    "read_rules(p_since bigint)",
    "json",
    `BEGIN
      RETURN (SELECT json_build_object(
        'revision', marker.revision,
        'pauses', (SELECT coalesce(json_agg(p), '[]') FROM ${s}.pauses p),
        'followers', (SELECT coalesce(json_agg(f), '[]') FROM ${s}.followers f),
        'added', (SELECT coalesce(json_agg(a ORDER BY job), '[]') FROM ${s}.added_jobs a),
        'offers', (SELECT coalesce(json_agg(json_build_object('host', host, 'alive', ${isAlive},
            'offer', CASE WHEN o.revision > p_since THEN offer END) ORDER BY o.revision), '[]')
          FROM ${s}.offers o JOIN ${s}.hosts h ON h.id = o.host))
        FROM ${s}.jobhost marker WHERE id);
    END`,
  );

export const hostFunctions = [cancelUnhosted, removeHosts, publishHost, setJob, renewHost, readRules];
