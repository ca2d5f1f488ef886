// The statements that make up a claim, and the JSON lists that they read. sqlite/claim.ts runs them one after another,
// postgres/routines.ts puts them in one routine, and mysql/claim.ts sends them as one script. Each statement handles a
// whole list, so the number of statements does not grow with the number of runs or jobs. A `json` parameter is a SQL
// expression for the list.

import {
  type Claim,
  concurrencyLimits,
  countRunning,
  lanesOf,
  maxStaged,
  type Permit,
  type PermitUse,
} from "../claim.js";
import { keyScopeOf } from "../locked-keys.js";
import { type LaneHead, partitionOf, type QueuePosition } from "../partitions.js";
import { columnOf, columnsOf, historyFields, payloadSize } from "./columns.js";
import type { Dialect } from "./driver.js";
import { clausesOf, type Lookup } from "./lookup.js";

export const isScheduled = "status IN ('scheduled', 'parked')";
/** Matches the outbox entries that may start a cool-down. Must be spelled like the index `outbox_cool_downs`. */
export const isCoolDownEntry = "type IN ('cool-down', 'breaker-failure')";

// biome-ignore format: a table reads better than 13 lines
const archiveTypes = {
  write: "integer", id: "text", ifToken: "text", ifVersion: "integer", state: "text", kind: "text", attempt: "integer",
  dueAt: "integer", startedAt: "integer", finishedAt: "integer", reason: "text", cause: "text", detail: "text",
  cancelReason: "text",
} as const;
// biome-ignore format: as above
const updateTypes = {
  ...archiveTypes,
  status: "text", waitReason: "text", queuedAt: "integer", holder: "text", token: "text", pinnedTo: "text",
  partition: "text", tenant: "text", superseded: "boolean", cancelCause: "text", cancels: "integer", isProgress: "boolean",
  awaits: "text",
} as const;
// biome-ignore format: as above
const stepTypes = {
  write: "integer", run: "text", position: "integer", kind: "text", isContested: "boolean", startedAt: "integer",
  finishedAt: "integer", name: "text", value: "text",
} as const;
// biome-ignore format: as above
const childTypes = {
  write: "integer", parent: "text", batch: "text", seq: "integer", run: "text", state: "text", finishedAt: "integer",
  reason: "text", result: "text",
} as const;
export const freedKeyTypes = { write: "integer", job: "text", key: "text", run: "text" } as const;
const jobTypes = { write: "integer", job: "text", state: "text", succeededAt: "integer" } as const;
const outboxTypes = {
  write: "integer",
  type: "text",
  job: "text",
  run: "text",
  at: "integer",
  payload: "text",
} as const;
const stageTypes = { partition: "text", from: "integer" } as const;
export const limitJobTypes = { limit: "text", job: "text", host: "text" } as const;
// biome-ignore format: as above
export const permitTypes = {
  name: "text", cap: "integer", window: "integer", recordsStarts: "boolean", breakerLimit: "text",
} as const;
const laneTypes = { partition: "text", tenant: "text", fromDueAt: "integer", fromSeq: "integer" } as const;
const peekTypes = { partition: "text", after: "text", count: "integer" } as const;

type WriteList = "archives" | "updates" | "steps" | "jobs" | "outbox" | "children" | "freedKeys";

