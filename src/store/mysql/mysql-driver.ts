// The driver for a store in MySQL or MariaDB, which hosts on many machines share. A read is a single statement, and every
// write is a script that the server runs to its end by itself. The servers have no notifications, so hosts find each
// other's work with their heartbeats.

import type { Transaction } from "../../model/scheduler.js";
import type { Claim, ClaimResult } from "../claim.js";
import type { EnqueueOptions } from "../queue-store.js";
import type { HostRow, RunRow } from "../rows.js";
import type { Dialect, Renewal, ScannedLane, SqlDriver, Statement, TransactionOptions, Write } from "../sql/driver.js";
import { type HostStatus, Liveness } from "../sql/liveness.js";
import { retryFor, type ServerSettings } from "../sql/server-settings.js";
import { createSqlStore } from "../sql/sql-store.js";
import type { Store } from "../store.js";
import { excludeClaims, writeAndClaim } from "./claim.js";
import { Connections, type Session } from "./connections.js";
import { clock, dialectFor, StatementBuilder } from "./dialect.js";
import { Enqueueing, type Visibility } from "./enqueue.js";
import { deleteFreedKeys, hasFreedKeys } from "./freed-keys.js";
import { isAlive, isUnlocked, serverStartedAt } from "./liveness.js";
import { migrate, refuseIfTooLong } from "./migrations.js";
import { type Answer, Script } from "./script.js";
import { scannedLanes, scanStatements, type WalkRow } from "./walks.js";

export function createMysqlStore(settings: ServerSettings, host: HostRow): Store {
  refuseIfTooLong(settings.schema);
  const driver = new MysqlDriver(settings, host, new Connections(settings));
  const store = createSqlStore(driver, host.id);
  return {
    ...store,
    // The caller must see the runs and messages that it has written. Anything else is read as it was committed.
    through(transaction) {
      const { queue, workflows, history } = createSqlStore(driver.through(transaction), host.id);
      // An uncommitted step may be another host's, and a pass that took it for done would lose it in a rollback.
      workflows.transactionSteps = (runs) => store.workflows.transactionSteps(runs);
      return { ...store, queue, workflows, history };
    },
  };
}

class MysqlDriver implements SqlDriver {
  readonly label: string;
  readonly heartbeatInterval: number;
  readonly servesConcurrently = true;
  readonly joinsTransactions = true;
  readonly #dialect: Dialect;
  readonly #liveness = new Liveness();
  #isDeletingKeys = false;

  constructor(
    private readonly settings: ServerSettings,
    private readonly host: HostRow,
    private readonly db: Connections,
    private readonly transaction?: Transaction,
  ) {
    this.#dialect = dialectFor(settings.schema);
    this.label = db.label;
    this.heartbeatInterval = Math.min(500, settings.lease / 4);
  }

  open(): Promise<void> {
    return this.db.use((connection) => migrate(connection, this.settings.schema, this.label), retryFor.read);
  }

  /**
   * Only the writes go through the caller's transaction. Under REPEATABLE READ, MySQL's default, a read there would miss
   * what others have committed since, and under SERIALIZABLE it would lock rows that workers need. So a read uses one of
   * our own connections, and includes uncommitted rows, in order to see the caller's.
   */
  through(transaction: Transaction): MysqlDriver {
    return new MysqlDriver(this.settings, this.host, this.db, transaction);
  }

  close(): Promise<void> {
    return this.db.close();
  }

  query<Row>(statement: Statement): Promise<Row[]> {
    return this.#read(statement, this.transaction ? "uncommitted" : "committed");
  }

  /** The statements name their indexes. */
  readonly queryByIndex = this.query;

  async scanQueue(): Promise<ScannedLane[]> {
    return scannedLanes(await this.query<WalkRow>(scanStatements));
  }

