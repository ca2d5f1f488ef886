// The queue of unfinished runs, for every SQL database. Enqueueing and claiming need more than a list of statements, so
// the driver does those two, from the statements in enqueue-statements.ts and claim-statements.ts.

import { maxBatchBytes, statementBatches } from "../batches.js";
import type { Claim, ClaimResult, Permit, PermitUse } from "../claim.js";
import type {
  EnqueueOptions,
  OverlappingRun,
  OverlapQuery,
  PartitionSummary,
  QueueQuery,
  QueueStore,
  RateMark,
} from "../queue-store.js";
import type { JobCounts, RunRow } from "../rows.js";
import {
  isScheduled,
  laneHead,
  laneHeadFromValues,
  limitJobList,
  permitList,
  type RateUse,
  type RunningCount,
  rateUses,
  runningCounts,
  runningRunsOf,
  toPermitUses,
} from "./claim-statements.js";
import { bindRows, insertRequeuedRuns, runFromValues, runWithoutPayload } from "./columns.js";
import { coolDownStates, hasCoolDowns, type PermitCoolDown, withCoolDowns } from "./cool-down-statements.js";
import { parsed, type ScannedLane, type Sql, type SqlDriver, type Statement, type Write } from "./driver.js";
import { insertKeys, keyList } from "./enqueue-statements.js";
import { firstRowsOfEach } from "./index-lookups.js";
import { clausesOf, type Lookup } from "./lookup.js";
import { isUnfinished } from "./sql-workflows.js";

/** From when a waiting run counts for `Overlap`. Must be spelled like the index `queue_by_data`. */
export const countsFrom = "(CASE WHEN replaceable OR wait_reason <> 'time' THEN 0 ELSE due_at END)";

export const strandedRuns = ({ prefix, indexedBy }: Sql): string => `${prefix}queue AS q${indexedBy("queue_pinned")}
  WHERE status <> 'running' AND pinned_to > '' AND pinned_to NOT IN (SELECT id FROM ${prefix}hosts)`;

/** Matches the waiting runs for which `expiryOf` in run.ts is not null. Must be spelled like the index `queue_by_expiry`. */
export const canExpire =
  "expires_at IS NOT NULL AND status <> 'running' AND wait_reason IN ('time', 'retry', 'deferral')";

const expiringRuns = ({ prefix, indexedBy }: Sql): string =>
  `${prefix}queue AS q${indexedBy("queue_by_expiry")} WHERE ${canExpire}`;

export const nextExpiry = (sql: Sql): string => `(SELECT min(at) FROM (
  SELECT (SELECT expires_at FROM ${expiringRuns(sql)} ORDER BY expires_at LIMIT 1) AS at
  UNION ALL SELECT min(expires_at) FROM ${sql.prefix}cool_downs) AS expiries)`;

export class SqlQueue implements QueueStore {
  constructor(
    private readonly driver: SqlDriver,
    private readonly hostId: string,
  ) {}

  async enqueue(runs: readonly RunRow[], options: EnqueueOptions): Promise<RunRow[]> {
    return runs.length === 0 ? [] : this.driver.enqueue(runs, options);
  }

  writeAndClaim(claim: Claim): Promise<ClaimResult | null> {
    return this.driver.writeAndClaim(claim);
  }

  async scan(): Promise<PartitionSummary[]> {
    const rows = await (this.driver.scanQueue?.() ?? this.driver.queryByIndex<ScannedLane>(scanQuery));
    const summaries = new Map<string, PartitionSummary>();
    for (const { head, hasMoreLanes } of rows) {
      const lane = laneHeadFromValues(parsed(head));
      const { partition } = lane;
      const summary = summaries.get(partition) ?? {
        partition,
        firstLane: null,
        hasMoreLanes: false,
        nextScheduled: null,
      };
      summaries.set(partition, summary);
      if (hasMoreLanes === null) summary.nextScheduled = lane;
      else Object.assign(summary, { firstLane: lane, hasMoreLanes: hasMoreLanes > 0 });
    }
    return [...summaries.values()];
  }

  find(query: QueueQuery): Promise<RunRow[]> {
    return this.#runs((sql) => `SELECT ${runWithoutPayload(sql, "q")} AS json FROM ${queueSource(query, sql)}`);
  }

