// The pieces of SQL that the sources and targets of a copy share.

import { columnName, columnOf } from "../sql/columns.js";
import type { Dialect } from "../sql/driver.js";
import { tablesWithRunSeq } from "./tables.js";

export const nameIn = ({ inbox }: Dialect, table: string): string => (table === "inbox" ? inbox.table : table);

export const qualifiedName = (dialect: Dialect, table: string): string => dialect.prefix + nameIn(dialect, table);

/** An expression for a row as a JSON array. Other programs write the inbox, so its values are read as hosts read them. */
export function rowAsJson({ array, inbox }: Dialect, table: string, columns: readonly string[]): string {
  const values = new Map(Object.entries(inbox.values).map(([field, value]) => [columnName(field), value]));
  // Joining drops the mark by which SQLite would nest a JSON text in the array, instead of quoting it.
  values.set("data", `(${inbox.values.data}) || ''`);
  return `${array}(${columns.map((column) => (table === "inbox" && values.get(column)) || columnOf(column))})`;
}

export const lastRunSeq = ({ prefix }: Dialect): string =>
  `(SELECT max(seq) FROM (${tablesWithRunSeq.map((table) => `SELECT max(seq) AS seq FROM ${prefix}${table}`).join(" UNION ALL ")}) AS last)`;
