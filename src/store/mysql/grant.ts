// The part of a claim's script that counts the permits and picks the runs: `grantTakes` in claim.ts, as statements. It
// must be SQL, because no transaction may wait for its host. The session's variables hold its state: `@slots`, `@bytes`,
// `@room_N` for each permit, and `@starting`, which lists the `seq` of each picked run.

import { maxBatchBytes } from "../batches.js";
import { type Claim, concurrencyLimits, type Permit, type PermitUse, type Take } from "../claim.js";
import { parsePartition } from "../partitions.js";
import { limitJobList, permitList, rateUses } from "../sql/claim-statements.js";
import { payloadSize } from "../sql/columns.js";
import { coolDownStates, hasCoolDowns, startsAllowedSql, withCoolDowns } from "../sql/cool-down-statements.js";
import type { Sql } from "../sql/driver.js";
import { asText } from "./dialect.js";
import type { Script } from "./script.js";

/** Stands for the room of a permit that caps nothing. */
const unlimited = Number.MAX_SAFE_INTEGER;

const pickedSeqs = `JSON_TABLE(concat('[', coalesce(${asText("@starting")}, ''), ']'), '$[*]' COLUMNS (nth FOR ORDINALITY, picked_seq BIGINT PATH '$')) AS picked`;

/** What follows FROM or UPDATE, to select the picked runs as `q`. */
export const startedRuns = ({ prefix, indexedBy }: Sql): string =>
  `${pickedSeqs} STRAIGHT_JOIN ${prefix}queue AS q${indexedBy("queue_by_seq")} ON seq = picked_seq`;

export function addGrant(script: Script, claim: Claim, hostId: string): void {
  const { prefix, bind } = script.sql;
  const { permits, takes } = claim;
  script.add("SET @counts = NULL, @cool_downs = NULL, @bytes = 0");
  if (permits.length > 0) addPermitUses(script, claim);
  if (takes.length === 0) return;
  script.add(`SELECT count(*) * ${claim.slots} INTO @slots FROM ${prefix}hosts WHERE id = ${bind(hostId)}`);
  // Takes from the same lanes share a position, in variables that are numbered after the first of those takes.
  const firsts: number[] = [];
  for (const [index, take] of takes.entries()) {
    firsts.push(take.continues === null ? index : (firsts[take.continues] as number));
    addTake(script, claim, take, firsts[index] as number);
  }
  for (const [index, { name, window, recordsStarts }] of permits.entries())
    if (recordsStarts)
      script.add(`INSERT INTO ${prefix}starts (permit, number, at, expires_at)
        SELECT ${bind(name)}, @last_start_${index} + nth, @clock, @clock + ${window} FROM ${pickedSeqs}
        WHERE nth <= @room_before_${index} - @room_${index}`);
}

function addPermitUses(script: Script, claim: Claim): void {
  const { sql } = script;
  const { permits } = claim;
  const counted = new Set(concurrencyLimits(permits).map(({ name }) => name));
  script.add(`SET @clock = ${sql.rateClock(claim.clock())},
    ${permits.map((_, index) => `@used_${index} = 0, @resets_in_${index} = NULL, @last_start_${index} = 0`)}`);
  for (const [index, permit] of permits.entries())
    if (permit.window !== null)
      script.add(`SELECT ${["used", '"resetsIn"', '"lastStart"'].map((column) => sql.cast(column, "integer"))}
        INTO @used_${index}, @resets_in_${index}, @last_start_${index}
        FROM (${rateUses(sql, sql.bindJson(permitList([permit])), "@clock")}) AS rates`);
    else if (counted.has(permit.limit.name))
      script.add(`SELECT count(*) INTO @used_${index} FROM ${runningUnder(sql, permit)}`);
  script.addIf(
    hasCoolDowns(sql),
    `SELECT json_objectagg(ordinal,
      json_array(coalesce(${startsAllowedSql(String(claim.now))}, ${unlimited}), "until", "trialAt", "hasTrial", "isPending")) INTO @cool_downs
    FROM (${coolDownStates(sql, sql.bindJson(permitList(permits)), sql.bindJson(limitJobList(permits)))}) AS states`,
  );
  const roomOf = ({ cap }: Permit, index: number): string => `least(${Math.min(cap, unlimited)} - @used_${index},
    coalesce(CAST(json_extract(${asText("@cool_downs")}, '$."${index}"[0]') AS SIGNED), ${unlimited}))`;
  script.add(`SET ${permits.map((permit, index) => `@room_${index} = ${roomOf(permit, index)}`)}`);
  script.add(`SET ${permits.map((_, index) => `@room_before_${index} = @room_${index}`)}`);
}

