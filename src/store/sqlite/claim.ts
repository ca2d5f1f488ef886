// Serves a claim on SQLite, inside one write transaction. It runs the statements of sql/claim-statements.ts, each only
// if its list has something in it, and leaves the decision to `grantTakes`.

import { maxBatchBytes } from "../batches.js";
import { type Claim, type ClaimResult, firstOfEachLane, grantTakes, type PermitUse, type RunWrite } from "../claim.js";
import type { QueuePosition } from "../partitions.js";
import type { RunRow } from "../rows.js";
import * as shared from "../sql/claim-statements.js";
import { columnsOf, historyFields, payloadSize, queueFields, runFromValues } from "../sql/columns.js";
import { coolDownStates, hasCoolDowns, withCoolDowns } from "../sql/cool-down-statements.js";
import type { SqlValue } from "../sql/driver.js";
import type { Connection } from "./connection.js";
import { dialect, inList, orRollback } from "./dialect.js";

const isAccepted = `"write" NOT ${inList("?2")}`;
const applicable = (rows: string): string => `${rows} CROSS JOIN queue AS q WHERE ${shared.writeApplies(dialect)}`;
const refusedOf = (rows: string): string =>
  `SELECT "write" FROM ${rows} WHERE NOT EXISTS (SELECT 1 FROM queue AS q WHERE ${shared.writeApplies(dialect)})`;
/** SQLite compiles a statement anew whenever a bare parameter of LIMIT is bound, hence the sum. */
const front = (partition: string, tenant: string, count: string): string => `
  SELECT json_group_array(json_object('dueAt', due_at, 'seq', seq, 'size', size)) AS json FROM (
    SELECT due_at, seq, ${payloadSize("queue")} AS size
    FROM queue INDEXED BY queue_ready WHERE status = 'ready' AND partition = ${partition} AND tenant = ${tenant}
    ORDER BY due_at, seq LIMIT ${count} + 0)`;

const sql = {
  begin: "SELECT revision, EXISTS (SELECT 1 FROM hosts WHERE id = ?) AS joined FROM counters",
  refusedUpdates: refusedOf(shared.updateRows(dialect, "?1")),
  archive: orRollback(`INSERT INTO history (${columnsOf(historyFields)})
    SELECT ${shared.archivedValues} FROM ${applicable(shared.archiveRows(dialect, "?1"))}`),
  refusedArchives: refusedOf(shared.archiveRows(dialect, "?1")),
  remove: `DELETE FROM queue WHERE id ${inList("?1")}`,
  update: orRollback(shared.updateRuns(dialect, "?1")),
  steps: orRollback(shared.insertSteps(dialect, "?1", isAccepted)),
  jobs: orRollback(shared.saveJobs(dialect, "?1", isAccepted)),
  outbox: orRollback(shared.insertOutbox(dialect, "?1", isAccepted)),
  freeKeys: shared.freeKeys(dialect, "?1", isAccepted),
  childOutcomes: orRollback(shared.saveChildOutcomes(dialect, "?1", isAccepted)),
  wakeParents: orRollback(shared.wakeParents(dialect, "?1", isAccepted)),
  hasCoolDowns: `SELECT ${hasCoolDowns(dialect)} AS answer`,
  coolDowns: coolDownStates(dialect, "?1", "?2"),
  // Unlike a database server, SQLite writes a run's whole data again when the run's status changes.
  stage: orRollback(shared.stageRuns(dialect, "?1", "?2", maxBatchBytes)),
  nextScheduled: shared.nextScheduled(dialect, "?1"),
  runningCounts: shared.runningCounts(dialect, "?1"),
  rateUses: shared.rateUses(dialect, "?1", "?2"),
  front: front("?1", "?2", "?3"),
  fronts: `SELECT json_group_array(json((${front("lane.value ->> 0", "lane.value ->> 1", "?2")}))) AS json FROM jsonb_each(?1) AS lane`,
  start: orRollback(`UPDATE queue SET ${shared.markRunning("?2", "?3", "?4")} WHERE seq ${inList("?1")}
    RETURNING json_array(${columnsOf(queueFields)}) AS json`),
  jobStates: `SELECT job, state FROM jobs WHERE job ${inList("?1")} AND state IS NOT NULL`,
  recordStarts: orRollback(
    "INSERT INTO starts (permit, number, at, expires_at) SELECT value ->> 0, value ->> 1, ?2, ?2 + (value ->> 2) FROM jsonb_each(?1)",
  ),
  heads: shared.laneHeads(dialect, "?1"),
  peek: shared.peekLanes(dialect, "?1"),
  hasOutbox: `SELECT ${shared.hasOutbox(dialect)} AS answer`,
};

/** One statement reads this many runs of every lane. Only a lane that must give more needs a statement of its own. */
const prefetched = 2;
/** A smaller input takes only a few pages, which cost little to write again. */
const minPaddedInput = 16_384;

