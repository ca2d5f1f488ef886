// How SQLite spells the pieces of SQL that differ between databases. sqlite-driver.ts and claim.ts build the shared
// statements with it.

import { columnOf } from "../sql/columns.js";
import type { Dialect, SqlValue, Statement } from "../sql/driver.js";
import { clausesOf } from "../sql/lookup.js";
import { standardSyntax } from "../sql/syntax.js";
import { inboxDialect } from "./inbox.js";

export const inList = (json: string): string => `IN (SELECT value FROM json_each(${json}))`;

export const dialect: Dialect = {
  ...standardSyntax,
  prefix: "",
  array: "json_array",
  arrayAgg: "json_group_array",
  json: (expression) => `json(${expression})`,
  rows(json, columns) {
    const values = Object.keys(columns).map((field, index) => `value ->> ${index} AS ${columnOf(field)}`);
    return `(SELECT key AS ordinal, ${values.join(", ")} FROM jsonb_each(${json}))`;
  },
  inQuery: (subquery) => `IN (${subquery})`,
  equalsKey: (column) => `= ${column}`,
  indexedBy: (index) => ` INDEXED BY ${index}`,
  joinEach: (table, alias, lookup) =>
    `CROSS JOIN ${table} AS ${alias} ON ${alias}.rowid IN (SELECT rowid FROM ${table} AS ${alias} ${clausesOf(dialect, lookup)})`,
  hasLateralJoins: true,
  // One process writes at a time.
  skipLocked: "",
  nextSeq: () => "(SELECT seq FROM counters) + ordinal + 1",
  inbox: inboxDialect,
};

/** Builds a statement, and returns its text followed by its values. */
export function build(statement: Statement): [sql: string, ...values: SqlValue[]] {
  const values: SqlValue[] = [];
  const bind = (value: SqlValue): string => `?${values.push(value)}`;
  const text = statement({
    ...dialect,
    bind,
    bindJson: (value) => bind(JSON.stringify(value)),
    // SQLite compiles a statement anew whenever a bare parameter of LIMIT is bound.
    bindLimit: (count) => `${bind(count)} + 0`,
    inList,
    contains: (column, text) => `${column} LIKE ${bind(`%${text.replace(/[\\%_]/g, "\\$&")}%`)} ESCAPE '\\'`,
    rateClock: bind,
  });
  return [orRollback(text), ...values];
}

/**
 * Any error ends the whole transaction anyway. Saying so spares SQLite a copy of each page that the statement changes,
 * which it would otherwise keep in order to undo that statement alone.
 */
export const orRollback = (sql: string): string => sql.replace(/^\s*(INSERT|UPDATE) /, "$1 OR ROLLBACK ");
