import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { createMemoryStore } from "../../src/store/memory/memory-store.js";
import { MemoryTables } from "../../src/store/memory/memory-tables.js";
import { sleep } from "../../src/testing/index.js";
import { clusterOn, together } from "../support/cluster.js";
import { hostWith, job, logOf, outline, section } from "../support/jobs.js";
import { storeKinds } from "../support/store-kinds.js";

const zero = Date.parse("2026-03-02T10:00:00Z");
const manual = (rest = {}) => ({ Type: "Work", Schedule: "manual", ...rest });

/** A job that takes `data.takes`, or 10 s, and a list of its starts as "second name". */
function ledger() {
  const starts = [];
  const type = job("Work", async (context) => {
    starts.push(`${(context.startedAt - zero) / 1000} ${context.data.name ?? context.key}`);
    const { takes = "10s", ignoreSignal } = context.data;
    if (takes !== 0) await sleep(context, takes, { ignoreSignal });
    return !context.data.fails || context.attempt > 1;
  });
  return { starts, type };
}

/** Stores runs that are all due in a second. */
async function submit({ scheduler, now }, key, list) {
  const runs = [];
  for (const data of list) runs.push(await scheduler.run(key, { at: new Date(+now + 1000), data }));
  return runs;
}
const named = (...names) => names.map((name) => ({ name, Customer: name[0] }));
const quick = (count, rest = {}) => Array.from({ length: count }, () => ({ takes: 0, ...rest }));

