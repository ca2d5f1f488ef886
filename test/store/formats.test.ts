import { createHash } from "node:crypto";
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, inject, onTestFinished, test } from "vitest";
import * as jobhost from "../../src/index.js";
import { createMysqlStore } from "../../src/store/mysql/mysql-driver.js";
import * as mysql from "../../src/store/mysql/routines.js";
import { format1 } from "../../src/store/postgres/frozen/format-1.js";
import { format2 } from "../../src/store/postgres/frozen/format-2.js";
import { createPostgresStore } from "../../src/store/postgres/postgres-driver.js";
import { routines, routinesVersion } from "../../src/store/postgres/routines.js";
import { createSqliteStore } from "../../src/store/sqlite/sqlite-driver.js";
import { startTestHost } from "../../src/testing/test-host.js";
import { mysqlQuery } from "../support/mysql.js";
import { sql } from "../support/postgres.js";
import { folder, repository } from "../support/processes.js";
import { newMysqlSchema, newSchema } from "../support/stores.js";
import { settings, Work } from "./fixture-project.js";
import * as second from "./fixture-project-2.js";
import * as third from "./fixture-project-3.js";

const fixture = (name) => join(repository, "test/fixtures/stores", name);

/** The tests pass many minutes on a manual clock, and need no heartbeat for each second of them. */
const withRareHeartbeats = (store) => ({ ...store, heartbeatInterval: 60_000 });

const restore = {
  sqlite(format) {
    const path = join(folder(), "store.db");
    copyFileSync(fixture(`sqlite-${format}.db`), path);
    return (host) => withRareHeartbeats(createSqliteStore(path, host));
  },
  async postgres(format) {
    const [connectionString, schema] = [inject("postgres"), newSchema()];
    await sql(connectionString, readFileSync(fixture(`postgres-${format}.sql`), "utf8").replaceAll("fixture", schema));
    return (host) =>
      withRareHeartbeats(
        createPostgresStore({ connectionString, schema, lease: 60_000, pooler: null, hostClock: true }, host),
      );
  },
  async mysql(format) {
    const [connectionString, schema] = [inject("mysql"), newMysqlSchema()];
    const script = readFileSync(fixture(`mysql-${format}.sql`), "utf8").replaceAll("fixture_", `${schema}_`);
    await mysqlQuery(connectionString, script);
    return (host) =>
      withRareHeartbeats(
        createMysqlStore({ connectionString, schema, lease: 60_000, pooler: null, hostClock: true }, host),
      );
  },
};

const released = readdirSync(fixture("")).map((name) => /^(\w+)-(\d+)/.exec(name));

test.each(released.map(([, kind, format]) => [kind, Number(format)]))(
  "a %s store of format %i opens whole, and its work goes on",
  async (kind, format) => {
    const store = await restore[kind](format);
    const host = await startTestHost({ now: "2026-03-03T09:59:00Z", jobs: [Work], settings }, store);
    onTestFinished(() => host.stop());
    const { scheduler } = host;
    await host.advance("25m");
    const { items } = await scheduler.history({ namespace: "Kept" });
    expect(
      items.reverse().map((run) => [run.key, run.scheduledAt.toISOString().slice(8, 16), run.state, run.result]),
    ).toEqual([
      ["Once", "02T10:05", "Succeeded", { runs: 1 }],
      ["Thrice", "02T10:10", "Succeeded", { runs: 1 }],
      ["Thrice", "02T10:20", "Succeeded", { runs: 2 }],
      ["Thrice", "02T10:30", "Succeeded", { runs: 3 }],
      ["Daily", "03T02:00", "Succeeded", { runs: 1 }],
      ["Manual", "02T10:00", "Succeeded", { runs: 2, word: "flaky" }],
      ["Manual", "03T10:10", "Succeeded", { runs: 3, word: "later" }],
      ["Manual", "03T10:20", "Succeeded", { runs: 4, word: "extra" }],
    ]);
    expect(items[0].log).toMatchObject([{ message: "Grüße" }]);
    expect(items[5].earlierAttempts).toMatchObject([{ state: "Failed", reason: "Not yet." }]);
    expect((await scheduler.job("Paused")).paused.reason).toBe("Stocktaking");
    expect((await scheduler.run("Manual", { idempotencyKey: "once" })).id).toBe(items[6].id);
  },
);

