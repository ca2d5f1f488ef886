import { readFileSync, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../logging/logger.js";
import type { Problem } from "../../model/info.js";
import { Problems } from "../problems.js";
import { decode, largestFile } from "./text.js";
import { isBeingWritten } from "./writers.js";

export interface Content<T> {
  exists: boolean;
  value: T | undefined;
  problems: Problem[];
}

export type Parser<T> = (bytes: Buffer, problems: Problems) => T | undefined | Promise<T | undefined>;

interface Snapshot {
  signature: string;
  changedAt: number;
  readAt: number;
  bytes: Buffer | null;
  fault: string | null;
}

/** File times can be this coarse, so a file that young may change without its signature changing. */
const timeGrain = 2000;
/** How long a changed file must lie still: one that may be incomplete, one that shrank, one that only lost its end. */
const quiet = { changed: 150, shrunk: 500, truncated: 2000 };
const glance = 50;

/**
 * A file that is parsed again only when it has changed. It is polled through its path, which no rename, replacement
 * or swap of a link can defeat as it can a watch on the file.
 */
export class WatchedFile<T> {
  #snapshot: Snapshot | undefined;
  #content: Content<T> | undefined;
  /** The last bytes that gave a value. */
  #good: Buffer | undefined;

  constructor(
    private readonly path: string,
    private readonly name: string,
    private readonly parse: Parser<T>,
    /** It has appeared while the host was running, so its first contents may be incomplete too. */
    private readonly isNew: boolean,
  ) {}

  /** The same object for as long as the file stays the same. */
  async read(): Promise<Content<T>> {
    const last = this.#snapshot;
    let snapshot = this.#look(last);
    if (last ? !isSame(snapshot, last) : this.isNew) snapshot = await this.#settled(snapshot);
    const changed = !last || !isSame(snapshot, last);
    if (changed && this.#content && snapshot.bytes && this.#quietFor(snapshot.bytes) > 0 && isBeingWritten(this.path))
      return this.#content;
    if (changed) this.#content = await this.#interpret(snapshot);
    this.#snapshot = snapshot;
    return this.#content as Content<T>;
  }

  /** The file once it has lain still for long enough. */
  async #settled(first: Snapshot): Promise<Snapshot> {
    // The file's clock may be ahead of ours.
    const stillAt = Math.min(first.changedAt, first.readAt) + this.#quietFor(first.bytes);
    for (let left = Math.min(stillAt - Date.now(), quiet.truncated); left > 0; left -= glance) {
      await sleep(Math.min(left, glance));
      const again = this.#look(first);
      if (!isSame(again, first)) return this.#settled(again);
    }
    return first;
  }

  #look(earlier: Snapshot | undefined): Snapshot {
    const readAt = Date.now();
    const blank = { signature: "", changedAt: readAt, readAt, bytes: null, fault: null };
    try {
      const stat = statSync(this.path, { throwIfNoEntry: false });
      if (!stat) return blank;
      const signature = `${stat.ino} ${stat.size} ${stat.mtimeMs} ${stat.ctimeMs}`;
      if (earlier?.signature === signature && earlier.readAt - earlier.changedAt > timeGrain) return earlier;
      if (!stat.isFile()) return { ...blank, fault: "This is not a file." };
      if (stat.size > largestFile)
        return { ...blank, fault: "The file is larger than 128 MB, which is the limit. Split it up in jobs.d/." };
      return { signature, changedAt: stat.ctimeMs, readAt, bytes: readFileSync(this.path), fault: null };
    } catch (error) {
      const gone = ["ENOENT", "ENOTDIR"].includes((error as NodeJS.ErrnoException).code ?? "");
      return gone ? blank : { ...blank, fault: `The file cannot be read: ${messageOf(error)}` };
    }
  }

  /** Half of a JSON or XML file does not parse. Half of any other may, and would look like an edit. */
  #quietFor(bytes: Buffer | null): number {
    const good = this.#good;
    if (!bytes || bytes.length === 0) return good ? quiet.shrunk : 0;
    if (/\.(json|xml)$/i.test(this.path))
      return /[}>]\s*$/.test(bytes.toString("latin1", Math.max(0, bytes.length - 8))) ? 0 : quiet.changed;
    if (!good || bytes.length >= good.length) return quiet.changed;
    return this.#isStartOfGood(bytes) ? quiet.truncated : quiet.shrunk;
  }

  #isStartOfGood(bytes: Buffer): boolean {
    return (
      this.#good !== undefined && bytes.length < this.#good.length && bytes.equals(this.#good.subarray(0, bytes.length))
    );
  }

  async #interpret({ bytes, fault }: Snapshot): Promise<Content<T>> {
    const problems = new Problems();
    if (fault) problems.error(this.name, null, fault);
    const value = bytes ? await this.parse(bytes, problems) : undefined;
    if (bytes && this.#good && !problems.hasErrors) {
      const isLineEnd = (byte: number | undefined): boolean => byte === 10 || byte === 13 || byte === 0;
      const cutInLine = this.#isStartOfGood(bytes) && !isLineEnd(bytes.at(-1)) && !isLineEnd(this.#good[bytes.length]);
      if (isBlank(bytes))
        problems.error(
          this.name,
          null,
          "The file has been emptied. To drop its settings, delete it or leave a comment in it.",
        );
      else if (cutInLine)
        problems.error(this.name, null, "The file seems cut short. If it is meant to end there, add a line break.");
    }
    if (!problems.hasErrors) this.#good = value === undefined || !bytes || isBlank(bytes) ? undefined : bytes;
    return { exists: bytes !== null || fault !== null, value, problems: problems.all };
  }
}

const isBlank = (bytes: Buffer): boolean => decode(bytes).trim() === "";

const isSame = (a: Snapshot, b: Snapshot): boolean =>
  a.fault === b.fault && (a.bytes && b.bytes ? a.bytes === b.bytes || a.bytes.equals(b.bytes) : a.bytes === b.bytes);
