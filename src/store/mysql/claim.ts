// Serves a claim on MySQL. The statements of sql/claim-statements.ts and those of grant.ts make up one script, which
// keeps its results in variables of the session. The variables are read after the commit, as is whatever needs no lock.

import { createHash } from "node:crypto";
import { type Claim, type ClaimResult, firstOfEachLane, lanesOf, lockedLimits, maxStaged } from "../claim.js";
import type { LaneHead } from "../partitions.js";
import * as shared from "../sql/claim-statements.js";
import { columnsOf, historyFields, runFromValues, runWithoutPayload } from "../sql/columns.js";
import { parsed, type Sql } from "../sql/driver.js";
import { StoreError } from "../store.js";
import type { MysqlConnection } from "./connection.js";
import { asText } from "./dialect.js";
import { lockCount } from "./format-3.js";
import { freeKeys } from "./freed-keys.js";
import { addGrant, type GrantRow, grantColumns, readGrant, startedRuns } from "./grant.js";
import type { Script } from "./script.js";
import { peekedLanes, peekStatements, type WalkRow } from "./walks.js";

/**
 * The rows of the table `locks`. Each claim shares the first: see `TransactionOptions.excludesClaims`. The partitions
 * that are being staged have the next few, and the limits have the rest. Two names may hash to one row, which costs only some waiting.
 */
const claimsLock = 0;
const stageLocks = { first: 1, count: 16 };
const limitLocks = { first: 17, count: lockCount - 17 };

const lockRows = ({ prefix }: Sql, rows: readonly number[], mode: string): string =>
  `SELECT count(*) INTO @ignored FROM ${prefix}locks FORCE INDEX (PRIMARY) WHERE id IN (${rows}) ${mode}`;

export const excludeClaims = (sql: Sql): string => lockRows(sql, [claimsLock], "FOR UPDATE");

/** The rows are locked in the order of their ids, so two claims cannot deadlock over them. */
function lockNames(script: Script, { first, count }: typeof stageLocks, names: readonly string[]): void {
  const rows = names.map((name) => first + (createHash("sha256").update(name).digest().readUInt32BE() % count));
  if (rows.length > 0) script.add(lockRows(script.sql, rows, "FOR UPDATE"));
}

const isAccepted = `NOT find_in_set("write", coalesce(@refused, ''))`;
const selectHead = (sql: Sql, index: string, where: string): string =>
  `SELECT ${shared.laneHead(sql)} AS head FROM ${sql.prefix}queue${sql.indexedBy(index)} WHERE ${where} ORDER BY due_at, seq`;
const scheduledOf = ({ bind }: Sql, { partition, from }: Claim["stages"][number]): string =>
  `${shared.isScheduled} AND "partition" = ${bind(partition)} AND due_at >= ${from ?? Number.MIN_SAFE_INTEGER}`;

type Summary = GrantRow & { refused: string | null; claimed: string | null; hasOutbox: number };
type Payload = { seq: number; input: string | null; detail: string | null };
type ClaimRows = {
  summary: [Summary];
  payloads: Payload[];
  jobStates: { job: string; state: string }[];
  stages: { ordinal: number; staged: string | null; head: unknown }[];
  heads: { ordinal: number; head: unknown }[];
  peeks: WalkRow[];
};