  async inputs(ids: readonly string[]): Promise<Map<string, string | null>> {
    const rows = await this.driver.queryByIndex<{ id: string; input: string | null }>(
      ({ prefix, inList, inQuery, bindJson }) => {
        const size = "coalesce(octet_length(input), 0)";
        return `SELECT id, input FROM ${prefix}queue WHERE id ${inQuery(`
        SELECT id FROM (SELECT id, sum(${size}) OVER (ORDER BY due_at, seq) - ${size} AS earlier
          FROM ${prefix}queue WHERE id ${inList(bindJson(ids))}) AS sized WHERE earlier < ${maxBatchBytes}`)}`;
      },
    );
    return new Map(rows.map(({ id, input }) => [id, input]));
  }

  async overlappingRuns(queries: readonly OverlapQuery[], now: number): Promise<OverlappingRun[]> {
    const runs = await this.#runs((sql) => {
      const { bind, bindJson, bindLimit, rows } = sql;
      const select = `SELECT ${runWithoutPayload(sql, "q")} AS json FROM`;
      const limit = queries.reduce((highest, { limit }) => Math.max(highest, limit), 0);
      // The queries of one job have the same list.
      const triggers = [...new Map(queries.map(({ job, except }) => [job, except])).values()].flat();
      const isCounted =
        triggers.length > 0
          ? `trigger_id NOT IN (SELECT id FROM ${rows(bindJson(triggers.map((id) => [id])), { id: "text" })} AS excepted)`
          : "true";
      const asked = { types: { job: "text", dataHash: "text" } as const, items: queries };
      const waiting = firstRowsOfEach(sql, asked, "queue", "q", ({ job, dataHash }) => ({
        index: "queue_by_data",
        where: `status <> 'running' AND job = ${job} AND data_hash = ${dataHash} AND ${countsFrom} <= ${bind(now)}
          AND state = 'Scheduled' AND (pinned_to IS NULL OR pinned_to = ${bind(this.hostId)}) AND ${isCounted}`,
        orderBy: `${countsFrom}, seq`,
        limit: bindLimit(limit),
      }));
      return `${select} ${queueSource({ runningOf: [...new Set(queries.map(({ job }) => job))] }, sql)}
        UNION ALL ${select} ${waiting}`;
    });
    const isElsewhere = ({ holder }: RunRow): boolean => holder !== null && holder !== this.hostId;
    const alive = runs.some(isElsewhere) ? await this.driver.liveHosts() : undefined;
    return runs.map((run) => Object.assign(run, { abandoned: isElsewhere(run) && !alive?.has(run.holder as string) }));
  }

  async permitUse(permits: readonly Permit[], now: number): Promise<PermitUse[]> {
    const limitJobs = limitJobList(permits);
    const [running, rates, coolDowns] = await Promise.all([
      limitJobs.length > 0
        ? this.driver.queryByIndex<RunningCount>((sql) => runningCounts(sql, sql.bindJson(limitJobs)))
        : [],
      permits.some(({ window }) => window !== null)
        ? this.driver.queryByIndex<RateUse>((sql) =>
            rateUses(sql, sql.bindJson(permitList(permits)), sql.rateClock(now)),
          )
        : [],
      this.#coolDowns(permits, limitJobs),
    ]);
    return withCoolDowns(toPermitUses(permits, running, rates), coolDowns);
  }

  async #coolDowns(permits: readonly Permit[], limitJobs: unknown[][]): Promise<PermitCoolDown[]> {
    const [row] = await this.driver.query<{ answer: boolean }>((sql) => `SELECT ${hasCoolDowns(sql)} AS answer`);
    if (!row?.answer) return [];
    return this.driver.queryByIndex((sql) =>
      coolDownStates(sql, sql.bindJson(permitList(permits)), sql.bindJson(limitJobs)),
    );
  }

  async delayRateStarts(marks: readonly RateMark[], now: number): Promise<void> {
    // Two hosts may move the same starts. Locking the permits in one order keeps that from deadlocking.
    const sorted = marks.toSorted((a, b) => (a.permit < b.permit ? -1 : 1));
    await this.#write((sql) =>
      sql.updateFrom({
        table: `${sql.prefix}starts`,
        alias: "s",
        set: { expires_at: "expires_at + present - at", at: "present" },
        source: `(SELECT *, ${sql.rateClock(now)} AS present FROM ${bindRows(sql, { permit: "text", first: "integer" }, sorted)} AS given) AS mark`,
        where: 's.permit = mark.permit AND s.number >= mark."first" AND s.at < present',
      }),
    );
  }

  async deleteExpiredStarts(now: number): Promise<void> {
    await this.#write(({ prefix, deleteMatching, rateClock, skipLocked }) =>
      deleteMatching(
        `${prefix}starts`,
        ["permit", "number"],
        `SELECT permit, number FROM ${prefix}starts WHERE expires_at <= ${rateClock(now)} ORDER BY expires_at LIMIT 20000 ${skipLocked}`,
      ),
    );
  }

  requeue(runs: readonly { run: RunRow; endedAt: number | null }[], now: number): Promise<boolean> {
    const ends = runs.map(({ run, endedAt }) => ({ id: run.id, endedAt }));
    const unique = keyList(runs.flatMap(({ run }) => (run.uniqueKey === null ? [] : run)));
    const takeUniqueKeys: Write = {
      statement: (sql) => insertKeys(sql, sql.bindJson(unique)),
      mustChange: unique.length,
    };
    return this.driver.transact(
      [
        ...(unique.length > 0 ? [takeUniqueKeys] : []),
        {
          statement: (sql) =>
            sql.deleteMatching(
              `${sql.prefix}history`,
              ["id"],
              `SELECT h.id FROM ${bindRows(sql, { id: "text", endedAt: "integer" }, ends)} AS given
            ${sql.joinEach("history", "h", { where: `h.id = given.id AND finished_at ${sql.isNotDistinctFrom} given.ended_at`, skipsLocked: true })}`,
            ),
          mustChange: runs.length,
        },
        {
          statement: (sql) =>
            insertRequeuedRuns(
              sql,
              runs.map(({ run }) => run),
              now,
            ),
        },
      ],
      { notify: "work" },
    );
  }

  /** Every host calls this when it starts. It reads first, because on MySQL an UPDATE that searches waits for users' transactions. */
  async setClockBack(to: number): Promise<void> {
    const isAhead = ({ bind }: Sql): string => `status <> 'running' AND queued_at > ${bind(to)}`;
    const runs = await this.driver.query<{ id: string }>(
      (sql) => `SELECT id FROM ${sql.prefix}queue WHERE ${isAhead(sql)}`,
    );
    const moveBack =
      (batch: readonly { id: string }[]): Statement =>
      (sql) =>
        sql.updateFrom({
          table: `${sql.prefix}queue`,
          alias: "q",
          set: {
            due_at: `due_at - (queued_at - ${sql.bind(to)})`,
            expires_at: `expires_at - (queued_at - ${sql.bind(to)})`,
            queued_at: sql.bind(to),
            version: "version + 1",
          },
          source: `${bindRows(sql, { id: "text" }, batch)} AS given`,
          where: `q.id ${sql.equalsKey("given.id")} AND ${isAhead(sql)}`,
        });
    await this.#write(
      ...statementBatches(runs).map(moveBack),
      // With a clock of its own, the database has no starts from the future.
      ({
        prefix,
        rateClock,
      }) => `UPDATE ${prefix}starts SET expires_at = expires_at + ${rateClock(to)} - at, at = ${rateClock(to)}
        WHERE at > ${rateClock(to)}`,
    );
  }

  jobCounts(now: number): Promise<JobCounts[]> {
    return this.driver.query(
      ({ prefix, bind, indexedBy }) => `
        SELECT job, sum(waiting) AS waiting, sum(total - waiting) AS future, sum(running) AS running,
          min(CASE WHEN waiting > 0 THEN first_due_at END) AS "oldestAt" FROM (
          SELECT job, count(CASE WHEN due_at <= ${bind(now)} THEN 1 END) AS waiting, count(*) AS total, 0 AS running,
            min(due_at) AS first_due_at
          FROM ${prefix}queue${indexedBy("queue_by_time")} WHERE status <> 'running' AND state = 'Scheduled' GROUP BY job
          UNION ALL SELECT job, 0, 0, count(*), NULL FROM ${prefix}queue WHERE status = 'running' GROUP BY job
        ) AS parts GROUP BY job`,
    );
  }

  async countReady(partitions: readonly string[]): Promise<number> {
    const [row] = await this.driver.query<{ runs: number }>(
      ({
        prefix,
        indexedBy,
        inList,
        bindJson,
      }) => `SELECT count(*) AS runs FROM ${prefix}queue${indexedBy("queue_ready")}
        WHERE status = 'ready' AND "partition" ${inList(bindJson(partitions))}`,
    );
    return row?.runs ?? 0;
  }

  async nextExpiry(): Promise<number | null> {
    return (
      (await this.driver.queryByIndex<{ at: number | null }>((sql) => `SELECT ${nextExpiry(sql)} AS at`))[0]?.at ?? null
    );
  }

  async #runs(statement: Statement): Promise<RunRow[]> {
    return (await this.driver.queryByIndex<{ json: unknown }>(statement)).map(({ json }) =>
      runFromValues(parsed(json)),
    );
  }

  #write(...statements: Statement[]): Promise<boolean> {
    return this.driver.transact(statements.map((statement) => ({ statement })));
  }
}