export function writeAndClaim(db: Connection, hostId: string, claim: Claim): ClaimResult | null {
  const { revision, joined } = db.get(sql.begin, hostId) as { revision: number; joined: number };
  if ((claim.revision ?? revision) !== revision) return null;
  const refused = write(db, claim);
  const stages = shared.stageList(claim);
  const headOf = ({ head }: { head: string }): ClaimResult["staged"][number] =>
    shared.laneHeadFromValues(JSON.parse(head));
  const staged = firstOfEachLane(select<{ head: string }>(db, sql.stage, stages, claim.now).map(headOf));
  const nextScheduled = select<{ head: string }>(db, sql.nextScheduled, stages).map((row) =>
    row.head ? headOf(row) : null,
  );
  const taken = take(db, hostId, joined ? claim : { ...claim, slots: 0 });
  const lanes = select<{ ordinal: number; head: string }>(db, sql.peek, shared.peekList(claim));
  const peeked = shared.groupPeeked(
    claim,
    lanes.map(({ ordinal, head }) => ({ ordinal, head: JSON.parse(head) })),
  );
  const hasOutbox = Boolean(db.get<{ answer: number }>(sql.hasOutbox)?.answer);
  return { refused, staged, nextScheduled, ...taken, peeked, hasOutbox };
}

const select = <Row>(db: Connection, statement: string, list: readonly unknown[], ...values: SqlValue[]): Row[] =>
  list.length === 0 ? [] : db.all<Row>(statement, JSON.stringify(list), ...values);

/**
 * SQLite writes a whole row again if the row's size changes, and otherwise only the pages that differ. So the progress
 * of a run with a large input is padded to a power of two, and a step seldom writes the input. JSON ignores the spaces.
 */
function withSteadySize(write: RunWrite): RunWrite {
  const { input, detail } = write.run;
  if (!write.isProgress || input === null || input.length < minPaddedInput || detail === null) return write;
  const size = Buffer.byteLength(detail);
  const padding = " ".repeat(Math.max(1024, 2 ** Math.ceil(Math.log2(size))) - size);
  return { ...write, run: { ...write.run, detail: detail + padding } };
}

/** Returns the indexes of the writes that were refused. */
function write(db: Connection, claim: Claim): number[] {
  const { archives, updates, steps, jobs, outbox, freedKeys, children } = shared.writeLists({
    ...claim,
    writes: claim.writes.map(withSteadySize),
  });
  const refused: number[] = [];
  const findRefused = (statement: string, list: unknown[]): void => {
    for (const { write } of select<{ write: number }>(db, statement, list)) refused.push(write);
  };
  if (archives.length > 0) {
    if (db.run(sql.archive, JSON.stringify(archives)) < archives.length) findRefused(sql.refusedArchives, archives);
    db.run(
      sql.remove,
      JSON.stringify(archives.flatMap(([index, id]) => (refused.includes(index as number) ? [] : id))),
    );
  }
  findRefused(sql.refusedUpdates, updates);
  select(db, sql.update, updates);
  select(db, sql.steps, steps, JSON.stringify(refused));
  select(db, sql.jobs, jobs, JSON.stringify(refused));
  select(db, sql.outbox, outbox, JSON.stringify(refused));
  select(db, sql.freeKeys, freedKeys, JSON.stringify(refused));
  select(db, sql.childOutcomes, children, JSON.stringify(refused));
  select(db, sql.wakeParents, children, JSON.stringify(refused));
  return refused;
}

function take(
  db: Connection,
  hostId: string,
  claim: Claim,
): Pick<ClaimResult, "claimed" | "jobStates" | "permits" | "counts" | "heads"> {
  const { permits } = claim;
  const clock = claim.clock();
  const limitJobs = shared.limitJobList(permits);
  const uses = shared.toPermitUses(
    permits,
    select(db, sql.runningCounts, limitJobs),
    permits.some(({ window }) => window !== null) ? select(db, sql.rateUses, shared.permitList(permits), clock) : [],
  );
  if (permits.length > 0 && db.get<{ answer: number }>(sql.hasCoolDowns)?.answer)
    withCoolDowns(uses, select(db, sql.coolDowns, shared.permitList(permits), JSON.stringify(limitJobs)));
  const lanes = shared.laneList(claim);
  const [row] = select<{ json: string }>(db, sql.fronts, lanes, prefetched);
  const lists: QueuePosition[][] = JSON.parse(row?.json ?? "[]");
  const fronts = new Map(lanes.map(([partition, tenant], index) => [`${partition} ${tenant}`, lists[index]]));
  const grant = grantTakes(claim, uses, (partition, tenant, count): QueuePosition[] => {
    const known = fronts.get(`${partition} ${tenant}`) as QueuePosition[];
    if (count <= prefetched || known.length < prefetched) return known;
    return JSON.parse((db.get(sql.front, partition, tenant, count) as { json: string }).json);
  });

  const seqs = grant.runs.map(({ seq }) => seq);
  const started = new Map<number, RunRow>();
  for (const { json } of select<{ json: string }>(db, sql.start, seqs, hostId, claim.token, claim.now)) {
    const run = runFromValues(JSON.parse(json));
    started.set(run.seq, run);
  }
  const jobs = [...new Set(Array.from(started.values(), ({ job }) => job))];
  const states = select<{ job: string; state: string }>(db, sql.jobStates, jobs);
  const starts = permits.flatMap(({ name, window, recordsStarts }, index) => {
    const { lastStart } = uses[index] as PermitUse;
    return recordsStarts
      ? Array.from({ length: grant.started[index] as number }, (_, n) => [name, lastStart + n + 1, window])
      : [];
  });
  select(db, sql.recordStarts, starts, clock);
  const heads = shared.headsFromValues(JSON.parse(select<{ heads: string }>(db, sql.heads, lanes)[0]?.heads ?? "[]"));
  return {
    claimed: seqs.map((seq) => started.get(seq) as RunRow),
    jobStates: new Map(states.map(({ job, state }) => [job, state])),
    permits: uses,
    counts: grant.counts,
    heads,
  };
}