/** The first value of each row is the index of its write in `claim.writes`. */
export function writeLists({ writes }: Claim): Record<WriteList, unknown[][]> {
  const lists: Record<WriteList, unknown[][]> = {
    archives: [],
    updates: [],
    steps: [],
    jobs: [],
    outbox: [],
    children: [],
    freedKeys: [],
  };
  for (const [index, write] of writes.entries()) {
    const { run, jobState = null, succeededAt = null } = write;
    // biome-ignore format: in the order of archiveTypes
    const row: unknown[] = [
      index, run.id, write.ifToken, write.ifVersion, run.state, run.kind, run.attempt, run.dueAt, run.startedAt,
      run.finishedAt, run.reason, run.cause, run.detail, run.cancelReason,
    ];
    if (run.status === "ended") lists.archives.push(row);
    else {
      row.push(run.status, run.waitReason, run.queuedAt, run.holder, run.token, run.pinnedTo, partitionOf(run));
      row.push(run.tenant, run.superseded, run.cancelCause, run.cancels, write.isProgress ?? false, run.awaits);
      lists.updates.push(row);
    }
    for (const { position, kind, isContested, startedAt, finishedAt, name, value } of write.steps ?? [])
      lists.steps.push([index, run.id, position, kind, isContested, startedAt, finishedAt, name, value]);
    if (write.isEnd && run.uniqueKey !== null) lists.freedKeys.push([index, keyScopeOf(run), run.uniqueKey, run.id]);
    if (write.isEnd && run.parent !== null) {
      const { parent, batch, seq, id, state, finishedAt, reason } = run;
      lists.children.push([index, parent, batch, seq, id, state, finishedAt, reason, write.childResult ?? null]);
    }
    if (jobState !== null || succeededAt !== null) lists.jobs.push([index, run.job, jobState, succeededAt]);
    for (const { type, job, at, payload } of write.outbox ?? [])
      lists.outbox.push([index, type, job, run.id, at, payload]);
  }
  return lists;
}

export const stageList = ({ stages }: Claim): unknown[][] =>
  stages.map(({ partition, from }) => [partition, from ?? Number.MIN_SAFE_INTEGER]);

export const laneList = (claim: Claim): unknown[][] =>
  lanesOf(claim).map(({ partition, tenant, from }) => [
    partition,
    tenant,
    from?.dueAt ?? Number.MIN_SAFE_INTEGER,
    from?.seq ?? Number.MIN_SAFE_INTEGER,
  ]);

export const peekList = ({ peeks }: Claim): unknown[][] =>
  peeks.map(({ partition, after, count }) => [partition, after, count]);

/** JSON turns a cap of Infinity into null. */
export const permitList = (permits: readonly Permit[]): unknown[][] =>
  permits.map(({ name, cap, window, recordsStarts, limit }) => [
    name,
    cap,
    window,
    recordsStarts,
    limit.breaker && limit.name,
  ]);

export const limitJobList = (permits: readonly Permit[]): unknown[][] =>
  concurrencyLimits(permits).flatMap(({ name, jobs, host }) => jobs.map((job) => [name, job, host]));

/**
 * Whether the write `w` applies to the queued run `q`. A conditional write passes over a run that is locked, and its
 * sender tries again. So two batches that name the same runs in different orders cannot deadlock.
 */
export const writeApplies = ({ prefix, equalsKey, skipLocked }: Dialect): string => `
  q.id ${equalsKey("w.id")} AND q.token IS NOT DISTINCT FROM w.if_token AND (w.if_version IS NULL OR (q.version = w.if_version
    AND EXISTS (SELECT 1 FROM ${prefix}queue AS locked WHERE locked.id = w.id ${skipLocked})))`;

/** The fields that other processes set while a host has the run. See `RunWrite.ifVersion`. */
const setByOthers = ["tenant", "superseded", "cancelCause", "cancelReason", "cancels"];

function writtenValue(field: string): string {
  const column = columnOf(field);
  if (field === "detail") return "coalesce(w.detail, q.detail)";
  return setByOthers.includes(field)
    ? `CASE WHEN w.if_version IS NULL THEN q.${column} ELSE w.${column} END`
    : `w.${column}`;
}

export const archiveRows = ({ rows }: Dialect, json: string): string => `${rows(json, archiveTypes)} AS w`;

/** The select list for the history row that the write `w` makes of the queued run `q`. */
export const archivedValues = historyFields
  .map((field) => `${field in archiveTypes ? writtenValue(field) : `q.${columnOf(field)}`} AS ${columnOf(field)}`)
  .join(", ");

export const updateRows = ({ rows }: Dialect, json: string): string => `${rows(json, updateTypes)} AS w`;

/** @param applies A condition on the write `w` and the queued run `q`. */
export function updateRuns(dialect: Dialect, json: string, applies = writeApplies(dialect)): string {
  const fields = Object.keys(updateTypes).filter(
    (field) => !["write", "id", "ifToken", "ifVersion", "isProgress"].includes(field),
  );
  const set = {
    ...Object.fromEntries(fields.map((field) => [columnOf(field), writtenValue(field)])),
    version: "q.version + CASE WHEN w.is_progress THEN 0 ELSE 1 END",
  };
  const source = updateRows(dialect, json);
  return dialect.updateFrom({ table: `${dialect.prefix}queue`, alias: "q", set, source, where: applies });
}