describe.each(storeKinds)("on the %s store", (kind) => {
  async function cluster(entries, settings = {}, heartbeatInterval = 3_600_000) {
    const { starts, type } = ledger();
    const start = clusterOn(kind, [type], heartbeatInterval);
    const join = (jobs = entries, more = settings, at = undefined) => start(jobs, { settings: more, at });
    const host = await join();
    const edit = (jobs, more = settings) => host.reconfigure(section(jobs, { ShutdownTimeout: "1s", ...more }));
    return { host, starts, join, edit };
  }

  test("Concurrency lets that many run, and the rest wait in order", async () => {
    const { host, starts } = await cluster({ A: manual({ Concurrency: 2 }) });
    const runs = await submit(host, "A", named("a", "b", "c", "d", "e"));
    await host.advance("2s");
    expect((await host.scheduler.getRun(runs[2].id)).waitingFor).toEqual({ kind: "limit", name: "A", until: null });
    await host.advance("1m");
    expect(starts).toEqual(["1 a", "1 b", "11 c", "11 d", "21 e"]);
  });

  test.each([
    ["Skip", "Running Running Skipped Skipped"],
    ["Queue", "Running Running Scheduled Skipped"],
    ["Replace", "Cancelled Cancelled Running Running"],
    ["Allow", "Running Running Scheduled Scheduled"],
  ])("Overlap: %s counts up to Concurrency", async (Overlap, expected) => {
    const { host } = await cluster({ A: manual({ Schedule: "10s", Concurrency: 2, Overlap, Data: { takes: "1h" } }) });
    await host.advance("45s");
    expect((await host.history("A")).map(({ state }) => state).join(" ")).toBe(expected);
  });

  test("Per runs each key in order, and no key waits for another", async () => {
    const { host, starts } = await cluster({ A: manual({ Per: "customer" }) });
    await submit(host, "A", [...named("x1", "x2", "x3", "y1", "y2", "z1"), { name: "none1" }, { name: "none2" }]);
    await host.advance("1m");
    expect(starts).toEqual(["1 x1", "1 y1", "1 z1", "1 none1", "11 x2", "11 y2", "11 none2", "21 x3"]);
  });

  test("a host without the job's Data says that a run waits for its key", async () => {
    const { host, join } = await cluster({ A: manual({ Per: "Customer", Data: { Customer: "x" } }) });
    const [, second] = await submit(host, "A", [{}, {}]);
    await host.advance("2s");
    const other = await join({ B: manual() }, {}, "10:00:02");
    const { items } = await other.scheduler.history({ state: "Scheduled" });
    expect(items).toMatchObject([{ id: second.id, waitingFor: { kind: "limit" } }]);
  });

  test("a Per value may be any JSON value, and stays data", async () => {
    const values = [
      7,
      "7",
      null,
      "null",
      true,
      "",
      0,
      "a:b=c",
      "'); DROP TABLE queue; --",
      "\0",
      "\ud83d",
      "\ud83e",
      "x".repeat(9000),
      { id: 1 },
    ];
    const { host, starts } = await cluster({ A: manual({ Per: "__proto__.Id\"'" }) }, { MaxConcurrency: 100 });
    await submit(
      host,
      "A",
      [...values, ...values].map((value) => ({ "__proto__.Id\"'": value })),
    );
    await host.advance("1m");
    expect(starts).toEqual([...values.map(() => "1 A"), ...values.map(() => "11 A")]);
  });

  test("a key may come from the trigger's Data, and Replace cancels within its own key alone", async () => {
    const every = (Customer) => ({ Schedule: "10s", Data: { Customer, name: Customer, takes: "1h" } });
    const { host, starts } = await cluster({
      A: { Type: "Work", Per: "Customer", Overlap: "Replace", Triggers: { x: every("x"), y: every("y") } },
    });
    await host.scheduler.run("A", {
      at: "2026-03-02T10:00:01Z",
      data: { Customer: "y", name: "manual", takes: "12s" },
    });
    await host.advance("25s");
    expect(starts).toEqual(["1 manual", "10 x", "13 y", "20 x", "20 y"]);
  });

  test("named limits are shared, taken all or none, and never deadlock in opposite order", async () => {
    const Limits = { One: { Concurrency: 1 }, Two: { Concurrency: 1 } };
    const uses = (...names) => manual({ Overlap: "Allow", Limits: names });
    const { host, starts } = await cluster(
      { A: uses("One", "Two"), B: uses("two", "one"), C: uses("One"), D: uses("Two") },
      { Limits },
    );
    const runs = [];
    for (const key of ["C", "A", "B", "D"]) runs.push(...(await submit(host, key, [{}])));
    await host.advance("2s");
    expect((await host.scheduler.getRun(runs[1].id)).waitingFor).toMatchObject({ kind: "limit", name: "One" });
    await host.advance("1m");
    expect(starts).toEqual(["1 C", "1 D", "11 A", "21 B"]);
  });

  test("a job's Per and a shared limit hold together, and so does a shared Per across jobs", async () => {
    const Limits = { Database: { Concurrency: 2 }, Tenant: { Concurrency: 1, Per: "Customer" } };
    const { host, starts } = await cluster(
      { A: manual({ Per: "Customer", Limits: "Database, Tenant" }), B: manual({ Overlap: "Allow", Limits: "Tenant" }) },
      { Limits },
    );
    await submit(host, "A", named("x1", "x2", "y1", "z1"));
    await submit(host, "B", named("y2", "w1"));
    await host.advance("1m");
    expect(starts.toSorted()).toEqual(["1 w1", "1 x1", "1 y2", "1 z1", "11 x2", "11 y1"]);
  });

  test("no window holds more starts than Rate on any host, retries included, and a backlog gets over 90% of it", async () => {
    const { host, starts, join } = await cluster(
      { A: manual({ Overlap: "Allow", Rate: "5/10s", Retry: { Delay: "1s" } }) },
      {},
      1000,
    );
    const other = await join();
    const runs = await submit(host, "A", [...quick(5, { fails: true }), ...quick(20)]);
    await together([host, other], 2);
    expect((await other.scheduler.getRun(runs[5].id)).waitingFor).toEqual({
      kind: "limit",
      name: "A",
      until: new Date(zero + 11_250),
    });
    await together([other, host], 54);
    const times = starts.map(Number.parseFloat).sort((a, b) => a - b);
    expect(times).toHaveLength(30);
    expect(times.filter((time, index) => time - times[index - 5] < 10)).toEqual([]);
  });

  test("under a window that has grown, a start counts for as long as the window that it began in", async () => {
    const entries = (Rate) => ({ A: manual({ Overlap: "Allow", Rate }) });
    const { host, starts, edit } = await cluster(entries("2/10s"));
    const runs = await submit(host, "A", quick(6));
    await host.advance("5s");
    await edit(entries("2/1h"));
    const until = new Date(zero + 11_250);
    expect((await host.scheduler.getRun(runs[2].id)).waitingFor).toEqual({ kind: "limit", name: "A", until });
    await host.advance("1m");
    expect(starts).toEqual(["1 A", "1 A", "11.25 A", "11.25 A"]);
  });

  test("a Rate with Per counts each key apart, and a restart resets nothing", async () => {
    const { host, starts, join } = await cluster({
      A: manual({ Overlap: "Allow", Rate: "1/m", Per: "Customer", Data: { takes: 0 } }),
    });
    await submit(host, "A", named("x1", "x2", "y1"));
    await host.advance("2s");
    await host.stop();
    await (await join(undefined, undefined, "10:00:30")).advance("1m");
    expect(starts).toEqual(["1 x1", "1 y1", "61.25 x2"]);
  });

  test("edits of Concurrency, Per, Rate and Limits apply to the runs that wait, and count those that run", async () => {
    const { host, starts, edit } = await cluster({ A: manual({ Data: { takes: "1h" } }) });
    await submit(host, "A", named("x1", "x2", "y1", "z1", "z2", "w1"));
    const after = async (entry, settings) => {
      await edit({ A: manual({ Data: { takes: "1h" }, ...entry }) }, settings);
      await host.advance("1s");
      return starts.splice(0).map((start) => start.split(" ")[1]);
    };
    expect(await after({})).toEqual(["x1"]);
    expect(await after({ Per: "Customer", Limits: "Shared" }, { Limits: { Shared: { Concurrency: 2 } } })).toEqual([
      "y1",
    ]);
    expect(await after({ Per: "Customer", Limits: "Shared" }, { Limits: { Shared: { Rate: "1/h" } } })).toEqual(["z1"]);
    expect(await after({ Per: "Customer" })).toEqual(["w1"]);
    expect(await after({ Concurrency: 5 })).toEqual(["x2"]);
    expect(await after({ Per: "name" })).toEqual(["z2"]);
  });

  test("a run whose key comes from the settings counts under the key that it starts with", async () => {
    const entries = (Customer) => ({ A: manual({ Per: "Customer", Data: { Customer } }) });
    const { host, starts, edit } = await cluster(entries("x"));
    await submit(host, "A", [{ name: "y1", Customer: "y" }, { name: "inherits" }]);
    await edit(entries("y"));
    await host.advance("1m");
    expect(starts).toEqual(["1 y1", "11 inherits"]);
  });

  test("hosts that disagree keep the stricter limit and both say so, until the stricter one has gone", async () => {
    const entries = { A: manual({ Overlap: "Allow", Limits: "Database", Data: { takes: "1h" } }) };
    const { host, starts, join } = await cluster(entries, { Limits: { Database: { Concurrency: 3 } } }, 1000);
    const strict = await join(entries, { Limits: { Database: { Concurrency: 1 } } });
    await submit(host, "A", named("a", "b", "c", "d"));
    await host.advance("2s");
    for (const each of [host, strict]) {
      expect(logOf(each, "warn")).toContain("The limit Database differs on the host");
      expect(await each.scheduler.health()).toMatchObject({ ready: true, warnings: [{ check: "configuration" }] });
    }
    await strict.stop();
    await host.advance("1s");
    expect([starts, (await host.scheduler.health()).warnings]).toEqual([["1 a", "3 b", "3 c"], []]);
  });

  test("a killed host's permits come back with its runs", async () => {
    const { host, starts, join } = await cluster({ A: manual({ Per: "Customer", Data: { takes: "1h" } }) }, {}, 1000);
    await submit(host, "A", named("x1", "x2"));
    await host.advance("1s");
    const other = await join(undefined, undefined, "10:00:01");
    await other.advance("2s");
    await host.kill();
    await other.advance("1s");
    expect(starts).toEqual(["1 x1", "4 x2"]);
  });

  test("under EveryHost a job's own limits count for each host, and named ones for all", async () => {
    const local = (rest) => ({ Type: "Work", Schedule: "2026-03-02T10:00:01Z", RunOn: "EveryHost", ...rest });
    const { host, starts, join } = await cluster(
      { Own: local({ Rate: "1/h" }), Shared: local({ Limits: "One" }) },
      { Limits: { One: { Concurrency: 1 } } },
      1000,
    );
    await together([host, await join()], 12);
    expect(starts.toSorted()).toEqual(["1 Own", "1 Own", "1 Shared", "11 Shared"]);
  });

  test.each([
    ["slot", { MaxConcurrency: 1 }],
    ["permit", { Limits: { One: { Concurrency: 1 } } }],
  ])("jobs take turns at a single %s, however old their backlogs are", async (_, settings) => {
    const Limits = Object.keys(settings.Limits ?? {});
    const { host, starts } = await cluster(
      { A: manual({ Limits }), B: manual({ Limits }), Tick: { Type: "Work", Schedule: "15 0 * * * *", Limits } },
      settings,
    );
    for (const key of ["A", "B"]) await submit(host, key, Array(5).fill({}));
    await host.advance("55s");
    expect(starts).toEqual(["1 A", "11 B", "21 A", "31 B", "41 Tick", "51 A"]);
  });

  test("a schedule gets the next free slot beside a burst, and a higher priority still goes first", async () => {
    const entries = {
      Burst: manual({ Overlap: "Allow" }),
      Tick: manual({ Schedule: "2026-03-02T10:00:05Z" }),
      Low: manual({ Schedule: "2026-03-02T10:00:02Z", Priority: 1 }),
    };
    const { host, starts } = await cluster(entries, { MaxConcurrency: 2 });
    await submit(host, "Burst", [{ takes: "15s" }, ...Array(20).fill({})]);
    await host.advance("25s");
    expect(starts).toEqual(["1 Burst", "1 Burst", "11 Tick", "16 Burst", "21 Burst"]);
  });

  test("a tenant at its limit leaves the slot to the job's next tenant, and not to a lower priority", async () => {
    const entries = { High: manual({ Per: "Customer" }), Low: manual({ Priority: 1 }), Other: manual() };
    const { host, starts } = await cluster(entries, { MaxConcurrency: 2 });
    await host.scheduler.run("High", { data: { name: "x1", Customer: "x", takes: "1h" } });
    await submit(host, "Other", [{}]);
    await host.advance("2s");
    for (const data of named("x2", "y1")) {
      await host.scheduler.run("High", { data });
      await host.advance("1s");
    }
    await submit(host, "Low", [{}]);
    await host.advance("25s");
    expect(starts.slice(2)).toEqual(["11 y1", "21 Low"]);
  });

  test.each(["before", "after"])(
    "a cancelled job that goes on running counts under a Per that is added %s the cancel",
    async (when) => {
      const { host, starts, edit } = await cluster({ A: manual() });
      const addPer = () => edit({ A: manual({ Per: "Customer" }) });
      const [first] = await submit(host, "A", [{ name: "x1", Customer: "x", takes: "1m", ignoreSignal: true }]);
      await host.advance("2s");
      if (when === "before") await addPer();
      await host.scheduler.cancel(first.id);
      await host.advance("3s");
      if (when === "after") await addPer();
      await submit(host, "A", named("x2", "y1"));
      await host.advance("2m");
      expect(starts).toEqual(["1 x1", "6 y1", "61 x2"]);
    },
  );

  test("jobs that share a limit take turns, however long one's backlog is", async () => {
    const uses = manual({ Overlap: "Allow", Limits: "Two" });
    const { host, starts } = await cluster({ A: uses, B: uses }, { Limits: { Two: { Concurrency: 2 } } });
    await submit(host, "A", [{ takes: "15s" }, ...Array(10).fill({})]);
    await host.advance("2s");
    await submit(host, "B", [{}]);
    await host.advance("10s");
    expect(starts).toEqual(["1 A", "1 A", "11 B"]);
  });

  test("a pause, a cancel and a retry each leave a key's queue in order", async () => {
    const { host, starts } = await cluster({ A: manual({ Per: "Customer", Retry: { Delay: "25s", Jitter: 0 } }) });
    const runs = await submit(host, "A", [{ name: "x1", Customer: "x", fails: true }, ...named("x2", "x3", "x4")]);
    await host.advance("5s");
    await host.scheduler.cancel(runs[1].id);
    await host.scheduler.pause({ key: "A" });
    await host.advance("15s");
    await host.scheduler.resume({ key: "A" });
    await host.advance("1m");
    expect(starts).toEqual(["1 x1", "20 x3", "30 x4", "40 x1"]);
  });

  test("a key behind more runs of another than one claim sorts still starts at once", async () => {
    const { host, starts } = await cluster({ A: manual({ Per: "Customer" }) });
    const at = "2026-03-02T10:00:01Z";
    await Promise.all(
      [...Array(1200).fill("x"), "y"].map((name) => host.scheduler.run("A", { at, data: { name, Customer: name } })),
    );
    await host.advance("1s");
    expect(starts).toEqual(["1 x", "1 y"]);
  });
});