function runningUnder({ prefix, indexedBy, inList, bind, bindJson }: Sql, { name, limit }: Permit): string {
  // After the limit's name and a slash, a permit's name has the `Per` key that the run's tenant must contain.
  const key = name.slice(limit.name.length + 1);
  return `${prefix}queue${indexedBy("queue_running")} WHERE status = 'running' AND job ${inList(bindJson(limit.jobs))}
    ${limit.host === null ? "" : `AND host = ${bind(limit.host)}`}
    ${key === "" ? "" : `AND locate(${bind(`:${key}:`)}, ':' || tenant || ':') > 0`}`;
}

/** Like the routine on PostgreSQL, this also stops once the picked runs have grown to the size of a batch. */
function addTake(script: Script, { now, slots }: Claim, take: Take, firstTake: number): void {
  const { prefix, bind, indexedBy, skipLocked } = script.sql;
  const [dueAt, seq] = [`@due_at_${firstTake}`, `@seq_${firstTake}`];
  const isFirst = take.continues === null;
  if (isFirst)
    script.add(
      `SET ${dueAt} = ${take.from?.dueAt ?? -unlimited}, ${seq} = ${take.from ? take.from.seq - 1 : -unlimited}`,
    );
  const max = Math.min(take.max, slots);
  const rooms = take.permits.map((permit) => `@room_${permit}`);
  const room = `least(${[max, "@slots", ...rooms]})`;
  const isReached = `@slots > 0 AND @bytes <= ${maxBatchBytes}`;
  // A UNION needs at least one SELECT. A take without partitions reads the empty name, which matches no run.
  const partitions = take.partitions.length > 0 ? take.partitions : [""];
  const fronts = partitions.map(
    (partition) => `(SELECT due_at, seq, ${payloadSize(`${prefix}queue`)} AS size
      FROM ${prefix}queue${indexedBy("queue_ready")}
      WHERE ${isReached} AND ${room} > 0 AND status = 'ready' AND "partition" = ${bind(partition)} AND tenant = ${bind(take.tenant)}
        AND (due_at > ${dueAt} OR due_at = ${dueAt} AND seq > ${seq}) AND due_at <= ${now}
      ORDER BY due_at, seq LIMIT ${max} ${skipLocked})`,
  );
  const job = parsePartition(partitions[0] as string).job;
  const stateSize = isFirst
    ? `coalesce((SELECT octet_length(state) FROM ${prefix}jobs WHERE job = ${bind(job)}), 0)`
    : "0";
  script.add(`SELECT count(*), coalesce(sum(size) + ${stateSize}, 0), max(due_at), group_concat(seq ORDER BY due_at, seq)
    INTO @count, @size, @last_due_at, @seqs
    FROM (SELECT *, row_number() OVER oldest AS place, sum(size) OVER oldest - size AS earlier
      FROM (${fronts.join(" UNION ALL ")}) AS fronts WINDOW oldest AS (ORDER BY due_at, seq)) AS numbered
    WHERE place <= ${room} AND @bytes + earlier <= ${maxBatchBytes}`);
  script.add(`SET @counts = if(${isReached}, concat_ws(',', @counts, @count), @counts),
    @starting = if(@count > 0, concat_ws(',', @starting, @seqs), @starting), @bytes = @bytes + @size,
    ${dueAt} = coalesce(@last_due_at, ${dueAt}), ${seq} = coalesce(CAST(substring_index(@seqs, ',', -1) AS SIGNED), ${seq}),
    ${["@slots", ...rooms].map((variable) => `${variable} = ${variable} - @count`)}`);
}

export interface GrantRow {
  seqs: string | null;
  counts: string | null;
  uses: unknown;
  coolDowns: string | null;
}

/** The select list of a `GrantRow`. */
export const grantColumns = ({
  permits,
}: Claim): string => `${asText("@starting")} AS seqs, ${asText("@counts")} AS counts, ${asText("@cool_downs")} AS "coolDowns",
  concat('[', concat_ws(',', NULL${permits.map((_, index) => `, json_array(${["used", "resets_in", "last_start"].map((name) => `CAST(@${name}_${index} AS SIGNED)`)})`).join("")}), ']') AS uses`;

export function readGrant(row: GrantRow): { seqs: number[]; counts: number[]; permits: PermitUse[] } {
  const uses: [number, number | null, number][] = JSON.parse(String(row.uses));
  const coolDowns: Record<string, [number, number, number | null, boolean, boolean]> = JSON.parse(
    row.coolDowns ?? "{}",
  );
  return {
    seqs: JSON.parse(`[${row.seqs ?? ""}]`),
    counts: JSON.parse(`[${row.counts ?? ""}]`),
    permits: withCoolDowns(
      uses.map(([used, resetsIn, lastStart]) => ({ used, resetsIn, lastStart })),
      Object.entries(coolDowns).map(([ordinal, [, until, trialAt, hasTrial, isPending]]) => ({
        ordinal: Number(ordinal),
        until,
        trialAt,
        hasTrial,
        isPending,
      })),
    ),
  };
}
