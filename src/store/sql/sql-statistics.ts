// The dashboard's sums over the queue and history, for every SQL database. A backlog can have millions of runs, so its
// runs are counted along an index, and are never sorted.

import type { RunState } from "../../model/run-state.js";
import { retentionClasses, retentionClassSql } from "../retention-classes.js";
import {
  causesOfSkippedFires,
  type EndedCount,
  failureClasses,
  type IntervalCounts,
  type Intervals,
  type LaneCount,
  lengthOf,
  type StatisticsStore,
} from "../statistics-store.js";
import { bindRows } from "./columns.js";
import type { Sql, SqlDriver } from "./driver.js";
import { distinctJobs, firstRowsOfEach } from "./index-lookups.js";
import { clausesOf, type Lookup } from "./lookup.js";
import { countsFrom } from "./sql-queue.js";

const allClasses = Object.values(retentionClasses);

const groupTypes = { ofJob: "text", ofClass: "integer" } as const;
const groupsOfJob = (ofJob: string): { ofJob: string; ofClass: number }[] =>
  allClasses.map((ofClass) => ({ ofJob, ofClass }));

/** The table `given`, with a row for each of these jobs and retention classes. */
const groupsOf = (jobs: readonly string[], sql: Sql): string =>
  `${bindRows(sql, groupTypes, jobs.flatMap(groupsOfJob))} AS given`;

/** A job's runs of one retention class, in history. */
const endedOf = (job: string, retentionClass: string | number, condition = "true"): Lookup => ({
  index: "history_by_end",
  where: `job = ${job} AND ${retentionClassSql} = ${retentionClass} AND ${condition}`,
});

/** The runs of the group `given` that ended since a time. */
const endedSince = (since: number, { bind }: Sql): Lookup =>
  endedOf("given.of_job", "given.of_class", `finished_at >= ${bind(since)}`);

const latestFirst = "finished_at DESC, seq DESC";

/** Follows the name of the table `queue`, to select the waiting runs of a job. */
const waitingOf = (job: string, { indexedBy }: Sql): string =>
  `${indexedBy("queue_by_time")} WHERE status <> 'running' AND job = ${job} AND state = 'Scheduled'`;

interface IntervalRow {
  /** Null in a row that counts waiting runs. */
  state: RunState | null;
  scheduled: number;
  due: number;
  started: number | null;
  finished: number | null;
  again: number;
  count: number;
}

export class SqlStatistics implements StatisticsStore {
  constructor(private readonly driver: SqlDriver) {}

  async countEnded(jobs: readonly string[], since: number, maxCount: number): Promise<EndedCount[]> {
    const rows = await this.driver.queryByIndex<EndedCount>((sql) => {
      const ended = `${sql.prefix}history ${clausesOf(sql, endedSince(since, sql))}`;
      // MariaDB cannot count a limited subquery that refers to `given`, so look for the run at the limit first.
      const runAtLimit = `SELECT 1 FROM ${ended} ORDER BY finished_at DESC LIMIT 1 OFFSET ${sql.bind(maxCount - 1)}`;
      return `SELECT of_job AS job, of_class AS "retentionClass",
        CASE WHEN (${runAtLimit}) IS NULL THEN (SELECT count(*) FROM ${ended})
          ELSE ${sql.cast(sql.bind(maxCount), "integer")} END AS count FROM ${groupsOf(jobs, sql)}`;
    });
    return rows.filter(({ count }) => count > 0);
  }

  async countByInterval(jobs: readonly string[], intervals: Intervals): Promise<IntervalCounts> {
    const rows = await this.driver.queryByIndex<IntervalRow>(
      (sql) => `${activeRunsQuery(jobs, intervals, sql)} UNION ALL ${waitingRunsQuery(jobs, intervals, sql)}`,
    );
    return {
      active: rows.flatMap(({ state, again, ...row }) => (state ? { ...row, state, isDueAgain: again === 1 } : [])),
      waiting: rows.flatMap(({ state, due, count }) => (state === null && count > 0 ? { due, count } : [])),
    };
  }

  largestLanes(job: string, now: number, limit: number): Promise<LaneCount[]> {
    return this.driver.queryByIndex<LaneCount>(({ prefix, bind, indexedBy }) => {
      // A partition's name begins with its job and a colon, and the semicolon is the next character.
      const ofJob = `"partition" >= ${bind(`${job}:`)} AND "partition" < ${bind(`${job};`)}`;
      const isLane = `"partition" NOT LIKE '%:closing-hooks:%'`;
      const largest = `ORDER BY count DESC, tenant LIMIT ${bind(limit)}`;
      const ready = `${prefix}queue${indexedBy("queue_ready")} WHERE status = 'ready'`;
      // A due run stays `scheduled` or `parked` until a host wants it, which may be never, as under a pause.
      return `SELECT * FROM (
        SELECT tenant, count, (SELECT id FROM ${ready} AND "partition" = lanes."partition" AND tenant = lanes.tenant
          ORDER BY "partition", tenant, due_at LIMIT 1) AS example
        FROM (SELECT "partition", tenant, count(*) AS count FROM ${ready} AND ${ofJob}
          GROUP BY "partition", tenant HAVING ${isLane} ${largest}) AS lanes
        UNION ALL SELECT tenant, count(*) AS count, min(id) AS example FROM ${prefix}queue${indexedBy("queue_scheduled")}
        WHERE status IN ('scheduled', 'parked') AND ${ofJob} AND due_at <= ${bind(now)} GROUP BY "partition", tenant
      ) AS parts ${largest}`;
    });
  }