test("a rate is not held up by a clock that is set back, and forgets the keys that are gone", async () => {
  const memory = new MemoryTables();
  const { starts, type } = ledger();
  const entries = { A: manual({ Overlap: "Allow", Rate: "1/10s", Per: "Customer", Data: { takes: 0 } }) };
  const host = await hostWith([type], entries, { store: (row) => createMemoryStore(row, memory) });
  for (const data of named("x1", "x2", "y1")) await host.scheduler.run("A", { data });
  await host.setTime("2026-03-02T09:00:00Z");
  await host.advance("11s");
  expect(starts).toEqual(["0 x1", "0 y1", "-3589.75 x2"]);
  await host.advance("1m");
  await host.scheduler.standby(false);
  await host.advance("1s");
  expect(memory.starts.byPermit.size).toBe(0);
});

test("a run that waits for a rate starts when the clock jumps past the window, as after a suspend", async () => {
  const { starts, type } = ledger();
  const host = await hostWith([type], { A: manual({ Rate: "1/1h", Data: { takes: 0 } }) });
  for (const data of named("a", "b")) await host.scheduler.run("A", { data });
  await host.advance("1s");
  await host.setTime("2026-03-02T12:00:00Z");
  await host.advance("1s");
  expect(starts).toEqual(["0 a", "7200 b"]);
});

