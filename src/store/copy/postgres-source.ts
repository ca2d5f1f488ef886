// Reads a PostgreSQL store for copy-store.ts, in one transaction that is always rolled back. A schema of an earlier
// format is migrated inside that transaction, so it keeps its format. Nobody can write to the store meanwhile.

import { batchesOf, maxBatchItems } from "../batches.js";
import { currentFormat, migrate, readMarker } from "../postgres/migrations.js";
import { columnOf } from "../sql/columns.js";
import type { ServerPlace } from "../sql/server-settings.js";
import { describeNewerFormat } from "../store.js";
import { refusal, workerRefusal } from "./copy-store.js";
import { PostgresSession } from "./postgres-session.js";
import { qualifiedName, rowAsJson } from "./sql.js";
import { type CopySource, weightOf } from "./tables.js";

export class PostgresSource implements CopySource {
  readonly label: string;
  readonly #session: PostgresSession;
  #format = 0;

  constructor(place: ServerPlace) {
    this.#session = new PostgresSession(place);
    this.label = this.#session.label;
  }

  async check(): Promise<void> {
    const { format } = await readMarker(this.#session, this.#session.schema);
    if (format === 0) throw refusal(`There is no store in ${this.label}. Name its schema with --from-schema.`);
    if (format > currentFormat) throw refusal(`The store ${this.label} ${describeNewerFormat(format, currentFormat)}.`);
    if (await this.#session.hasLiveWorker()) throw workerRefusal(this.label);
    this.#format = format;
  }

  async begin(): Promise<void> {
    const session = this.#session;
    await session.begin();
    if (this.#format < currentFormat) await migrate(session, session.schema);
    await session.lockTables();
    if (await session.hasLiveWorker()) throw workerRefusal(this.label);
  }

  count(table: string): Promise<number> {
    return this.#session.count(table);
  }

  /** A cursor can bound a batch only by count. So it lists each row's `ctid` and size, and a second statement reads the rows. */
  async *read(table: string, columns: readonly string[]): AsyncIterable<string[]> {
    const session = this.#session;
    const name = qualifiedName(session.dialect, table);
    const texts = [...(await session.columnTypes(table))].filter(([, type]) => type === "text");
    const size = ["0", ...texts.map(([column]) => `coalesce(octet_length(${columnOf(column)}), 0)`)].join(" + ");
    // Places come in order, so that the copy keeps the order of the rows.
    await session.query(`SET LOCAL synchronize_seqscans = off;
      DECLARE places NO SCROLL CURSOR FOR SELECT ctid::text AS place, ${size} AS size FROM ${name}`);
    const select = `SELECT ${rowAsJson(session.dialect, table, columns)}::text AS json FROM ${name} WHERE ctid = ANY ($1::tid[])`;
    for (;;) {
      const places = await session.query<{ place: string; size: number }>(`FETCH ${maxBatchItems} FROM places`);
      if (places.length === 0) break;
      for (const batch of batchesOf(places, ({ size }) => weightOf(size))) {
        const rows = await session.query<{ json: string }>(select, [`{${batch.map(({ place }) => `"${place}"`)}}`]);
        yield rows.map(({ json }) => json);
      }
    }
    await session.query("CLOSE places");
  }

  /** The locks have kept every writer out, provided that the connection has lasted. */
  async checkUnchanged(): Promise<void> {
    await this.#session.query("SELECT");
  }

  close(): Promise<void> {
    return this.#session.close();
  }
}