test.each(released.flatMap(([, kind, format]) => (format >= 2 ? [[kind, Number(format)]] : [])))(
  "a %s store of format %i has its steps, joins, rates, added jobs, alerts and events",
  async (kind, format) => {
    const alerts = [];
    const listeners = [{ alert: ({ event, key }) => alerts.push(`${event} ${key}`) }];
    const options = { now: "2026-03-03T09:59:00Z", jobs: [Work, second.Later], settings: second.settings, listeners };
    const host = await startTestHost(options, await restore[kind](format));
    onTestFinished(() => host.stop());
    const { scheduler } = host;
    expect((await scheduler.status()).failing).toMatchObject([{ key: "Breaks", reason: "Broken." }]);
    await scheduler.run("Right", { replaceKey: "once" });
    await scheduler.run("Breaks");
    await host.advance("25m");
    const runsOf = async (key) => (await scheduler.history({ key })).items;
    expect(await runsOf("Sleeps")).toMatchObject([{ state: "Succeeded", result: "2026-03-02T10:00:00.000Z" }]);
    expect(await scheduler.state("Sleeps")).toEqual({ cursor: 7 });
    expect((await runsOf("Joins")).map(({ result }) => result.sort())).toEqual([["Left", "Right"]]);
    expect((await runsOf("Right")).map(({ state }) => state).sort()).toEqual(["Cancelled", "Succeeded"]);
    expect(await runsOf("Rated")).toMatchObject([{ waitingFor: { name: "Weekly" } }, { state: "Succeeded" }]);
    expect(await runsOf("Added")).toMatchObject([{ result: "added" }]);
    expect(alerts).toEqual(["recovered Breaks"]);
    expect((await scheduler.events({ type: "paused", key: "Paused" })).items).toMatchObject([{ key: "Paused" }]);
  },
);

test.each(released.flatMap(([, kind, format]) => (format >= 3 ? [[kind, Number(format)]] : [])))(
  "a %s store of format %i has its children, messages, cursors, cool-downs, unique keys, expiries and inbox",
  async (kind, format) => {
    const jobs = [Work, second.Later, third.workflowJob(jobhost)];
    const host = await startTestHost(
      { now: "2026-03-03T09:59:00Z", jobs, settings: third.settings },
      await restore[kind](format),
    );
    onTestFinished(() => host.stop());
    const { scheduler } = host;
    const runsOf = async (key) => (await scheduler.history({ key })).items;
    expect((await scheduler.status()).coolDowns).toHaveLength(1);
    expect(await scheduler.run("Throttled", { uniqueKey: "only" })).toMatchObject({ duplicate: true, deferrals: 1 });
    await scheduler.send((await runsOf("Parent"))[0].id, "late", { n: 2 });
    await host.advance("5m");
    expect(await runsOf("Parent")).toMatchObject([
      { result: ["2026-03-02T10:00:00.000Z", "child", 2, { n: 1 }, { n: 2 }] },
    ]);
    expect(await runsOf("Throttled")).toMatchObject([{ state: "Succeeded" }]);
    expect(await runsOf("Held")).toMatchObject([{ waitingFor: { kind: "pause" } }, { cause: "expired" }]);
    expect(await runsOf("Child")).toContainEqual(expect.objectContaining({ result: "row" }));
  },
);

const sha256 = (text) => createHash("sha256").update(text).digest("hex");

test("the released PostgreSQL migrations are unchanged", () => {
  expect([format1, format2].map((migration) => sha256(migration('"jobhost"')))).toEqual([
    "ba377391ac8ce3353dbfbfce1a6a2845ad58fc5fa9b04b0f0c773a9fa3c1b4c6",
    "4128c7f8cd00d46afe24cdbf5cae2e64523016f62cdfe8f77c685a2fec3d29b1",
  ]);
});

test("the PostgreSQL routines change only together with their version", () => {
  // A schema that has a version's routines is never given them again, so it would go on running the earlier text.
  const advice = "If this version has been released, increase routinesVersion. Then record the new hash here.";
  expect([routinesVersion, sha256(routines("jobhost"))], advice).toEqual([
    1,
    "09f2af5666df0343f7e10d4429e37bc4d91ba00d4a40ad962b1fad19c2a15eb7",
  ]);
});

test("the MySQL routines change only together with their version", () => {
  expect({ version: mysql.routinesVersion, hash: sha256(Object.values(mysql.routines("jobhost_")).join()) }).toEqual({
    version: 1,
    hash: "f443ca0e9d0229c6906398724845dc91c5438d667fb4184611b8af9fe5d570cd",
  });
});
