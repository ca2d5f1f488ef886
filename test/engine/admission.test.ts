// Which runs a host takes when other hosts have other settings, are in standby, or when the host itself is stopping.

import { expect, test } from "vitest";
import { sleep } from "../../src/testing/index.js";
import { clusterOn, together } from "../support/cluster.js";
import { hostWith, job } from "../support/jobs.js";

const manual = { Schedule: "manual", Overlap: "Allow" };

test("hosts that give a job different Per fields start its runs", async () => {
  const start = clusterOn("memory", [job("A", (context) => sleep(context, "1s"))], 1000);
  const settings = { MaxConcurrency: 1 };
  const hosts = [await start({ A: { ...manual, Per: "x" } }, { settings })];
  hosts.push(await start({ A: { ...manual, Per: "y" } }, { settings }));
  for (let index = 0; index < 6; index++) await hosts[0].scheduler.run("A", { data: { x: index, y: -index } });
  await together(hosts, 5);
  expect((await hosts[0].history("A")).map(({ state }) => state)).toEqual(Array(6).fill("Succeeded"));
});

test("no permit of a shared limit is left free for a host in standby", async () => {
  const start = clusterOn("memory", [job("A", (context) => sleep(context, "1s")), job("B")], 1000);
  const [settings, limited] = [{ Limits: { db: { Concurrency: 1 } } }, { ...manual, Limits: ["db"] }];
  const resting = await start({ B: limited }, { settings });
  await resting.scheduler.standby(true);
  await resting.scheduler.run("B");
  const busy = await start({ A: limited }, { settings });
  for (let index = 0; index < 12; index++) await busy.scheduler.run("A");
  await together([busy, resting], 12);
  expect((await busy.history("A")).map(({ state }) => state)).toEqual(Array(12).fill("Succeeded"));
});

/** Cancels a sleeping run while its only host is in standby, so that the run's closing hooks have to wait. */
async function cancelSleeperInStandby() {
  const outcomes = [];
  const A = job("A", (context) => context.sleep("nap", "1h"));
  const host = await hostWith([A], { A: manual }, { afterJobFail: ({ outcome }) => void outcomes.push(outcome) });
  const { id } = await host.scheduler.run("A");
  await host.advance("1s");
  await host.scheduler.standby(true);
  await host.scheduler.cancel(id);
  return { host, id, outcomes };
}

test("the last host calls the closing hooks of a cancelled sleeper before it stops", async () => {
  const { host, outcomes } = await cancelSleeperInStandby();
  expect(outcomes).toEqual([]);
  await host.stop();
  expect(outcomes).toEqual(["Cancelled"]);
});

test("a cancelled sleeper keeps the time of its end when its closing hooks are called later", async () => {
  const { host, id, outcomes } = await cancelSleeperInStandby();
  const cancelledAt = host.now;
  await host.advance("1m");
  await host.scheduler.standby(false);
  await host.advance("1s");
  expect([outcomes, (await host.scheduler.getRun(id)).finishedAt]).toEqual([["Cancelled"], cancelledAt]);
});