test("a rate that was used while the clock was a year ahead has room again after one window", async () => {
  const { starts, type } = ledger();
  // The host claims once more before the store has moved the rate's starts back.
  function store(row) {
    const slow = createMemoryStore(row);
    const setClockBack = slow.queue.setClockBack.bind(slow.queue);
    slow.queue.setClockBack = (to) => nextTurn().then(() => setClockBack(to));
    return slow;
  }
  const entries = { A: manual({ Overlap: "Allow", Rate: "1/10s", Data: { takes: 0 } }) };
  const host = await hostWith([type], entries, { store });
  for (const data of named("a", "b", "c")) await host.scheduler.run("A", { data });
  await host.advance("1s");
  await host.setTime("2027-03-02T10:00:00Z");
  await host.advance("1s");
  await host.setTime("2026-03-02T10:00:00Z");
  await host.advance("11s");
  expect(starts.at(-1)).toBe("10.25 c");
});

test("a clock that was set back while no host was up holds a rate up by a minute, and the run says until when", async () => {
  const memory = new MemoryTables();
  const { starts, type } = ledger();
  const entries = { A: manual({ Rate: "1/10s", Data: { takes: 0 } }) };
  const store = (row) => createMemoryStore(row, memory);
  const before = await hostWith([type], entries, { store });
  await before.scheduler.run("A");
  await before.advance("1s");
  await before.stop();
  const host = await hostWith([type], entries, { store, now: "2026-03-02T09:00:00Z" });
  const { waitingFor } = await host.scheduler.run("A");
  expect(waitingFor).toMatchObject({ kind: "limit", until: new Date("2026-03-02T09:01:10.250Z") });
  await host.advance("2m");
  expect(starts).toEqual(["0 A", "-3529.75 A"]);
});