/** @param isAccepted A condition on the column `write`. */
export function insertSteps({ prefix, rows, insertNew }: Dialect, json: string, isAccepted: string): string {
  const columns = columnsOf(Object.keys(stepTypes).slice(1));
  return insertNew(
    `${prefix}steps (${columns}) SELECT ${columns} FROM ${rows(json, stepTypes)} AS given WHERE ${isAccepted}`,
  );
}

/** Of several new states for one job, the last holds. The rows are locked in the order of their jobs. */
export const saveJobs = ({ prefix, rows, upsert }: Dialect, json: string, isAccepted: string): string =>
  upsert({
    table: `${prefix}jobs`,
    key: ["job"],
    values: ["state", "succeeded_at"],
    select: `SELECT job, max(CASE WHEN ordinal = last_state THEN state END) AS state, max(succeeded_at) AS succeeded_at FROM (
        SELECT *, max(CASE WHEN state IS NOT NULL THEN ordinal END) OVER (PARTITION BY job) AS last_state
        FROM ${rows(json, jobTypes)} AS given WHERE ${isAccepted}) AS accepted
      WHERE true GROUP BY job ORDER BY job`,
    ignoresNulls: true,
  });

/** A run has at most one key, so matching each column by itself finds exactly the given rows. */
export function freeKeys({ prefix, rows, inQuery }: Dialect, json: string, isAccepted: string): string {
  const matches = (column: string): string =>
    `${column} ${inQuery(`SELECT ${column} FROM ${rows(json, freedKeyTypes)} AS given WHERE ${isAccepted}`)}`;
  return `DELETE FROM ${prefix}run_keys WHERE ${["job", '"key"', "run"].map(matches).join(" AND ")}`;
}

export function saveChildOutcomes({ prefix, rows, upsert }: Dialect, json: string, isAccepted: string): string {
  const columns = Object.keys(childTypes).slice(1).map(columnOf);
  return upsert({
    table: `${prefix}child_outcomes`,
    key: columns.slice(0, 3),
    values: columns.slice(3),
    select: `SELECT ${columns} FROM ${rows(json, childTypes)} AS given WHERE ${isAccepted}
      AND (SELECT status FROM ${prefix}batches AS b WHERE b.parent = given.parent AND b.name = given.batch) = 'open'`,
  });
}

/**
 * A batch that still has a waiting child needs no entry. That child is locked, so it cannot end before this commit. If
 * it could, its own entry might be applied while these ends were still invisible, and the parent would never wake.
 */
export const wakeParents = (
  { prefix, rows, indexedBy, skipLocked }: Dialect,
  json: string,
  isAccepted: string,
): string => `
  INSERT INTO ${prefix}outbox (type, job, run, at) SELECT 'wake', '', parent, at FROM (
    SELECT parent, batch, max(finished_at) AS at FROM ${rows(json, childTypes)} AS given WHERE ${isAccepted} GROUP BY 1, 2) AS ended
  WHERE (SELECT 1 FROM ${prefix}queue${indexedBy("queue_children")} WHERE parent = ended.parent AND batch = ended.batch
    AND state = 'Scheduled' ORDER BY parent DESC, batch DESC, seq DESC LIMIT 1 ${skipLocked}) IS NULL`;

/** A success matters only to a failure streak or to a breaker that has counted failures, so most need no entry. */
export const insertOutbox = ({ prefix, rows }: Dialect, json: string, isAccepted: string): string => `
  INSERT INTO ${prefix}outbox (type, job, run, at, payload)
  SELECT type, job, run, at, payload FROM ${rows(json, outboxTypes)} AS given
  WHERE ${isAccepted} AND (type <> 'success'
    OR EXISTS (SELECT 1 FROM ${prefix}failure_streaks AS s WHERE s.job = given.job AND s.recovered_at IS NULL)
    OR job IN (SELECT job FROM ${prefix}outbox WHERE type = 'failure'
      UNION ALL SELECT job FROM ${rows(json, outboxTypes)} AS other WHERE type = 'failure'))
    AND (type <> 'breaker-success' OR EXISTS (SELECT 1 FROM ${prefix}cool_downs AS c WHERE c.name = given.job)
    OR job IN (SELECT job FROM ${prefix}outbox WHERE ${isCoolDownEntry}
      UNION ALL SELECT job FROM ${rows(json, outboxTypes)} AS other WHERE ${isCoolDownEntry}))
  ORDER BY ordinal`;