  async transact(writes: readonly Write[], options: TransactionOptions = {}): Promise<boolean> {
    const { onlyIf, excludesClaims } = options;
    const script = this.#newScript();
    if (excludesClaims) script.add(excludeClaims(script.sql));
    if (onlyIf && !this.transaction) script.require(onlyIf);
    else if (onlyIf && (await this.query((sql) => `SELECT 1 FROM DUAL WHERE ${onlyIf(sql)}`)).length === 0)
      return false;
    for (const write of writes) script.addWrite(write);
    return (await this.#run(script, options)) !== "refused";
  }

  enqueue(runs: readonly RunRow[], options: EnqueueOptions): Promise<RunRow[]> {
    const writer = options.transaction ? this.through(options.transaction) : this;
    const access = {
      read: this.#read.bind(this),
      newScript: () => this.#newScript(),
      run: (script: Script) => writer.#run(script, { givesUpOnLocks: true }),
    };
    return new Enqueueing(access, options).store(runs);
  }

  writeAndClaim(claim: Claim): Promise<ClaimResult | null> {
    return this.db.use((connection) => writeAndClaim(connection, this.#newScript(), claim, this.host.id));
  }

  async registerHost(): Promise<Statement> {
    const lockKey = await this.#onSession(async (session) => session.lockKey);
    const { id, name, pid, startedAt } = this.host;
    return ({
      prefix,
      bind,
    }) => `INSERT INTO ${prefix}hosts (id, name, pid, started_at, lease, lock_key, seen_at, seen_by)
      VALUES (${[id, name, pid, startedAt, this.settings.lease, lockKey].map(bind)}, ${clock}, ${serverStartedAt})
      ON DUPLICATE KEY UPDATE lock_key = ${bind(lockKey)}, seen_at = ${clock}, seen_by = ${serverStartedAt}`;
  }

  /** Goes through the session, so that the renewal also shows that the session and its lock are still there. */
  async renewLease(now: number): Promise<Renewal> {
    type Server = { clock: number; bootedAt: number; hasFreedKeys: number };
    type Host = HostStatus & { clockLead: number | null };
    const [[server], hosts] = (await this.#onSession(({ connection, lockKey }) =>
      connection.send(
        this.#build(
          ({ prefix, bind }) => `
        UPDATE ${prefix}hosts SET seen_at = ${clock}, seen_by = ${serverStartedAt}, lock_key = ${bind(lockKey)},
          clock_lead = ${bind(now)} - ${clock} WHERE id = ${bind(this.host.id)};
        SELECT ${clock} AS clock, ${serverStartedAt} AS "bootedAt", ${hasFreedKeys(this.#dialect)} AS "hasFreedKeys";
        SELECT id, seen_at AS "seenAt", lease, ${isUnlocked} AS unlocked, seen_by <> ${serverStartedAt} AS elsewhere,
          clock_lead AS "clockLead" FROM ${prefix}hosts AS h`,
        ),
      ),
    )) as [[Server], Host[]];
    if (server.hasFreedKeys) this.#deleteFreedKeys();
    const others = hosts.filter(({ id }) => id !== this.host.id);
    const maxLead = Math.max(...others.map(({ clockLead }) => clockLead ?? -Infinity));
    return {
      dead: others.length < hosts.length ? this.#liveness.findDead(others, server.clock, server.bootedAt) : [],
      clock: server.clock,
      lead: Math.max(0, maxLead - (now - server.clock)),
    };
  }

  async liveHosts(): Promise<Set<string>> {
    const rows = await this.#read<{ id: string }>(
      ({ prefix }) => `SELECT id FROM ${prefix}hosts AS h WHERE ${isAlive}`,
      "committed",
    );
    return new Set(rows.map(({ id }) => id));
  }

  /** The heartbeat does not wait for this, and the next heartbeat makes up for a failure. */
  #deleteFreedKeys(): void {
    if (this.#isDeletingKeys) return;
    this.#isDeletingKeys = true;
    const writes = deleteFreedKeys(this.#dialect).map((text) => ({ statement: () => text }));
    void Promise.allSettled([this.transact(writes, { givesUpOnLocks: true })]).then(() => {
      this.#isDeletingKeys = false;
    });
  }

  #build(statement: Statement): string {
    const builder = new StatementBuilder(this.#dialect, this.settings.hostClock);
    return builder.finishAlone(statement(builder.sql));
  }

  async #read<Row>(statement: Statement, visibility: Visibility): Promise<Row[]> {
    const isolation = (level: string): string => `SET SESSION TRANSACTION ISOLATION LEVEL READ ${level}`;
    const select = this.#build(statement);
    const text =
      visibility === "committed" ? select : `${isolation("UNCOMMITTED")}; ${select}; ${isolation("COMMITTED")}`;
    return (await this.db.use((connection) => connection.send<Row>(text), retryFor.read)).flat();
  }

  #newScript(): Script {
    return new Script(this.#dialect, this.settings.hostClock);
  }

  async #run(script: Script, { isIdempotent, givesUpOnLocks }: TransactionOptions): Promise<Answer> {
    if (this.transaction) return script.runInside(this.transaction, this.db.database);
    const { answer } = await this.db.use(
      (connection) => script.run(connection, { givesUpOnLocks }),
      isIdempotent ? retryFor.write : 0,
    );
    return answer;
  }

  #onSession<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    return this.#liveness.watchSessionCall((noteSession) =>
      this.db.onSession((session) => {
        noteSession(session);
        return work(session);
      }),
    );
  }
}