test("a follower takes its job's permits, and a fire that waits for a rate counts for Overlap", async () => {
  const { type } = ledger();
  const host = await hostWith([type], {
    A: manual({ Schedule: "10s", Data: { takes: 0 } }),
    B: { Type: "Work", After: "A", Per: "Customer", Data: { takes: "1h" } },
    C: manual({ Schedule: "10s", Rate: "1/h" }),
  });
  await host.advance("30s");
  expect(host.runs("B").map((run) => run.waitingFor?.kind ?? run.state)).toEqual(["Running", "limit", "limit"]);
  expect(outline(host.runs("C")).map((line) => line.slice(9))).toEqual(["Succeeded", "Scheduled", "Skipped"]);
});

test("slots that a job with many tenants cannot use go to a lower priority, however quick its runs are", async () => {
  const started = [];
  const jobs = ["High", "Low"].map((key) => job(key, () => void started.push(key)));
  const manual = { Schedule: "manual", Overlap: "Allow" };
  const entries = { High: { ...manual, Priority: 9, Per: "tenant", Limits: ["One"] }, Low: { ...manual, Priority: 1 } };
  const host = await hostWith(jobs, entries, { settings: { Limits: { One: { Concurrency: 1 } } } });
  await host.scheduler.pause({}, { queue: true });
  await host.scheduler.runMany(
    "High",
    Array.from({ length: 200 }, (_, n) => ({ data: { tenant: n % 50 } })),
  );
  await host.scheduler.runMany("Low", Array(20).fill({}));
  await host.scheduler.resume({});
  await host.advance("1s");
  expect(started).toHaveLength(220);
  expect(started.lastIndexOf("Low")).toBeLessThan(40);
});