export async function writeAndClaim(
  connection: MysqlConnection,
  script: Script,
  claim: Claim,
  hostId: string,
): Promise<ClaimResult | null> {
  const { sql } = script;
  const { prefix, bind } = sql;
  script.add("SET @refused = NULL, @claimed = NULL, @starting = NULL");
  script.add(lockRows(sql, [claimsLock], "LOCK IN SHARE MODE"));
  if (claim.revision !== null) script.require(() => `(SELECT revision FROM ${prefix}counters) = ${claim.revision}`);
  addWrites(script, claim);
  addStages(script, claim);
  // After these locks no statement waits for a row, so other hosts are kept from the limits only briefly.
  lockNames(script, limitLocks, lockedLimits(claim.permits));
  addGrant(script, claim, hostId);
  if (claim.takes.length > 0) {
    script.add(
      `UPDATE ${startedRuns(sql)} SET ${shared.markRunning(bind(hostId), bind(claim.token), bind(claim.now))}`,
    );
    script.add(`SELECT json_arrayagg(${runWithoutPayload(sql, "q")}) INTO @claimed FROM ${startedRuns(sql)}`);
  }

  const { answer, results } = await script.run<ClaimRows>(connection, { afterwards: readsAfter(sql, claim) });
  if (answer === "refused") return null;
  const [summary] = results.summary;
  const stages = inOrder(results.stages);
  const heads = inOrder(results.heads).map(headOf);
  const { seqs, counts, permits } = readGrant(summary);
  return {
    refused: JSON.parse(`[${summary.refused ?? ""}]`),
    staged: firstOfEachLane(stages.flatMap(({ staged }) => JSON.parse(staged ?? "[]").map(shared.laneHeadFromValues))),
    nextScheduled: stages.map(headOf),
    claimed: claimedRuns(seqs, summary, results.payloads),
    jobStates: new Map(results.jobStates.map(({ job, state }) => [job, state])),
    ...{ permits, counts },
    heads: heads.map((head) => head && { dueAt: head.dueAt, seq: head.seq }),
    peeked: peekedLanes(claim.peeks, results.peeks),
    hasOutbox: Boolean(summary.hasOutbox),
  };
}

/** The statements that read the claim's answer once it has been committed. */
function readsAfter(sql: Sql, claim: Claim): Record<keyof ClaimRows, string> {
  const { bind, joinEach } = sql;
  const hasTakes = claim.takes.length > 0;
  const stages = claim.stages.map(
    (stage, index) => `SELECT ${index} AS ordinal, ${asText(`@staged_${index}`)} AS staged,
      (${selectHead(sql, "queue_scheduled", scheduledOf(sql, stage))} LIMIT 1) AS head`,
  );
  const heads = lanesOf(claim).map(({ partition, tenant, from }, index) => {
    const isInLane = `status = 'ready' AND "partition" = ${bind(partition)} AND tenant = ${bind(tenant)}
      ${from ? `AND (due_at > ${from.dueAt} OR due_at = ${from.dueAt} AND seq >= ${from.seq})` : ""}`;
    return `SELECT ${index} AS ordinal, (${selectHead(sql, "queue_ready", isInLane)} LIMIT 1) AS head`;
  });
  const jobStates = `SELECT job, j.state FROM (SELECT DISTINCT job AS started_job FROM ${startedRuns(sql)}) AS started
    ${joinEach("jobs", "j", { where: "job = started_job AND j.state IS NOT NULL" })}`;
  return {
    summary: `SELECT ${asText("@refused")} AS refused, ${asText("@claimed")} AS claimed, ${grantColumns(claim)}, ${shared.hasOutbox(sql)} AS "hasOutbox"`,
    payloads: hasTakes ? `SELECT seq, input, detail FROM ${startedRuns(sql)}` : "",
    jobStates: hasTakes ? jobStates : "",
    stages: stages.join(" UNION ALL "),
    heads: heads.join(" UNION ALL "),
    peeks: peekStatements(sql, claim.peeks).join("; "),
  };
}

const inOrder = <Row extends { ordinal: number }>(rows: Row[]): Row[] => rows.sort((a, b) => a.ordinal - b.ordinal);

const headOf = ({ head }: { head: unknown }): LaneHead | null =>
  head ? shared.laneHeadFromValues(parsed(head)) : null;

function claimedRuns(
  seqs: readonly number[],
  { claimed }: Summary,
  payloads: readonly Payload[],
): ClaimResult["claimed"] {
  const runs = new Map((JSON.parse(claimed ?? "[]") as unknown[][]).map(runFromValues).map((run) => [run.seq, run]));
  // This host must have been frozen for longer than its lease, while the server waited to send the answer.
  if (payloads.length < seqs.length)
    throw new StoreError("Another host has finished a run that this host had claimed.", true);
  for (const payload of payloads) Object.assign(runs.get(payload.seq) as object, payload);
  return seqs.map((seq) => runs.get(seq) as ClaimResult["claimed"][number]);
}

