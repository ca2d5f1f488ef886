// The store of a single host, which forgets everything when the host stops. It is the default, and the store of
// `jobhost/testing`. This file puts it together, and has the parts that take only a few lines.

import { firstBatch } from "../batches.js";
import type { AlertStore, JobStore } from "../history-store.js";
import type { OutboxStore, TriggerStore } from "../queue-store.js";
import type { HostRow, TriggerCount } from "../rows.js";
import type { Store } from "../store.js";
import { MemoryCluster } from "./memory-cluster.js";
import { memoryCoolDowns } from "./memory-cool-downs.js";
import { MemoryHistory } from "./memory-history.js";
import { MemoryQueue } from "./memory-queue.js";
import { MemoryStatistics } from "./memory-statistics.js";
import { MemoryTables } from "./memory-tables.js";
import { MemoryWorkflows } from "./memory-workflows.js";

/** Its parts also have a few synchronous methods, whose names end in `Now`, for the test host. */
export interface MemoryStore extends Store {
  readonly queue: MemoryQueue;
  readonly cluster: MemoryCluster;
  readonly history: MemoryHistory;
  readonly workflows: MemoryWorkflows;
}

export function createMemoryStore(host: HostRow, tables = new MemoryTables()): MemoryStore {
  const cluster = new MemoryCluster(tables, host);
  return {
    label: "memory",
    heartbeatInterval: null,
    // Small batches let the first fires of an instant start before the last ones are made.
    batchSize: 40,
    servesConcurrently: false,
    joinsTransactions: false,
    queue: new MemoryQueue(tables, host.id),
    triggers: memoryTriggers(tables),
    outbox: memoryOutbox(tables),
    coolDowns: memoryCoolDowns(tables),
    workflows: new MemoryWorkflows(tables),
    cluster,
    history: new MemoryHistory(tables),
    statistics: new MemoryStatistics(tables),
    jobs: memoryJobs(tables),
    alerts: memoryAlerts(tables),
    open: async () => undefined,
    close: () => cluster.leave(),
  };
}

const memoryTriggers = (tables: MemoryTables): TriggerStore => ({
  async read(query) {
    const { triggers, announcements } = tables;
    if ("jobs" in query) {
      const jobs = new Set(query.jobs);
      return [...triggers.values()].filter(({ job }) => jobs.has(job));
    }
    const ids =
      "ids" in query
        ? query.ids
        : announcements
            .slice(announcements.findLastIndex(({ announced }) => announced <= query.announcedAfter) + 1)
            .map(({ id }) => id);
    return [...new Set(ids)].flatMap((id) => triggers.get(id) ?? []);
  },

  async countRunTimeTriggers(except) {
    const [excluded, counts] = [new Set(except), new Map<string, TriggerCount>()];
    for (const { job, name, source, removedAt } of tables.triggers.values()) {
      if (excluded.has(job) || source === null || removedAt !== null) continue;
      const { count = 0, example = name } = counts.get(job) ?? {};
      counts.set(job, { job, count: count + 1, example });
    }
    return [...counts.values()];
  },

  async write(updates, now) {
    if (updates.some(({ row }) => (tables.triggers.get(row.id)?.version ?? 0) !== row.version - 1)) return false;
    for (const { row, runs, cancels, announce } of updates) {
      tables.triggers.set(row.id, row);
      if (announce) tables.announcements.push({ id: row.id, announced: ++tables.announced });
      if (cancels) tables.addToOutbox(cancels);
      for (const run of runs) tables.runs.add(run, now);
    }
    return true;
  },
});

const memoryOutbox = (tables: MemoryTables): OutboxStore => ({
  read: async () => ({
    version: tables.outboxVersion,
    entries: firstBatch(tables.outbox, ({ payload }) => payload?.length ?? 0),
  }),

  joinSizes: async (jobs) =>
    jobs.flatMap((job) =>
      Array.from(tables.joins.get(job) ?? [], ([predecessor, mark]) => ({ job, predecessor, size: mark.length })),
    ),

  async countOtherJoins(job, predecessor) {
    const marks = tables.joins.get(job);
    return marks ? marks.size - Number(marks.has(predecessor)) : 0;
  },

  joins: async (job) => Array.from(tables.joins.get(job) ?? [], ([predecessor, mark]) => ({ job, predecessor, mark })),

  async commit({ version, done, partlyDone, streaks, completedJoins, joins, runs, coolDowns, entries }, now) {
    if (version !== tables.outboxVersion) return false;
    tables.outboxVersion++;
    const gone = new Set(done);
    tables.outbox = tables.outbox
      .filter(({ seq }) => !gone.has(seq))
      .map((entry) => (entry.seq === partlyDone?.seq ? { ...entry, ...partlyDone } : entry));
    for (const streak of streaks) tables.failureStreaks.set(streak.job, streak);
    for (const row of coolDowns) tables.coolDowns.set(row.name, row);
    for (const entry of entries) tables.addToOutbox(entry);
    for (const job of completedJoins) tables.joins.delete(job);
    for (const { job, predecessor, mark } of joins)
      tables.joins.set(job, (tables.joins.get(job) ?? new Map()).set(predecessor, mark));
    for (const run of runs) tables.runs.add(run, now);
    return true;
  },
});

const memoryJobs = ({ jobStates, successes, failureStreaks, runs }: MemoryTables): JobStore => ({
  states: async (jobs) =>
    jobs
      .map((job) => ({ job, state: jobStates.get(job) ?? null, succeededAt: successes.get(job) ?? null }))
      .filter(({ state, succeededAt }) => state !== null || succeededAt !== null),

  async setState(job, state) {
    const isIdle = runs.runningOf([job]).length === 0;
    if (isIdle) jobStates.set(job, state);
    return isIdle;
  },

  async failureStreaks(endedAfter, jobs) {
    const named = new Set(jobs);
    return [...failureStreaks.values()].filter(
      ({ job, recoveredAt }) => named.has(job) || (endedAfter !== null && (recoveredAt ?? Infinity) > endedAfter),
    );
  },
});

const memoryAlerts = ({ channels }: MemoryTables): AlertStore => ({
  channels: async (wanted) =>
    Array.from(channels.values(), (row) =>
      row.name === wanted?.name && row.version !== wanted.known ? row : { ...row, state: null },
    ),

  async saveChannel(row) {
    const isNext = (channels.get(row.name)?.version ?? 0) === row.version - 1;
    if (isNext) channels.set(row.name, row);
    return isNext;
  },
});
