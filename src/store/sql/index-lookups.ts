// Statements that read a few index entries for each of many jobs or lanes, however many rows each of them has. With
// lateral joins that is one loop inside the database. A database without them gets another form of each statement.

import { bindRows, columnOf } from "./columns.js";
import type { ColumnTypes, Dialect, Sql, SqlValue } from "./driver.js";
import { clausesOf, type Lookup } from "./lookup.js";

/**
 * What follows FROM, to select each item as `given`, joined with the rows of `table` that its lookup finds.
 * @param table Its rows must have an `id`.
 * @param lookupFor Gets an expression for each of the item's values.
 */
export function firstRowsOfEach<Types extends ColumnTypes>(
  sql: Sql,
  { types, items }: { types: Types; items: readonly Record<keyof Types, SqlValue>[] },
  table: string,
  alias: string,
  lookupFor: (given: Record<keyof Types, string>) => Lookup,
): string {
  const fields = Object.keys(types);
  const expressions = (of: (field: string) => string): Record<keyof Types, string> =>
    Object.fromEntries(fields.map((field) => [field, of(field)])) as Record<keyof Types, string>;
  if (sql.hasLateralJoins || items.length === 0)
    return `${bindRows(sql, types, items)} AS given
      ${sql.joinEach(table, alias, lookupFor(expressions((field) => `given.${columnOf(field)}`)))}`;
  const selects = items.map((item) => {
    const given = expressions((field) => sql.bind(item[field] as SqlValue));
    const values = fields.map((field) => `${given[field]} AS ${columnOf(field)}`);
    return `(SELECT ${values}, id AS chosen_id FROM ${sql.prefix}${table} ${clausesOf(sql, lookupFor(given))})`;
  });
  return `(${selects.join(" UNION ALL ")}) AS given ${sql.joinEach(table, alias, { where: "id = given.chosen_id" })}`;
}

/**
 * An entry for WITH RECURSIVE: the table `found_jobs(name)`, with each job that has a matching row, and perhaps a null.
 * It steps from job to job along an index, and so reads one entry for each job. MySQL does that by itself for DISTINCT.
 */
export const distinctJobs = ({ hasLateralJoins }: Dialect, table: string, where = "true"): string =>
  hasLateralJoins
    ? `found_jobs(name) AS (SELECT min(job) FROM ${table} WHERE ${where}
      UNION ALL SELECT (SELECT min(job) FROM ${table} WHERE ${where} AND job > found_jobs.name) FROM found_jobs WHERE name IS NOT NULL)`
    : `found_jobs(name) AS (SELECT DISTINCT job FROM ${table} WHERE ${where})`;