const laneHeadColumns = ["partition", "tenant", "dueAt", "seq"].map(columnOf);

/** A JSON array that `laneHeadFromValues` reads. */
export const laneHead = ({ array }: Dialect, alias?: string): string =>
  `${array}(${laneHeadColumns.map((column) => (alias ? `${alias}.${column}` : column)).join(", ")})`;

export const laneHeadFromValues = (values: unknown[]): LaneHead => {
  const [partition, tenant, dueAt, seq] = values as [string, string, number, number];
  return { partition, tenant, dueAt, seq };
};

const scheduledOfStage = {
  index: "queue_scheduled",
  where: `${isScheduled} AND partition = stage.partition AND due_at >= stage."from"`,
  orderBy: "due_at, seq",
};

/**
 * Returns `head` for each run that has become ready.
 * @param maxBytes Also bounds the runs of each stage by their size.
 */
export function stageRuns(dialect: Dialect, json: string, now: string, maxBytes?: number): string {
  const { prefix, rows, inQuery, joinEach } = dialect;
  const where = `${scheduledOfStage.where} AND due_at <= ${now}`;
  const due = { ...scheduledOfStage, where, limit: maxStaged, skipsLocked: true };
  const found = `${rows(json, stageTypes)} AS stage ${joinEach("queue", "due", due)}`;
  const size = payloadSize("due");
  const earlier = `sum(${size}) OVER (PARTITION BY stage.ordinal ORDER BY due.due_at, due.seq) - (${size})`;
  const ids =
    maxBytes === undefined
      ? `SELECT due.id FROM ${found}`
      : `SELECT id FROM (SELECT due.id, ${earlier} AS earlier FROM ${found}) AS sized WHERE earlier < ${maxBytes}`;
  return `UPDATE ${prefix}queue SET status = 'ready', version = version + 1
    WHERE id ${inQuery(ids)}
    RETURNING ${laneHead(dialect)} AS head`;
}

/** Selects `head` for each stage, in order. */
export const nextScheduled = (dialect: Dialect, json: string): string => `
  SELECT (SELECT ${laneHead(dialect)} FROM ${dialect.prefix}queue ${clausesOf(dialect, { ...scheduledOfStage, limit: 1 })}) AS head
  FROM ${dialect.rows(json, stageTypes)} AS stage ORDER BY ordinal`;

/** The running runs of one job, from the queue under the alias `q`. */
export const runningRunsOf = (job: string): Lookup => ({
  index: "queue_running",
  where: `status = 'running' AND q.job = ${job}`,
});

export interface RunningCount {
  limit: string;
  tenant: string;
  runs: number;
}

/** Selects a `RunningCount` for each limit and tenant that has running runs. */
export const runningCounts = ({ rows, joinEach }: Dialect, json: string): string => `
  SELECT counted."limit", q.tenant, count(*) AS runs FROM ${rows(json, limitJobTypes)} AS counted
  ${joinEach("queue", "q", runningRunsOf("counted.job"))}
  WHERE counted.host IS NULL OR q.host = counted.host GROUP BY 1, 2`;

export type RateUse = PermitUse & { ordinal: number };

/**
 * Selects a `RateUse` for each permit that is a rate. Starts are numbered, so the count is the difference of two
 * numbers, however many starts the window holds. A start counts only for the window that it began under.
 */
