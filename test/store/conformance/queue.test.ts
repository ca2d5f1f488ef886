import { describe, expect, test } from "vitest";
import { maxBatchBytes } from "../../../src/store/batches.js";
import { partitionOf } from "../../../src/store/partitions.js";
import { afterReplacement } from "../../../src/store/run.js";
import { replaceOlderRuns, tryUpdateRuns } from "../../../src/store/run-updates.js";
import { runRow } from "../../support/stores.js";
import {
  allRuns,
  cancel,
  claim,
  claimed,
  ended,
  enqueue,
  ids,
  kinds,
  manyRuns,
  open,
  pair,
  partition,
  past,
  retried,
  stored,
  take,
  write,
} from "./calls.js";

describe.each(kinds)("the queue of the %s store", (kind) => {
  test("gives back every field of a run, whatever text it holds", async () => {
    const store = await open(kind);
    const text = `'); DROP TABLE runs; -- "é" \\u0000 \\ 😀 $1 ?1`;
    const run = runRow("r1", {
      ...{ trigger: text, idempotencyKey: text, dataHash: text, replaceKey: text, tenant: text },
      ...{ input: JSON.stringify({ a: `\0${text}` }), detail: JSON.stringify([text]) },
      ...{ previousAt: 50, replaceable: true, recoverable: true, scheduledAt: 4e12 },
    });
    const ready = { ...run, status: "ready", seq: expect.any(Number) };
    expect([await enqueue(store, [run]), await stored(store, "r1")]).toEqual([[ready], ready]);
    expect(await store.queue.find({ ids: ["r1"] })).toEqual([{ ...ready, input: null, detail: null }]);
    const takes = [take({ partitions: [partitionOf(run)], tenant: text })];
    const lease = { token: "t", host: "h1", holder: "h1", claimedAt: 100, startedAt: 100, version: 1 };
    const [running] = await claimed(store, { takes, token: "t" });
    expect(running).toEqual({ ...ready, ...lease, status: "running", state: "Running" });
    await write(store, ended(running));
    expect(await stored(store, "r1")).toEqual({
      ...running,
      ...{ state: "Succeeded", status: "ended", finishedAt: 200, waitReason: null, queuedAt: null, version: 0 },
      ...{ tenant: "", replaceKey: null, replaceable: false, holder: null, token: null, claimedAt: null },
    });
  });

  test.each(["a\0b", "a\ud83d"])("finds the run for a key that contains NUL or half a character: %j", async (key) => {
    const store = await open(kind);
    await enqueue(store, [runRow("r1", { idempotencyKey: key })]);
    expect(ids(await enqueue(store, [runRow("r2", { idempotencyKey: key })]))).toEqual(["r1"]);
  });

  test("records a reason that holds NUL or half a character", async () => {
    const store = await open(kind);
    await enqueue(store, [runRow("r1")]);
    await write(store, ended((await claimed(store))[0], { state: "Failed", reason: "bad \0 \ud83d text" }));
    expect(await stored(store, "r1")).toMatchObject({ state: "Failed", reason: expect.stringMatching(/^bad /) });
  });

  test("enqueueing an id or an idempotency key again gives the first run, also once it has ended", async () => {
    const store = await open(kind);
    const keyed = (id, job = "a") => runRow(id, { job, idempotencyKey: "k" });
    expect(ids(await enqueue(store, [keyed("r1"), keyed("twin")]))).toEqual(["r1", "r1"]);
    const again = () => enqueue(store, [keyed("r2"), runRow("r1"), keyed("r3", "b")], { isResend: true });
    expect(ids(await again())).toEqual(["r1", "r1", "r3"]);
    await write(store, ended((await claimed(store))[0]));
    expect((await again()).map(({ state }) => state)).toEqual(["Succeeded", "Succeeded", "Scheduled"]);
    expect(await allRuns(store)).toHaveLength(2);
  });

  test("a Skipped record is stored once, also if its first send is marked as a resend", async () => {
    const store = await open(kind);
    const skipped = runRow("r1", { state: "Skipped", waitReason: null, finishedAt: 100 });
    const send = () => enqueue(store, [skipped, runRow("r2")], { isResend: true });
    expect([ids(await send()), ids(await send())]).toEqual([
      ["r1", "r2"],
      ["r1", "r2"],
    ]);
    expect(await allRuns(store)).toHaveLength(2);
  });

  test("a scan gives each partition's first lane and its next scheduled run", async () => {
    const store = await open(kind);
    const [b, c] = [runRow("b", { job: "b", dueAt: 700 }), runRow("c", { job: "c" })];
    const tenants = [runRow("y", { tenant: "k=y", dueAt: 80 }), runRow("x", { tenant: "k=x", dueAt: 90 })];
    await enqueue(store, [...tenants, runRow("later", { dueAt: 600 }), runRow("soon", { dueAt: 500 }), b, c]);
    expect((await store.queue.scan()).sort((x, y) => (x.partition < y.partition ? -1 : 1))).toMatchObject([
      { partition, firstLane: { tenant: "k=x", dueAt: 90 }, hasMoreLanes: true, nextScheduled: { dueAt: 500 } },
      { partition: partitionOf(b), firstLane: null, hasMoreLanes: false, nextScheduled: { dueAt: 700 } },
      { partition: partitionOf(c), firstLane: { tenant: "", dueAt: 100 }, hasMoreLanes: false, nextScheduled: null },
    ]);
  });

  test("finds runs by id, by lane and by job, and none that has ended", async () => {
    const store = await open(kind);
    await enqueue(store, [...manyRuns(4), runRow("x", { tenant: "k=x" }), past("old", 5)]);
    await claimed(store, { slots: 1 });
    const found = async (query) => ids(await store.queue.find(query)).sort();
    expect(await found({ ids: ["r0", "r1", "r1", "old", "none"] })).toEqual(["r0", "r1"]);
    expect(await found({ runningOf: ["a", "a", "b"] })).toEqual(["r0"]);
    const lanes = ["", "k=x", "k=y"].map((tenant) => ({ partition, tenant }));
    expect(await found({ lanes, limit: 2 })).toEqual(["r1", "r2", "x"]);
  });

  // The memory store hands out the texts that it already holds, so it needs no bound.
  if (kind !== "memory")
    test("reads no more inputs at once than fit in a batch", async () => {
      const store = await open(kind);
      const input = JSON.stringify("x".repeat(maxBatchBytes / 2));
      await enqueue(
        store,
        manyRuns(4, (index) => ({ input: index > 0 ? input : null })),
      );
      const inputs = await store.queue.inputs(["r0", "r1", "r2", "r3"]);
      expect([[...inputs.keys()].sort(), inputs.get("r0"), inputs.get("r1") === input]).toEqual([
        ["r0", "r1", "r2"],
        null,
        true,
      ]);
    });

  test("counts as overlapping the running runs, and runs of one data hash that are due, fires or retries", async () => {
    const store = await open(kind);
    await enqueue(store, [runRow("running", { dataHash: "x" })]);
    await claimed(store);
    await enqueue(store, [
      runRow("due"),
      runRow("future", { dueAt: 900 }),
      runRow("fire", { dueAt: 900, replaceable: true }),
      runRow("retry", retried(900)),
      runRow("otherData", { dataHash: "x" }),
      runRow("backfill", { dataHash: null }),
      runRow("paused", { trigger: "Night" }),
      runRow("theirs", { pinnedTo: "h2" }),
    ]);
    const overlapping = async (limit) =>
      ids(await store.queue.overlappingRuns([{ job: "a", dataHash: "", except: ["a:night"], limit }], 100)).sort();
    expect([await overlapping(9), await overlapping(1)]).toEqual([
      ["due", "fire", "retry", "running"],
      ["fire", "running"],
    ]);
  });

  test("a cancel ends a waiting run, and keeps a running one from another attempt", async () => {
    const store = await open(kind);
    await enqueue(store, [runRow("r1"), runRow("r2", { dueAt: 900, detail: "[1]" })]);
    const [run] = await claimed(store);
    await cancel(store, ["r1", "r2", "none"], "no", 150);
    await cancel(store, ["r1", "r2"], "again", 160);
    const cancelled = { state: "Cancelled", cause: "cancelled", reason: "no" };
    expect(await stored(store, "r2")).toMatchObject({ ...cancelled, dueAt: 150, finishedAt: 150, detail: "[1]" });
    const { leased } = await store.cluster.heartbeat(160);
    expect(leased).toMatchObject([{ state: "Running", cancelReason: "no", cancels: 2 }]);
    const retry = (before) => write(store, ended(before, retried(0), { ifVersion: before.version }));
    expect([(await retry(run)).refused, (await retry(leased[0])).refused]).toEqual([[0], []]);
    expect(await stored(store, "r1")).toMatchObject(cancelled);
    expect(await claimed(store, { now: 1000 })).toEqual([]);
  });

  test("a cancelled sleeper waits in a partition of its own, and stays Cancelled while its hooks are called", async () => {
    const store = await open(kind);
    await enqueue(store, [runRow("r1")]);
    await write(store, ended((await claimed(store))[0], { ...retried(900), waitReason: "sleep" }));
    const [sleeper] = await cancel(store, ["r1"], "no", 300);
    expect(await store.history.runs({ state: "Cancelled", limit: 9 })).toMatchObject([{ status: "ready" }]);
    expect([await claimed(store, { now: 1000 }), await store.queue.jobCounts(1000)]).toEqual([[], []]);
    expect(await claimed(store, { now: 300, takes: [take({ partitions: [partitionOf(sleeper)] })] })).toMatchObject([
      { state: "Cancelled", status: "running", startedAt: 100 },
    ]);
  });

  test("a change to a sleeper cannot undo that it has become ready meanwhile", async () => {
    const store = await open(kind);
    await enqueue(store, [runRow("r1")]);
    await write(store, ended((await claimed(store))[0], { ...retried(900), waitReason: "sleep" }));
    const parked = await store.queue.find({ ids: ["r1"] });
    await claim(store, { now: 900, stages: [{ partition, from: null }] });
    await tryUpdateRuns(store.queue, parked, (run) => afterReplacement(run, 900), 900);
    expect(ids(await claimed(store, { now: 900 }))).toEqual(["r1"]);
  });

  test("the last run with a replaceKey ends the waiting ones of its job, and marks the running one", async () => {
    const store = await open(kind);
    await enqueue(
      store,
      manyRuns(5, (index) => ({ replaceKey: index === 2 ? "other" : "k", job: index === 3 ? "b" : "a" })),
    );
    await claimed(store, { slots: 1 });
    await replaceOlderRuns(store.queue, ["r1"], 150);
    expect((await allRuns(store)).reverse()).toMatchObject([
      { state: "Running", superseded: true },
      { state: "Cancelled", cause: "replaced" },
      ...Array(3).fill({ state: "Scheduled", superseded: false }),
    ]);
  });

  test("brings forward the runs that a clock ahead had queued, but none whose time was named", async () => {
    const store = await open(kind);
    await enqueue(store, [
      runRow("retry", { queuedAt: 5000, dueAt: 5030 }),
      runRow("named", { queuedAt: null, dueAt: 5030 }),
      runRow("old"),
    ]);
    await store.queue.setClockBack(200);
    expect((await allRuns(store)).map(({ dueAt }) => dueAt)).toEqual([5030, 230, 100]);
  });

  test("counts each job's due, future and running runs", async () => {
    const store = await open(kind);
    await enqueue(store, [
      ...manyRuns(4, (index) => ({ dueAt: [80, 90, 150, 900][index] })),
      past("b", 5, { job: "b" }),
    ]);
    await claimed(store, { slots: 1 });
    expect(await store.queue.jobCounts(200)).toEqual([{ job: "a", waiting: 2, future: 1, running: 1, oldestAt: 90 }]);
  });

  test("of two hosts that requeue a run, one succeeds, and a batch with an outdated run changes nothing", async () => {
    const both = await pair(kind);
    const runs = await enqueue(both[0], [past("r1", 5, { reason: "why" }), past("r2", 6)]);
    const [first, second] = runs.map((run) => ({ run: { ...run, ...retried(100) }, endedAt: run.finishedAt }));
    const answers = await Promise.all(both.map(({ queue }) => queue.requeue([first], 100)));
    expect([answers.sort(), await both[0].queue.requeue([second, first], 100)]).toEqual([[false, true], false]);
    expect(await allRuns(both[0])).toEqual([{ ...first.run, status: "ready" }, runs[1]]);
  });
});
