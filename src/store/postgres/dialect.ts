// How PostgreSQL spells the pieces of SQL that differ between databases, and how values reach it. postgres-driver.ts
// builds the shared statements with it, and routines.ts builds the routines.

import { columnOf } from "../sql/columns.js";
import type { Dialect, Sql, SqlValue } from "../sql/driver.js";
import { toJson } from "../sql/json.js";
import { clausesOf } from "../sql/lookup.js";
import { standardSyntax } from "../sql/syntax.js";
import { inboxDialect } from "./inbox.js";

/** The database's clock, in epoch milliseconds. */
export const clock = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint";

const casts = { text: ' COLLATE "C"', integer: "::bigint", boolean: "::boolean" };

const lookupSyntax = { indexedBy: () => "", skipLocked: "FOR NO KEY UPDATE SKIP LOCKED" };

/** @param schema Must contain only letters, digits and underscores, because it is put into SQL unescaped. */
export const dialectFor = (schema: string): Dialect => ({
  ...standardSyntax,
  prefix: `"${schema}".`,
  array: "json_build_array",
  arrayAgg: "json_agg",
  json: (expression) => expression,
  rows(json, columns) {
    const values = Object.entries(columns).map(
      ([field, type], index) => `(item ->> ${index})${casts[type]} AS ${columnOf(field)}`,
    );
    return `(SELECT place - 1 AS ordinal, ${values.join(", ")}
      FROM jsonb_array_elements((${json})::jsonb) WITH ORDINALITY AS items(item, place))`;
  },
  // With IN or a plain equals sign, the planner may read a whole index of a table that was empty when it was analyzed.
  inQuery: (subquery) => `= ANY (ARRAY(${subquery}))`,
  equalsKey: (column) => `= ANY (ARRAY[${column}])`,
  ...lookupSyntax,
  // OFFSET 0 keeps the planner from turning the lookups into a join that reads the whole table.
  joinEach: (table, alias, lookup) =>
    `CROSS JOIN LATERAL (SELECT * FROM (SELECT * FROM "${schema}".${table} AS ${alias} ${clausesOf(lookupSyntax, lookup)}) AS chosen OFFSET 0) AS ${alias}`,
  hasLateralJoins: true,
  nextSeq: () => `nextval('"${schema}".run_seq')`,
  inbox: inboxDialect,
});

/**
 * @param values Collects the bound values.
 * @param placeholder Spells the reference to the value at a position, which counts from 1.
 * @param hostClock Counts rates by the host's clock instead of the database's.
 */
export function sqlFor(
  dialect: Dialect,
  values: SqlValue[],
  placeholder: (position: number, value: SqlValue) => string,
  hostClock: boolean,
): Sql {
  const bind = (value: SqlValue): string =>
    placeholder(values.push(typeof value === "string" ? value.replaceAll("\0", "\uFFFD") : value), value);
  return {
    ...dialect,
    bind,
    bindJson: (value) => bind(toJson(value)),
    bindLimit: (count, planning) => (planning === "hidden" ? `(SELECT CAST(${bind(count)} AS bigint))` : bind(count)),
    inList: (json) => `= ANY (ARRAY(SELECT json_array_elements_text((${json})::json)))`,
    contains: (column, text) => `strpos(lower(${column} COLLATE "C"), ${bind(text)}) > 0`,
    rateClock: (hostNow) => (hostClock ? bind(hostNow) : `(SELECT ${clock})`),
  };
}