function addWrites(script: Script, claim: Claim): void {
  const { sql } = script;
  const { prefix, bindJson, joinEach } = sql;
  // These statements lock the runs, and list in `@refused` the writes that do not apply. They take the place of
  // `writeApplies`, because MySQL lets no statement that changes the queue have a subquery on the queue.
  for (const isConditional of [false, true]) {
    const writes = claim.writes.flatMap(({ run, ifToken, ifVersion }, index) =>
      (ifVersion !== null) === isConditional ? [[index, run.id, ifToken, ifVersion]] : [],
    );
    if (writes.length === 0) continue;
    script.add(`SELECT nullif(concat_ws(',', @refused, group_concat(CASE WHEN q.id IS NULL THEN "write" END)), '') INTO @refused
      FROM ${sql.rows(bindJson(writes), { write: "integer", id: "text", ifToken: "text", ifVersion: "integer" })} AS w
      LEFT JOIN ${prefix}queue AS q FORCE INDEX (PRIMARY)
        ON q.id = w.id AND q.token <=> w.if_token AND q.version = coalesce(w.if_version, q.version)
      ${isConditional ? sql.skipLocked : "FOR UPDATE"}`);
  }
  const lists = shared.writeLists(claim);
  const add = (list: unknown[][], statements: (json: string) => string | string[]): void => {
    for (const statement of list.length > 0 ? [statements(bindJson(list))].flat() : []) script.add(statement);
  };
  add(
    lists.archives,
    (json) => `INSERT INTO ${prefix}history (${columnsOf(historyFields)}) SELECT ${shared.archivedValues}
    FROM ${shared.archiveRows(sql, json)} ${joinEach("queue", "q", { where: "q.id = w.id" })} WHERE ${isAccepted}`,
  );
  add(
    lists.archives.map((row) => row.slice(0, 2)),
    (json) => `DELETE q FROM ${sql.rows(json, { write: "integer", id: "text" })} AS w
    ${joinEach("queue", "q", { where: "q.id = w.id" })} WHERE ${isAccepted}`,
  );
  add(lists.updates, (json) => shared.updateRuns(sql, json, `q.id = w.id AND ${isAccepted}`));
  add(lists.steps, (json) => shared.insertSteps(sql, json, isAccepted));
  add(lists.jobs, (json) => shared.saveJobs(sql, json, isAccepted));
  add(lists.outbox, (json) => shared.insertOutbox(sql, json, isAccepted));
  add(lists.freedKeys, (json) => freeKeys(sql, json, isAccepted));
  add(lists.children, (json) => [
    shared.saveChildOutcomes(sql, json, isAccepted),
    shared.wakeParents(sql, json, isAccepted),
  ]);
}

/** Hosts take turns to stage, because a host that passed over the runs that another is staging could start later runs first. */
function addStages(script: Script, { stages, now }: Claim): void {
  const { sql } = script;
  lockNames(
    script,
    stageLocks,
    stages.map(({ partition }) => partition),
  );
  for (const [index, stage] of stages.entries()) {
    script.add(`SELECT json_arrayagg(${shared.laneHead(sql)}) INTO @staged_${index} FROM (
      SELECT "partition", tenant, due_at, seq FROM ${sql.prefix}queue${sql.indexedBy("queue_scheduled")}
      WHERE ${scheduledOf(sql, stage)} AND due_at <= ${now} ORDER BY due_at, seq LIMIT ${maxStaged} ${sql.skipLocked}) AS due`);
    script.add(`UPDATE JSON_TABLE(${asText(`@staged_${index}`)}, '$[*]' COLUMNS (staged_seq BIGINT PATH '$[3]')) AS staged
      STRAIGHT_JOIN ${sql.prefix}queue${sql.indexedBy("queue_by_seq")} ON seq = staged_seq SET status = 'ready', version = version + 1`);
  }
}
