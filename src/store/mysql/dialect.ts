// How MySQL and MariaDB spell the pieces of SQL that differ between databases, and how values reach them. Where the two
// servers differ from each other, one text serves both: only MySQL reads a comment that begins with `/*!80017`, and only
// MariaDB reads one that begins with `/*M!`.

import { retentionClassSql } from "../retention-classes.js";
import { isScheduled } from "../sql/claim-statements.js";
import { columnOf } from "../sql/columns.js";
import type { Dialect, Sql, SqlValue } from "../sql/driver.js";
import { toJson } from "../sql/json.js";
import { clausesOf, type Lookup } from "../sql/lookup.js";
import { hasMoved } from "../sql/run-queries.js";
import { canExpire, countsFrom } from "../sql/sql-queue.js";
import { upsertAssignments } from "../sql/syntax.js";
import { inboxDialect } from "./inbox.js";

/** Compares texts by their code points. The default collations ignore case and accents, and `utf8mb4_bin` trailing spaces. */
const collation = "/*!80017 utf8mb4_0900_bin */ /*M! utf8mb4_nopad_bin */";
export const exactText = `CHARACTER SET utf8mb4 COLLATE ${collation}`;

/** A routine keeps these settings from the session that created it, so they hold for it in a caller's session too. */
export const syntaxSettings = `SET SESSION collation_connection = ${collation},
  sql_mode = 'ANSI_QUOTES,PIPES_AS_CONCAT,NO_BACKSLASH_ESCAPES,STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION,NO_AUTO_VALUE_ON_ZERO'`;

/** In seconds. It is shorter than any timeout of a statement, so that the server gives up first, and says why. */
export const lockWaitTimeout = 4;

/** READ COMMITTED takes no gap locks, and lets each statement of a claim see what was committed before its locks. */
export const sessionSettings = `${syntaxSettings}, character_set_client = utf8mb4, character_set_results = utf8mb4,
    time_zone = '+00:00', autocommit = 1, completion_type = 0, wait_timeout = 28800, innodb_lock_wait_timeout = ${lockWaitTimeout},
    group_concat_max_len = 1073741824, sql_safe_updates = 0, sql_big_selects = 1, sql_select_limit = 18446744073709551615,
    /*!80017 max_execution_time = 0, range_optimizer_max_mem_size = 0, sort_buffer_size = 268435456 */
    /*M! max_statement_time = 0, in_predicate_conversion_threshold = 0, optimizer_switch = 'subquery_cache=off' */;
  SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED`;

/** The database's clock, in epoch milliseconds. */
export const clock = "(timestampdiff(MICROSECOND, '1970-01-01', utc_timestamp(3)) DIV 1000)";

/**
 * The shared statements rely on indexes of these expressions. Neither server has partial indexes, and MariaDB has no
 * indexes of expressions. So each expression is a generated column here, and a statement reads that column instead.
 */
export const generatedColumns = {
  is_scheduled: { expression: isScheduled, isCondition: true },
  can_expire: { expression: canExpire, isCondition: true },
  has_moved: { expression: hasMoved, isCondition: true },
  counts_from: { expression: countsFrom, isCondition: false },
  retention_class: { expression: retentionClassSql, isCondition: false },
};

const withGeneratedColumns = (text: string): string =>
  Object.entries(generatedColumns).reduce(
    (result, [column, { expression, isCondition }]) =>
      result.replaceAll(expression, isCondition ? `${column} = 1` : column),
    text,
  );

const columnTypes = { text: `LONGTEXT ${exactText}`, integer: "BIGINT", boolean: "TINYINT" };
/**
 * Goes at the end of a subquery. Any limit makes the server materialize the subquery before it runs the outer statement,
 * and only a materialized subquery may read the table that the outer statement changes.
 */
const materialized = `LIMIT ${Number.MAX_SAFE_INTEGER}`;
/** On a small table the server would rather read every row, and would then wait for rows that a user has not committed. */
const byKey = "FORCE INDEX (PRIMARY)";

/** Passes over the rows that others are writing, but not over rows that they have only locked for reading. */
const skipUncommitted = "/*!80017 FOR SHARE */ /*M! LOCK IN SHARE MODE */ SKIP LOCKED";

const lookupSyntax = { indexedBy: (index: string) => ` FORCE INDEX (${index})`, skipLocked: "FOR UPDATE SKIP LOCKED" };

/**
 * Without lateral joins, only a scalar subquery may refer to the tables that come earlier in the FROM clause. So a limit
 * of 1 becomes such a subquery, and any other lookup becomes a plain join that ignores the order and the limit.
 */
function joinEach(table: string, alias: string, lookup: Lookup): string {
  const { index = "PRIMARY", where, limit, skipsLocked } = lookup;
  if (limit === 1)
    return `STRAIGHT_JOIN ${table} ON ${alias}.id = (SELECT id FROM ${table} ${clausesOf(lookupSyntax, lookup)})`;
  return `STRAIGHT_JOIN ${table}${lookupSyntax.indexedBy(index)} ON ${where} ${skipsLocked ? lookupSyntax.skipLocked : ""}`;
}

function deleteMatching(table: string, columns: readonly string[], subquery: string): string {
  const isSameRow = columns.map((column) => `deleted.${column} = matching.${column}`).join(" AND ");
  return `DELETE deleted FROM (SELECT DISTINCT * FROM (${subquery}) AS listed ${materialized}) AS matching
    STRAIGHT_JOIN ${table} AS deleted ${byKey} ON ${isSameRow}`;
}

