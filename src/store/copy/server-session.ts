// What a copy's connection to PostgreSQL and its connection to MySQL have in common.

import type { StoreError } from "../store.js";
import { refusal } from "./copy-store.js";
import { rowTables, singleRowTables } from "./tables.js";

/** In seconds. Counting a very large table is the slowest statement. */
export const statementTimeout = 600;

/** The tables that nobody else may write to during a copy. `hosts` is among them, so that no worker can start. */
export const tablesToLock = ["hosts", ...Object.keys(singleRowTables), ...rowTables];

export const lockRefusal = (label: string): StoreError =>
  refusal(`An open transaction has locked ${label}. Stop every program that writes to the store.`);
