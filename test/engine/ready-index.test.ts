// The dispatcher's picture of the queue decides the order of a claim's takes, and must never forget a run.

import { expect, test } from "vitest";
import { ReadyIndex } from "../../src/engine/dispatch/ready-index.js";
import { partitionOf } from "../../src/store/partitions.js";
import { ManualClock } from "../../src/testing/manual-clock.js";

const terms = { limits: [], perIds: [], fits: () => true, permitsFor: () => [] };
const newIndex = () => new ReadyIndex({ termsFor: () => terms, plan: { jobs: new Map() } }, new ManualClock(1000));
const headOf = (job, seq, priority = 5) => ({
  partition: partitionOf({ job, priority, kind: "plain", pinnedTo: null, trigger: "default" }),
  tenant: "",
  dueAt: 0,
  seq,
});
const takesOf = (index, isRunning = () => false) =>
  index.planClaim(10, isRunning).plan.takes.map(({ partitions, max }) => `${partitions[0].split(":")[0]} ${max}`);

test("a job with nothing running gets one run before any job of its priority gets more", () => {
  const index = newIndex();
  for (const head of [headOf("busy", 1), headOf("idle", 2), headOf("low", 3, 1)]) index.noteRun(head, true);
  expect(takesOf(index, (job) => job !== "idle")).toEqual(["idle 1", "busy 10", "idle 10", "low 10"]);
});

test.each([
  ["before", []],
  ["after", ["a 11"]],
])("an empty scan and a run that was noted %s it was sent", (when, expected) => {
  const index = newIndex();
  if (when === "before") index.noteRun(headOf("a", 1), true);
  const sentAt = index.stamp();
  if (when === "after") index.noteRun(headOf("a", 1), true);
  index.applyScan([], sentAt);
  expect(takesOf(index)).toEqual(expected);
});

test.each([
  ["got a run from another lane", 1, ["x", "y"]],
  ["got nothing, as when another host has locked the runs", 0, undefined],
])("the next claim after a take that %s", (_, count, expected) => {
  const index = newIndex();
  const laneOf = (trigger, seq) => ({
    ...headOf("a", seq),
    partition: partitionOf({ job: "a", priority: 5, kind: "plain", pinnedTo: null, trigger }),
  });
  for (const head of [laneOf("y", 1), laneOf("x", 2)]) index.noteRun(head, true);
  const planned = index.planClaim(10, () => true);
  const heads = [laneOf("y", count === 0 ? 1 : 3), laneOf("x", 2)];
  const result = { staged: [], claimed: Array(count).fill({}), counts: [count], permits: [], heads };
  index.applyResult(planned, { slots: 10, takes: planned.plan.takes, permits: [] }, result, true);
  const [take] = index.planClaim(10, () => true).plan.takes;
  expect(take?.partitions.map((partition) => partition.at(-1))).toEqual(expected);
});

test("a take has only a plain position, also after an answer that is older than the lane's latest run", () => {
  const index = newIndex();
  const sentAt = index.stamp();
  index.noteRun(headOf("a", 5), true);
  index.applyScan([{ partition: headOf("a", 2).partition, firstLane: headOf("a", 2), nextScheduled: null }], sentAt);
  expect(index.planClaim(10, () => true).plan.takes[0].from).toStrictEqual({ dueAt: 0, seq: 2 });
});
