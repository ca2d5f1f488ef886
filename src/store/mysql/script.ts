// A list of statements that the routine `transact` runs as one transaction, either on one of our own connections or
// inside a caller's transaction. Every write of the MySQL store is such a script.

import { refuseIfNotATransaction } from "../../model/not-a-transaction.js";
import { SchedulerError, type Transaction } from "../../model/scheduler.js";
import type { Dialect, Sql, Statement, Write } from "../sql/driver.js";
import type { MysqlConnection } from "./connection.js";
import { lockWaitTimeout, StatementBuilder, shortLength, textLiteral } from "./dialect.js";
import { anyCount, numberWidth, onlyAfterARow, routineName } from "./routines.js";

/**
 * `max_allowed_packet` limits each call. So once a script's text has this many characters of values, each further value
 * is sent ahead in a variable of its own, unless it is short.
 */
const maxInlineLength = 256 * 1024;

/**
 * The numbers in the variables' names of the scripts that are under way on callers' connections. One connection may have
 * several such scripts at once, and they must not overwrite each other's variables.
 */
const numbersInUse = new Set<number>();

/** What the script has put in `@jobhost_answer`, or "refused" if a statement's `mustChange` has rolled it back. */
export type Answer = string;

const rowIf = (condition: string): string => `SELECT 1 INTO @ignored FROM DUAL WHERE ${condition}`;

export class Script {
  readonly sql: Sql;
  readonly #builder: StatementBuilder;
  readonly #statements: { statement: string; mustChange: number }[] = [];

  constructor(dialect: Dialect, hostClock?: boolean) {
    this.#builder = new StatementBuilder(dialect, hostClock);
    this.sql = this.#builder.sql;
  }

  /** @param statement Built with `this.sql`. A SELECT must have INTO, since nothing may be sent before the commit. */
  add(statement: string, mustChange = anyCount): void {
    this.#statements.push({ statement, mustChange });
  }

  addWrite({ statement, mustChange, newRuns }: Write): void {
    const insert = (): void => this.add(statement(this.sql), mustChange);
    if (newRuns?.table === "history") this.#withSeqs(newRuns.ids, insert);
    else insert();
  }

  /** Refuses the whole script unless the condition holds. */
  require(condition: Statement): void {
    this.add(rowIf(condition(this.sql)), 1);
  }

  /** The server does not even parse the statement unless the condition holds. */
  addIf(condition: string, statement: string): void {
    this.add(rowIf(condition));
    this.add(statement, onlyAfterARow);
  }