/** What follows FROM, to select the matching runs as `q`. */
function queueSource(query: QueueQuery, sql: Sql): string {
  const { bind, bindJson, bindLimit, joinEach, indexedBy, rows } = sql;
  const each = (values: readonly string[]): string =>
    `${rows(bindJson([...new Set(values)].map((value) => [value])), { wanted: "text" })} AS given`;
  const byId = { where: "id = given.wanted" };
  if ("ids" in query) return `${each(query.ids)} ${joinEach("queue", "q", byId)}`;
  if ("runningOf" in query) return `${each(query.runningOf)} ${joinEach("queue", "q", runningRunsOf("given.wanted"))}`;
  if ("sameReplaceKeyAs" in query)
    return `(SELECT DISTINCT r.job, r.replace_key FROM ${each(query.sameReplaceKeyAs)} ${joinEach("queue", "r", byId)}) AS keyed
      ${joinEach("queue", "q", { index: "queue_by_replace_key", where: "q.job = keyed.job AND q.replace_key = keyed.replace_key" })}`;
  if ("pinnedToGoneHost" in query) return `${strandedRuns(sql)} ORDER BY pinned_to LIMIT ${bindLimit(query.limit)}`;
  if ("expiredBy" in query)
    return `${expiringRuns(sql)} AND expires_at <= ${bind(query.expiredBy)} ORDER BY expires_at LIMIT ${bindLimit(query.limit)}`;
  if ("childrenOf" in query)
    return `${sql.prefix}queue AS q${indexedBy("queue_children")} WHERE parent = ${bind(query.childrenOf)}
      AND ${isUnfinished} AND cancel_cause IS NULL ORDER BY batch, seq LIMIT ${bindLimit(query.limit)}`;
  const lanes = { types: { partition: "text", tenant: "text" } as const, items: query.lanes };
  return firstRowsOfEach(sql, lanes, "queue", "q", ({ partition, tenant }) => ({
    index: "queue_ready",
    where: `status = 'ready' AND "partition" = ${partition} AND tenant = ${tenant}`,
    orderBy: "due_at, seq",
    limit: bindLimit(query.limit),
  }));
}