/** @param schema Must contain only letters, digits and underscores, because it is put into SQL unescaped. */
export function dialectFor(schema: string): Dialect {
  const prefix = `${schema}_`;
  return {
    prefix,
    array: "json_array",
    arrayAgg: "json_arrayagg",
    json: (expression) => `json_extract(${expression}, '$')`,
    rows(json, columns) {
      const paths = Object.entries(columns).map(
        ([field, type], index) => `${columnOf(field)} ${columnTypes[type]} PATH '$[${index}]'`,
      );
      return `(SELECT place - 1 AS ordinal, ${Object.keys(columns).map(columnOf)}
        FROM JSON_TABLE(${json}, '$[*]' COLUMNS (place FOR ORDINALITY, ${paths})) AS items)`;
    },
    inQuery: (subquery) => `IN (SELECT * FROM (${subquery}) AS listed)`,
    equalsKey: (column) => `= ${column}`,
    ...lookupSyntax,
    joinEach: (table, alias, lookup) => joinEach(`${prefix}${table} AS ${alias}`, alias, lookup),
    hasLateralJoins: false,
    // See `withSeqs` in script.ts.
    nextSeq: (table) => (table === "queue" ? "NULL" : `(SELECT seq FROM ${prefix}queue WHERE id = given.id)`),
    inbox: inboxDialect,

    // IGNORE would also let a value be cut short, but the routine `transact` refuses that.
    insertNew: (rest) => `INSERT IGNORE INTO ${rest}`,
    upsert: (upsert) => `INSERT INTO ${upsert.table} (${[...upsert.key, ...upsert.values]})
      SELECT * FROM (${upsert.select} ${materialized}) AS excluded ON DUPLICATE KEY UPDATE ${upsertAssignments(upsert, `${upsert.table}.`)}`,
    updateFrom: ({ table, alias, set, source, where }) => `UPDATE ${source} STRAIGHT_JOIN ${table} AS ${alias} ${byKey}
      SET ${Object.entries(set).map(([column, value]) => `${alias}.${column} = ${value}`)} WHERE ${where}`,
    deleteByKey: (table, alias) => `DELETE ${alias} FROM ${table} AS ${alias} ${byKey}`,
    deleteMatching,
    deleteCommitted: (table, primaryKey, where) =>
      deleteMatching(
        table,
        primaryKey,
        `SELECT ${primaryKey} FROM ${table} ${byKey} WHERE ${where} ${skipUncommitted}`,
      ),
    // The servers use no index for a comparison of pairs.
    isBefore: (column, time, seq) => `(${column} < ${time} OR ${column} = ${time} AND seq < ${seq})`,
    cast: (expression, type) => (type === "integer" ? `CAST(${expression} AS SIGNED)` : expression),
    isNotDistinctFrom: "<=>",
    characterCount: "char_length",
  };
}

/** Reads a session variable as text. MySQL types a variable that was set to null as binary, which the JSON functions refuse. */
export const asText = (expression: string): string => `CONVERT(${expression} USING utf8mb4)`;

/** With NO_BACKSLASH_ESCAPES, the quote is the only character that a text must escape. */
export const textLiteral = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** A value of up to this length is not worth a variable of its own. */
export const shortLength = 1000;

/** Until a statement is finished, each text in it is a number between two NUL characters. */
const placeholders = /\0(\d+)\0/g;

/**
 * Builds statements. Values go into the text, because the servers cannot bind values to a statement inside a routine.
 * They go in last, so that no step of the building can take a user's text for SQL.
 */
export class StatementBuilder {
  readonly sql: Sql;
  readonly #texts: string[] = [];

  /** @param hostClock Counts rates by the host's clock instead of the database's. */
  constructor(dialect: Dialect, hostClock = false) {
    const bind = (value: SqlValue): string => {
      if (typeof value !== "string") return value === null ? "NULL" : String(Number(value));
      return `\0${this.#texts.push(value.replaceAll("\0", "\uFFFD")) - 1}\0`;
    };
    this.sql = {
      ...dialect,
      bind,
      bindLimit: bind,
      bindJson: (value) => bind(toJson(value)),
      // The servers use an index only for a list that is written out.
      inList: (json) => {
        const items: string[] = JSON.parse(this.#texts[Number(json.slice(1, -1))] as string);
        return items.length > 0 ? `IN (${items.map(bind)})` : "IN (SELECT '' FROM DUAL WHERE false)";
      },
      contains: (column, text) => `locate(lower(${bind(text)}), lower(${column})) > 0`,
      rateClock: (hostNow) => (hostClock ? bind(hostNow) : clock),
    };
  }

  /**
   * Finishes a statement that is sent by itself. A long value that the statement repeats, as it may for each of a
   * thousand jobs, is sent once, in a variable that a statement before it sets.
   */
  finishAlone(text: string): string {
    const [seen, variables] = [new Set<string>(), new Map<string, string>()];
    for (const [placeholder, index] of text.matchAll(placeholders)) {
      const value = this.#texts[Number(index)] as string;
      if (value.length > shortLength && seen.has(placeholder) && !variables.has(value))
        variables.set(value, `@repeated_${variables.size}`);
      seen.add(placeholder);
    }
    const assignments = Array.from(variables, ([value, name]) => `SET ${name} = ${textLiteral(value)}; `);
    return assignments.join("") + this.finish(text, (value) => variables.get(value) ?? textLiteral(value));
  }

  /** Returns the finished statement. */
  finish(text: string, literal: (text: string) => string = textLiteral): string {
    return withGeneratedColumns(text).replace(placeholders, (_, index) => literal(this.#texts[index] as string));
  }
}
