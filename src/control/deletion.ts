// Implements `Scheduler.deleteAll`. It first lists the runs to delete, then erases the copies of their text that other
// records hold (run-copies.ts), and deletes the runs last, children before their parents. It is not atomic, but in that
// order a call that is cut off can be made again: the filter still finds every run of which anything is left.

import { setImmediate as nextTurn } from "node:timers/promises";
import { reportRunsTaken } from "../model/bulk-observer.js";
import type { BulkOptions, DeleteAllResult } from "../model/run-filter.js";
import { runStates } from "../model/run-state.js";
import type { RunRow } from "../store/rows.js";
import { BulkSelection, runsInBatch } from "./bulk-selection.js";
import type { Control } from "./control.js";
import { eraseCopies } from "./run-copies.js";

const noPayloads = { maxPayloadBytes: 0 } as const;

export async function deleteAll(control: Control, given: BulkOptions): Promise<DeleteAllResult> {
  const { store } = control.access;
  const selection = new BulkSelection(control, "delete", given);
  const { options } = selection;
  /** The runs to delete, in order. A run that matches the filter has its job, and a run that is only a child has null. */
  const toDelete = new Map<string, string | null>();
  let unfinished = 0;
  for await (const found of selection.batches(options.state === undefined ? runStates : [options.state])) {
    const parents = [...new Set(found.flatMap(({ parent }) => parent ?? []))];
    const queued = new Set((parents.length > 0 ? await store.queue.find({ ids: parents }) : []).map(({ id }) => id));
    const taken: RunRow[] = [];
    for (const run of found) {
      const hasEnded = run.status === "ended" && !queued.has(run.parent as string);
      const descendants = hasEnded ? await endedDescendantsOf(control, run) : null;
      if (!descendants) unfinished++;
      else if (selection.allows(run)) {
        taken.push(run);
        if (options.dryRun) continue;
        for (const id of descendants) toDelete.set(id, toDelete.get(id) ?? null);
        toDelete.set(run.id, run.job);
      }
    }
    if (options.dryRun) selection.noteCounted(taken);
  }
  if (toDelete.size > 0) await eraseCopies(control, new Set(toDelete.keys()));
  const all = [...toDelete.keys()];
  for (let start = 0; start < all.length; start += runsInBatch) {
    const ids = all.slice(start, start + runsInBatch);
    const deleted = (await store.history.eraseRuns(ids)).map((id) => ({ id, job: toDelete.get(id) as string }));
    const matches = deleted.filter(({ job }) => job !== null);
    reportRunsTaken(options, matches);
    selection.noteTaken(matches.length);
    // Somebody has retried a run that is still there, or its parent.
    const erased = new Set(deleted.map(({ id }) => id));
    const left = ids.filter((id) => !erased.has(id) && toDelete.get(id) !== null);
    if (left.length > 0)
      unfinished += (await store.history.runs({ ids: left, limit: left.length, ...noPayloads })).length;
    await nextTurn();
  }
  return { ...selection.result, unfinished };
}

/**
 * The ids of a run's children, and of their children, each after its own. Returns null if any of them is still in the
 * queue, as just after their parent was cancelled. Deleting the parent then would leave nothing to find them by.
 */
async function endedDescendantsOf(control: Control, { id, hasChildren }: RunRow): Promise<string[] | null> {
  if (!hasChildren) return [];
  const { history } = control.access.store;
  const children = await history.matchingIds({ parent: id }, runStates);
  const descendants: string[] = [];
  for (let start = 0; start < children.length; start += runsInBatch) {
    const ids = children.slice(start, start + runsInBatch);
    for (const child of await history.runs({ ids, limit: ids.length, ...noPayloads })) {
      const below = child.status === "ended" ? await endedDescendantsOf(control, child) : null;
      if (!below) return null;
      for (const each of below) descendants.push(each);
      descendants.push(child.id);
    }
    await nextTurn();
  }
  return descendants;
}