/** Steps from one partition to the next along each of the two indexes. `hasMoreLanes` is null for a scheduled run. */
function scanQuery(sql: Sql): string {
  const { prefix, joinEach, indexedBy } = sql;
  const firstOfEachPartition = (name: string, index: string, where: string, orderBy: string): string => {
    const first = (after: string): Lookup => ({ index, where: `${where} AND partition > ${after}`, orderBy, limit: 1 });
    return `${name} AS (
      SELECT * FROM (SELECT partition, tenant, due_at, seq FROM ${prefix}queue ${clausesOf(sql, first("''"))}) AS first_run
      UNION ALL SELECT q.partition, q.tenant, q.due_at, q.seq FROM ${name} ${joinEach("queue", "q", first(`${name}.partition`))})`;
  };
  return `WITH RECURSIVE ${firstOfEachPartition("ready", "queue_ready", "status = 'ready'", "partition, tenant, due_at, seq")},
      ${firstOfEachPartition("scheduled", "queue_scheduled", isScheduled, "partition, due_at, seq")}
    SELECT ${laneHead(sql)} AS head, coalesce((SELECT 1 FROM ${prefix}queue${indexedBy("queue_ready")}
      WHERE status = 'ready' AND partition = ready.partition AND tenant > ready.tenant ORDER BY tenant LIMIT 1), 0) AS "hasMoreLanes"
    FROM ready UNION ALL SELECT ${laneHead(sql)}, NULL FROM scheduled`;
}