  /**
   * @param afterwards Statements to run after the commit, by name. Their rows are returned under the same names.
   *   Only the last may select more than one result. An empty statement is left out, and has no rows.
   * @param givesUpOnLocks Waits for a locked row for only a second, which is the least that MySQL allows.
   */
  async run<Results extends Record<string, unknown[]>>(
    connection: MysqlConnection,
    {
      afterwards,
      givesUpOnLocks,
    }: { afterwards?: Record<keyof Results, string>; givesUpOnLocks?: boolean | undefined } = {},
  ): Promise<{ answer: Answer; results: Results }> {
    const reads = Object.entries<string>(afterwards ?? {});
    const { text, variables, cleanUp } = this.#encode(0);
    for (const [value, name] of variables) await connection.send(`SET ${name} = ${textLiteral(value)}`);
    const call = `CALL ${routineName(this.sql.prefix, "transact")}(_binary${textLiteral(text)}, false)`;
    const waitFor = (seconds: number): string => `SET SESSION innodb_lock_wait_timeout = ${seconds}`;
    const statements = [
      ...(givesUpOnLocks ? [waitFor(1), call, waitFor(lockWaitTimeout)] : [call]),
      ...reads.flatMap(([, statement]) => (statement ? this.#builder.finish(statement) : [])),
      ...cleanUp,
    ];
    const sentAhead = [...variables.keys()].reduce((sum, value) => sum + value.length, 0);
    const [answer, ...selected] = await connection.send(statements.join("; "), connection.timeoutFor(sentAhead));
    const results = Object.fromEntries(
      reads.map(([name, statement], index) => {
        const count = index === reads.length - 1 ? Infinity : statement ? 1 : 0;
        return [name, selected.splice(0, count).flat()];
      }),
    );
    return { answer: firstText(answer) as Answer, results: results as Results };
  }

  /**
   * The caller's driver, character set and `sql_mode` are unknown. So each call has one statement, every value is in
   * hexadecimal, and the answer is one text in ASCII. The driver's errors pass unchanged, since the caller's code uses
   * them to decide whether to retry.
   */
  async runInside(transaction: Transaction, database: string): Promise<Answer> {
    refuseIfNotATransaction(transaction);
    // A mysql2 connection that takes callbacks has a twin that returns promises.
    const caller = (transaction as { promise?(): Transaction }).promise?.() ?? transaction;
    const hex = (text: string): string => `X'${Buffer.from(text).toString("hex")}'`;
    const routine = `\`${database.replaceAll("`", "``")}\`.${routineName(this.sql.prefix, "transact")}`;
    let number = 0;
    while (numbersInUse.has(number)) number++;
    const { text, variables, cleanUp } = this.#encode(number);
    if (variables.size > 0) numbersInUse.add(number);
    let answer: Answer | undefined;
    try {
      for (const [value, name] of variables) await caller.query(`SET ${name} = _utf8mb4 ${hex(value)}`, []);
      answer = firstText(await caller.query(`CALL ${routine}(${hex(text)}, true)`, []));
      for (const statement of cleanUp) await caller.query(statement, []);
    } finally {
      if (variables.size > 0) numbersInUse.delete(number);
    }
    if (answer === undefined) throw new TypeError("transaction.query must resolve with the rows, as mysql2 does.");
    if (answer !== "no-transaction") return answer;
    throw new SchedulerError(
      "invalid",
      "A rollback would not undo this call, because transaction is a pool, or a connection on which no transaction has begun. Take a connection, call beginTransaction() on it, and pass that connection.",
    );
  }

  /**
   * Returns the script as the routine reads it, the name of each variable by its value, and the statements that free the
   * variables' memory.
   * @param number Goes into the variables' names.
   */
  #encode(number: number): { text: string; variables: Map<string, string>; cleanUp: string[] } {
    const variables = new Map<string, string>();
    let inlineLength = 0;
    const refer = (value: string): string => {
      if (value.length <= shortLength || inlineLength + value.length <= maxInlineLength) {
        inlineLength += value.length;
        return textLiteral(value);
      }
      if (!variables.has(value)) variables.set(value, `@jobhost_${number}_${variables.size}`);
      return variables.get(value) as string;
    };
    const parts = this.#statements.map(({ statement, mustChange }) => {
      const text = this.#builder.finish(statement, refer);
      return [mustChange, Buffer.byteLength(text)].map((each) => String(each).padStart(numberWidth)).join("") + text;
    });
    const cleanUp = variables.size > 0 ? [`SET ${[...variables.values()].map((name) => `${name} = NULL`)}`] : [];
    return { text: parts.join(""), variables, cleanUp };
  }

  /**
   * MySQL has no sequences, and a counter in a row would stay locked until a caller's transaction ends. So runs get their
   * `seq` from the queue's AUTO_INCREMENT. A run that goes straight into history has a row in the queue just for that.
   */
  #withSeqs(ids: readonly string[], insert: () => void): void {
    const { prefix, rows, bindJson, deleteMatching } = this.sql;
    const selectIds = `SELECT id FROM ${rows(bindJson(ids.map((id) => [id])), { id: "text" })} AS given`;
    this.add(`INSERT INTO ${prefix}queue (id) ${selectIds} ORDER BY ordinal`);
    insert();
    this.add(deleteMatching(`${prefix}queue`, ["id"], selectIds));
  }
}

/** The first value of the first row, in whatever lists and objects a driver has wrapped it. */
function firstText(result: unknown): string | undefined {
  if (typeof result === "string") return result;
  if (result instanceof Uint8Array) return Buffer.from(result).toString();
  if (typeof result !== "object" || result === null) return undefined;
  return firstText("rows" in result ? result.rows : Object.values(result)[0]);
}