export const rateUses = ({ prefix, rows }: Dialect, json: string, clock: string): string => `
  SELECT ordinal, last_start AS "lastStart", coalesce(last_start - oldest.number + 1, 0) AS used,
    coalesce(CASE WHEN oldest.at + "window" < oldest.expires_at THEN oldest.at + "window" ELSE oldest.expires_at END - clock,
      "window") AS "resetsIn"
  FROM (SELECT *, ${clock} AS clock, 
      coalesce((SELECT number FROM ${prefix}starts WHERE permit = name ORDER BY permit DESC, number DESC LIMIT 1), 0) AS last_start
    FROM ${rows(json, permitTypes)} AS given WHERE "window" IS NOT NULL) AS rate
  LEFT JOIN ${prefix}starts AS oldest ON oldest.permit = name AND oldest.number = (
    SELECT number FROM ${prefix}starts
    WHERE permit = name AND number > last_start - cap AND at > clock - "window" AND expires_at - clock > 0
    ORDER BY permit, number LIMIT 1)`;

export function toPermitUses(
  permits: readonly Permit[],
  running: readonly RunningCount[],
  rates: readonly RateUse[],
): PermitUse[] {
  const counts = new Map<string, number>();
  for (const { limit, tenant, runs } of running) countRunning(counts, limit, tenant, runs);
  const uses = permits.map(({ name }): PermitUse => ({ used: counts.get(name) ?? 0, resetsIn: null, lastStart: 0 }));
  for (const { ordinal, used, resetsIn, lastStart } of rates) uses[ordinal] = { used, resetsIn, lastStart };
  return uses;
}

/** The assignments that make the same change as `afterClaim` in run.ts. The parameters are SQL expressions. */
export const markRunning = (host: string, token: string, now: string): string => `
  status = 'running', state = CASE WHEN state = 'Scheduled' THEN 'Running' ELSE state END, version = version + 1,
  host = ${host}, holder = ${host}, token = ${token}, claimed_at = ${now},
  started_at = CASE WHEN wait_reason IN ('time', 'retry') THEN ${now} ELSE started_at END`;

/** Selects as `heads` one JSON array, which has `[dueAt, seq]` or null for each lane. */
export const laneHeads = (
  { prefix, rows, array, arrayAgg, json: asJson, indexedBy }: Dialect,
  json: string,
): string => `
  SELECT ${arrayAgg}(${asJson(`(
    SELECT ${array}(due_at, seq) FROM ${prefix}queue${indexedBy("queue_ready")}
    WHERE status = 'ready' AND partition = lane.partition AND tenant = lane.tenant
      AND (due_at, seq) >= (from_due_at, from_seq) ORDER BY due_at, seq LIMIT 1)`)}) AS heads
  FROM ${rows(json, laneTypes)} AS lane`;

export type HeadValues = ([dueAt: number, seq: number] | null)[];

export const headsFromValues = (heads: HeadValues | null): (QueuePosition | null)[] =>
  (heads ?? []).map((head) => head && { dueAt: head[0], seq: head[1] });

/** Selects `ordinal` and `head` for each lane that the peeks find. It costs one index lookup for each lane. */
export function peekLanes(dialect: Dialect, json: string): string {
  const next = {
    index: "queue_ready",
    where: "status = 'ready' AND partition = lanes.partition AND tenant > lanes.tenant",
    orderBy: "tenant, due_at, seq",
    limit: 1,
  };
  return `WITH RECURSIVE lanes(ordinal, wanted, found, partition, tenant, due_at, seq) AS (
      SELECT ordinal, "count", 0, partition, "after", "count", "count" FROM ${dialect.rows(json, peekTypes)} AS peek
      UNION ALL SELECT ordinal, wanted, found + 1, q.partition, q.tenant, q.due_at, q.seq
      FROM lanes ${dialect.joinEach("queue", "q", next)} WHERE lanes.found < lanes.wanted)
    SELECT ordinal, ${laneHead(dialect)} AS head FROM lanes WHERE found > 0 ORDER BY ordinal, found`;
}

export function groupPeeked({ peeks }: Claim, lanes: readonly { ordinal: number; head: unknown[] }[]): LaneHead[][] {
  const peeked = peeks.map((): LaneHead[] => []);
  for (const { ordinal, head } of lanes) peeked[ordinal]?.push(laneHeadFromValues(head));
  return peeked;
}

export const hasOutbox = ({ prefix }: Dialect): string => `((SELECT min(seq) FROM ${prefix}outbox) IS NOT NULL)`;
