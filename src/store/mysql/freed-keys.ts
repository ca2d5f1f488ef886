// Frees the unique keys of runs that have ended. A user's transaction that has tried to take a key keeps a lock on the
// key's row until it ends, and a claim must not wait for that. So a locked key is noted in the table `freed_keys`, and
// a later heartbeat deletes it. Until then, enqueue.ts knows that a key is free if its run has ended.

import { freedKeyTypes } from "../sql/claim-statements.js";
import type { Dialect } from "../sql/driver.js";
import { isUnfinished } from "../sql/sql-workflows.js";

const columns = ["job", '"key"', "run"];
const isSameKey = columns.map((column) => `k.${column} = given.${column}`).join(" AND ");

/** Selects the keys of `source` that still have their row. */
const storedKeys = ({ joinEach }: Dialect, source: string): string =>
  `SELECT k.job, k."key", k.run FROM ${source} AS given ${joinEach("run_keys", "k", { where: isSameKey })}`;

const deleteUnlocked = (dialect: Dialect, source: string): string =>
  dialect.deleteMatching(`${dialect.prefix}run_keys`, columns, `${storedKeys(dialect, source)} ${dialect.skipLocked}`);

/** The statements of a claim. They take the place of `freeKeys` in sql/claim-statements.ts. */
export function freeKeys(dialect: Dialect, json: string, isAccepted: string): string[] {
  const freed = `(SELECT * FROM ${dialect.rows(json, freedKeyTypes)} AS listed WHERE ${isAccepted})`;
  return [
    deleteUnlocked(dialect, freed),
    dialect.insertNew(`${dialect.prefix}freed_keys (${columns}) ${storedKeys(dialect, freed)}`),
  ];
}

const runHasEnded = ({ prefix }: Dialect): string =>
  `NOT EXISTS (SELECT 1 FROM ${prefix}queue WHERE id = given.run AND ${isUnfinished})`;

/** What follows FROM, to select the keys that are really taken. A copy of the store has only those. */
export const takenKeys = (dialect: Dialect): string => `${dialect.prefix}run_keys AS k
  WHERE NOT EXISTS (SELECT 1 FROM ${dialect.prefix}freed_keys AS given WHERE ${isSameKey} AND ${runHasEnded(dialect)})`;

export const hasFreedKeys = ({ prefix }: Dialect): string => `EXISTS (SELECT 1 FROM ${prefix}freed_keys)`;

/** The statements of a heartbeat. A run that has been retried by hand has its key again, and keeps it. */
export function deleteFreedKeys(dialect: Dialect): string[] {
  const { prefix, deleteMatching, skipLocked } = dialect;
  const hasEnded = runHasEnded(dialect);
  const freed = `${prefix}freed_keys AS given`;
  return [
    deleteUnlocked(dialect, `(SELECT * FROM ${freed} WHERE ${hasEnded})`),
    deleteMatching(
      `${prefix}freed_keys`,
      columns,
      `SELECT * FROM ${freed}
      WHERE NOT (${hasEnded} AND EXISTS (SELECT 1 FROM ${prefix}run_keys AS k WHERE ${isSameKey})) ${skipLocked}`,
    ),
  ];
}