  async soonestRuns(job: string, now: number, limit: number): Promise<string[]> {
    const rows = await this.driver.queryByIndex<{ id: string }>(
      (sql) => `SELECT id FROM ${sql.prefix}queue ${waitingOf(sql.bind(job), sql)} AND due_at > ${sql.bind(now)}
        ORDER BY due_at, seq LIMIT ${sql.bind(limit)}`,
    );
    return rows.map(({ id }) => id);
  }

  async latestEnded(job: string, limit: number): Promise<string[]> {
    const rows = await this.driver.queryByIndex<{ id: string }>((sql) => {
      const latest = { orderBy: latestFirst, limit: sql.bind(limit) };
      const groups = { types: groupTypes, items: groupsOfJob(job) };
      const runs = firstRowsOfEach(sql, groups, "history", "h", ({ ofJob, ofClass }) => ({
        ...endedOf(ofJob, ofClass),
        ...latest,
      }));
      return `SELECT id FROM ${runs} ORDER BY ${latestFirst} LIMIT ${latest.limit}`;
    });
    return rows.map(({ id }) => id);
  }

  async latestFailure(): ReturnType<StatisticsStore["latestFailure"]> {
    const [row] = await this.driver.queryByIndex<{ id: string; job: string; finishedAt: number }>((sql) => {
      const parts = failureClasses.map(
        (each) => `SELECT id, job, finished_at, seq FROM found_jobs
          ${sql.joinEach("history", "h", { ...endedOf("found_jobs.name", each), orderBy: `job DESC, ${latestFirst}`, limit: 1 })}`,
      );
      return `WITH RECURSIVE ${distinctJobs(sql, `${sql.prefix}history`)}
        SELECT id, job, finished_at AS "finishedAt" FROM (${parts.join(" UNION ALL ")}) AS failures ORDER BY ${latestFirst} LIMIT 1`;
    });
    return row ?? null;
  }
}

function activeRunsQuery(jobs: readonly string[], { from, step }: Intervals, sql: Sql): string {
  const { prefix, bind, bindJson, inList, joinEach, rows } = sql;
  const [start, width] = [from, step].map((value) => sql.cast(bind(value), "integer"));
  // Some databases do not round a quotient of integers down, so the remainder is taken off first.
  const intervalOf = (column: string): string => `CASE WHEN r.${column} < ${start} THEN -1
    ELSE (r.${column} - ${start} - (r.${column} - ${start}) % ${width}) / ${width} END`;
  const values = `r.state, ${intervalOf("scheduled_at")} AS scheduled, ${intervalOf("due_at")} AS due,
    ${intervalOf("started_at")} AS started, ${intervalOf("finished_at")} AS finished,
    CASE WHEN r.started_at < r.due_at THEN 1 ELSE 0 END AS again`;
  const columns = "state, scheduled, due, started, finished, again";
  // The index `queue_by_data` tells which runs have had an attempt, so the rows of a fresh backlog are not read.
  const startedAndWaits = {
    index: "queue_by_data",
    where: `status <> 'running' AND r.job = given.job AND ${countsFrom} = 0 AND state = 'Scheduled' AND started_at >= ${start}`,
  };
  return `SELECT ${columns}, count(*) AS count FROM (
      SELECT ${values} FROM ${groupsOf(jobs, sql)} ${joinEach("history", "r", endedSince(from, sql))}
        WHERE r.state <> 'Skipped' OR NOT r.cause ${inList(bindJson(causesOfSkippedFires))}
      UNION ALL SELECT ${values} FROM ${rows(bindJson(jobs.map((job) => [job])), { job: "text" })} AS given
        ${joinEach("queue", "r", startedAndWaits)}
      UNION ALL SELECT ${values} FROM ${prefix}queue AS r WHERE status = 'running' AND job ${inList(bindJson(jobs))}
    ) AS active GROUP BY ${columns}`;
}

/** Counts each interval as a range of the index. Grouping the runs by interval would sort the whole backlog. */
function waitingRunsQuery(jobs: readonly string[], intervals: Intervals, sql: Sql): string {
  const { from, step, now } = intervals;
  const ranges = Array.from({ length: lengthOf(intervals) + 1 }, (_, index) => ({
    due: index - 1,
    earliest: index === 0 ? Number.MIN_SAFE_INTEGER : from + (index - 1) * step,
    latest: Math.min(from + index * step - 1, now),
  }));
  const types = { due: "integer", earliest: "integer", latest: "integer" } as const;
  const queue = `${sql.prefix}queue ${waitingOf("given.job", sql)}`;
  const given = sql.rows(sql.bindJson(jobs.map((job) => [job])), { job: "text" });
  // The LIMIT makes the database find the jobs that have a backlog once, and not again for each interval.
  const withBacklog = `SELECT job FROM ${given} AS given
    WHERE (SELECT due_at FROM ${queue} ORDER BY job, due_at LIMIT 1) <= ${sql.bind(now)} LIMIT ${sql.bind(jobs.length)}`;
  return `SELECT NULL, NULL, ranges.due, NULL, NULL, NULL,
      ${sql.cast(`sum((SELECT count(*) FROM ${queue} AND due_at BETWEEN ranges.earliest AND ranges.latest))`, "integer")}
    FROM (${withBacklog}) AS given CROSS JOIN ${bindRows(sql, types, ranges)} AS ranges GROUP BY ranges.due`;
}
