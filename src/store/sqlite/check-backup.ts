// Validates a backup file before restore.ts touches the store. It only reads the file.

import { statSync } from "node:fs";
import type { DatabaseSyncInstance } from "@photostructure/sqlite";
import { messageOf } from "../../logging/logger.js";
import { describeNewerFormat, StoreError } from "../store.js";
import { codeOf, codes } from "./errors.js";
import { emptyStore, findDamage, formatOf, openToRead, selectOnce } from "./file.js";
import { migrations } from "./migrations.js";

export interface BackupInfo {
  format: number;
  /** The number of runs that were running when the backup was made. */
  running: number;
}

/** Throws unless the file is a complete, undamaged store in a format that this release can read. */
export function checkBackup(file: string): BackupInfo {
  let backup: DatabaseSyncInstance | undefined;
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    if (!stats?.isFile()) throw invalidBackupError(file, stats ? "is not a file" : "does not exist");
    backup = openToRead(file, 5000);
    return inspect(backup, file);
  } catch (error) {
    if (error instanceof StoreError) throw error;
    if (codeOf(error) === codes.notADatabase) throw invalidBackupError(file, "is not a jobhost store");
    throw invalidBackupError(
      file,
      `${codeOf(error) === codes.corrupt ? "is corrupt" : "cannot be read"} (${messageOf(error)})`,
    );
  } finally {
    backup?.close();
  }
}

function inspect(backup: DatabaseSyncInstance, file: string): BackupInfo {
  const format = formatOf(backup);
  if (format === null) throw invalidBackupError(file, "is not a jobhost store");
  if (format === 0)
    throw invalidBackupError(file, "is empty, as a plain copy of a store can be when its -wal file is left behind");
  if (format > migrations.length) throw invalidBackupError(file, describeNewerFormat(format, migrations.length));
  const damage = findDamage(backup);
  if (damage !== null) throw invalidBackupError(file, `is corrupt (${damage})`);
  const tables = tablesOf(backup);
  const missing = tablesOf(emptyStore(format)).find((table) => !tables.includes(table));
  if (missing) throw invalidBackupError(file, `lacks the table ${missing}`);
  const runs = `${format === 1 ? "runs" : "queue"} WHERE state = 'Running'`;
  const [running] = selectOnce(backup, "running", `(SELECT count(*) AS running FROM ${runs})`)[0] as [number];
  return { format, running };
}

const tablesOf = (database: DatabaseSyncInstance): string[] =>
  selectOnce<[string]>(database, "name", "sqlite_master WHERE type = 'table'").flat();

const invalidBackupError = (file: string, why: string): StoreError =>
  new StoreError(`${file} ${why}. Nothing is changed.`, false);
