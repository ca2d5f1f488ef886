// Describes which rows of one table a statement reads. The parts are kept apart, because each database joins a lookup to
// other tables in its own way. See `Dialect.joinEach`.

import type { Dialect } from "./driver.js";

export interface Lookup {
  /** The index that the database must use. Without one, `where` must give the table's primary key. */
  index?: string | undefined;
  where: string;
  orderBy?: string;
  /** A number, or the placeholder of one. */
  limit?: number | string;
  /** Locks the rows, and passes over the rows that others have locked. */
  skipsLocked?: boolean | undefined;
}

/** All that follows the table's name in a SELECT. */
export function clausesOf(
  { indexedBy, skipLocked }: Pick<Dialect, "indexedBy" | "skipLocked">,
  { index, where, orderBy, limit, skipsLocked }: Lookup,
): string {
  const clauses = [
    index && indexedBy(index),
    `WHERE ${where}`,
    orderBy && `ORDER BY ${orderBy}`,
    limit !== undefined && `LIMIT ${limit}`,
    skipsLocked && skipLocked,
  ];
  return clauses.filter(Boolean).join(" ");
}
