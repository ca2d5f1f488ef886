import { closeSync, fstatSync, openSync, realpathSync, statSync } from "node:fs";

interface Library {
  tryLock(descriptor: number, offset: number, length: number, options?: { shared: boolean }): boolean;
  unlock(descriptor: number, offset: number, length: number): void;
}

type Range = readonly [offset: number, length: number];

/** What SQLite locks in the database and in its -shm file for as long as a connection is open. */
const databaseInUse: Range = [0x40000002, 510];
const indexInUse: Range = [128, 1];
/** Ours lie far beyond SQLite's, and are part of the store's format. */
const writer: Range = [2 ** 40, 1];
const everyHost: Range = [2 ** 52, 2 ** 52 - 1];
const shared = { shared: true };

/** FNV-1a, which spreads the ids over `everyHost`. */
function rangeOf(hostId: string): Range {
  let hash = 0xcbf29ce484222325n;
  for (const byte of Buffer.from(hostId)) hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return [everyHost[0] + Number(hash % BigInt(everyHost[1])), 1];
}

let library: Library | null | undefined;

function load(): Library | null {
  // On macOS it locks whole files, which would shut SQLite out. Windows never drops a lock.
  if (process.platform !== "linux") return null;
  try {
    // Pinned in package.json: 1.6.0 crashes Node 20 as it loads.
    return require("fs-native-extensions") as Library;
  } catch {
    // It has no build for musl, and a bundle may leave it out.
    return null;
  }
}

/**
 * Locks on the store that no job can drop. SQLite's are POSIX locks, and a process loses all of those on a file when it
 * closes any descriptor of it, as a job does that reads or copies the folder. These are Linux's open file description
 * locks, which conflict with SQLite's and last as long as their own descriptor.
 */
export class FirmLocks {
  /** Closing a descriptor is the very harm, so each store's stay open for as long as it is in its place. */
  static readonly #byPath = new Map<string, FirmLocks>();
  /** A lock is not seen through the descriptor that holds it, so looking and holding have one each. */
  readonly #looking: number;
  #holding: number | undefined;
  #index: number | undefined;

  private constructor(
    private readonly path: string,
    private readonly library: Library,
  ) {
    this.#looking = openSync(path, "r");
  }

  /** Undefined where the system has no such locks, or the file is missing. */
  static on(path: string): FirmLocks | undefined {
    if (library === undefined) library = load();
    const known = FirmLocks.#byPath.get(path);
    if (known && !known.#isStale()) return known;
    FirmLocks.releaseStale();
    if (!library || !statSync(path, { throwIfNoEntry: false })?.isFile()) return undefined;
    const locks = new FirmLocks(path, library);
    FirmLocks.#byPath.set(path, locks);
    return locks;
  }

  /** A lock left on the -shm file of a store that has gone would make SQLite trust that file for the next one. */
  static releaseStale(): void {
    for (const [path, locks] of FirmLocks.#byPath) {
      if (!locks.#isStale()) continue;
      for (const descriptor of [locks.#looking, locks.#holding, locks.#index])
        if (descriptor !== undefined) closeSync(descriptor);
      FirmLocks.#byPath.delete(path);
    }
  }

  /** Keeps other processes from taking themselves for the only user, and so resetting or deleting the log. */
  markInUse(): void {
    this.#index ??= openSync(`${realpathSync(this.path)}-shm`, "r");
    this.library.tryLock(this.#holder(), ...databaseInUse, shared);
    this.library.tryLock(this.#index, ...indexInUse, shared);
  }

  /** A job's asynchronous copy can drop SQLite's write lock in the middle of a transaction. */
  tryStartWriting(): boolean {
    return this.library.tryLock(this.#holder(), ...writer);
  }

  stopWriting(): void {
    this.library.unlock(this.#holder(), ...writer);
  }

  addHost(hostId: string): void {
    this.library.tryLock(this.#holder(), ...rangeOf(hostId));
  }

  removeHost(hostId: string): void {
    this.library.unlock(this.#holder(), ...rangeOf(hostId));
  }

  hasHost(hostId: string): boolean {
    return this.#isHeld(rangeOf(hostId));
  }

  hasAnyHost(): boolean {
    return this.#isHeld(everyHost);
  }

  #isHeld(range: Range): boolean {
    if (!this.library.tryLock(this.#looking, ...range, shared)) return true;
    this.library.unlock(this.#looking, ...range);
    return false;
  }

  #holder(): number {
    this.#holding ??= openSync(this.path, "r+");
    return this.#holding;
  }

  #isStale(): boolean {
    return statSync(this.path, { throwIfNoEntry: false })?.ino !== fstatSync(this.#looking).ino;
  }
}
