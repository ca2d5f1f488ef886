// The interface between jobhost and its database, split by subject. The engine and control/ call it. memory/ implements
// it for one process, and sql/ implements it for every SQL database. test/store/conformance/ checks that they
// behave alike.
//
// A store keeps rows, and refuses a write that is based on an outdated version, revision or token. The rules that say
// what to write are pure functions outside it. Each method that writes is one transaction. Times are epoch
// milliseconds, and durations are milliseconds.

import type { Transaction } from "../model/scheduler.js";
import type { ClusterStore } from "./cluster-store.js";
import type { CoolDownStore } from "./cool-downs.js";
import type { AlertStore, HistoryStore, JobStore } from "./history-store.js";
import type { InboxStore } from "./inbox-store.js";
import type { LaneHead } from "./partitions.js";
import type { OutboxStore, QueueStore, TriggerStore } from "./queue-store.js";
import type { StatisticsStore } from "./statistics-store.js";
import type { WorkflowStore } from "./workflow-store.js";

/** One process's connection to the store. */
export interface Store {
  /** Where the store is, for use in messages. It contains no secret. */
  readonly label: string;
  /** How often `cluster.heartbeat` must be called, or null where no other host can exist. */
  readonly heartbeatInterval: number | null;
  /** The best number of triggers to fire in one write. */
  readonly batchSize: number;
  /** Whether a host can work on one claim's runs while the database serves another claim. */
  readonly servesConcurrently: boolean;
  /** Whether `queue.enqueue` can write inside the caller's own database transaction. */
  readonly joinsTransactions: boolean;

  readonly queue: QueueStore;
  readonly triggers: TriggerStore;
  readonly outbox: OutboxStore;
  readonly coolDowns: CoolDownStore;
  readonly workflows: WorkflowStore;
  readonly cluster: ClusterStore;
  readonly history: HistoryStore;
  readonly statistics: StatisticsStore;
  readonly jobs: JobStore;
  readonly alerts: AlertStore;
  /** Only a store that other programs can reach has an inbox. */
  readonly inbox?: InboxStore;

  /**
   * Connects and migrates, or rejects with an `OlderHostsError`. It can be called again after a failure. A client's
   * store creates missing tables, but migrates none.
   * @param transaction If the store turns out to be in the current format, no other connection is used.
   */
  open(events: StoreEvents, transaction?: Transaction): Promise<void>;
  /**
   * Where `joinsTransactions` is true, the same open store through the caller's transaction. It is only for reading,
   * and for adding a message or a step to `workflows`.
   */
  through?(transaction: Transaction): Store;
  /** Leaves the cluster, and disconnects. */
  close(): Promise<void>;
}

/** How a store tells its host about the writes of other processes. */
export interface StoreEvents {
  /** Another process may have enqueued runs. If `lanes` is given, the runs are all in those lanes. */
  onNewWork(lanes?: readonly LaneHead[]): void;
  /** Another process may have paused, cancelled or changed something. */
  onControlChange(): void;
}

/** For a message about a store or a backup that is too new to read. The text goes after that store's or backup's name. */
export const describeNewerFormat = (format: number, latestKnown: number): string =>
  `has format ${format}, from a newer release of jobhost; this one reads up to ${latestKnown}`;

/** A failure of the store, with a message that is meant for the user. */
export class StoreError extends Error {
  override readonly name = "StoreError";

  /** @param transient Whether trying again later may help, as with a locked file or a database that is down. */
  constructor(
    message: string,
    readonly transient: boolean,
  ) {
    super(message);
  }
}

/**
 * The store is in an earlier format, and cannot be migrated while workers of that release are running. It is open all
 * the same, for the calls that sql/older-format-driver.ts lists. No engine can run on it.
 */
export class OlderHostsError extends StoreError {}

/** The database refused a value, for example because of a constraint that its owner added. See rejections.ts. */
export class RejectedDataError extends StoreError {}
