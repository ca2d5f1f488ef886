import { readdirSync, realpathSync, statSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import type { Problems } from "../config/problems.js";
import { messageOf, propertyOf } from "../logging/logger.js";
import type { JobClass } from "../model/job.js";
import { declarationOf } from "./job.js";
import { exportsOf, loadModule } from "./load-module.js";

export interface FoundClass {
  type: JobClass;
  /** Its file as it is shown, or the option that listed it. */
  origin: string;
  /** The file that a child process can load it from. */
  file: string | null;
}

const sourceFile = /\.[cm]?[jt]s$/;
const notAJob = /\.(d|test|spec)\.[cm]?[jt]s$|^\.|^(node_modules|__tests__|__mocks__|tests?)$/;

function* sourceFiles(folder: string, seen = new Set<string>()): Generator<string> {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory() || seen.has(realpathSync(folder))) return;
  seen.add(realpathSync(folder));
  const names = readdirSync(folder).sort();
  for (const name of names.filter((each) => !notAJob.test(each))) {
    // A compiled file beside its source would define the same key again.
    const isBuilt = /\.[cm]?js$/.test(name) && names.includes(name.replace(/js$/, "ts"));
    if (!sourceFile.test(name)) yield* sourceFiles(join(folder, name), seen);
    else if (!isBuilt) yield join(folder, name);
  }
}

/** The job classes that the files in a folder, and below it, export. */
export async function discoverClasses(root: string, folder: string, problems: Problems): Promise<FoundClass[]> {
  const found = new Map<unknown, FoundClass>();
  for (const file of sourceFiles(folder)) {
    const origin = relative(root, file);
    try {
      for (const type of exportsOf(await loadModule(file))) {
        if (!found.has(type) && declarationOf(type)) found.set(type, { type: type as JobClass, origin, file });
      }
    } catch (error) {
      problems.error(...loadFailure(origin, file, error));
    }
  }
  return [...found.values()];
}

/** The place, path and message of a problem for a file that threw while it was loaded, or whose import did. */
export function loadFailure(name: string, file: string, error: unknown): [string, null, string] {
  const message = messageOf(error);
  const cause = message.split("\n")[0]?.trim();
  // The compiler ends its message with the place. Otherwise that is the first frame, if it is the user's.
  const frames = String(propertyOf(error, "stack")).split("\n    at ").slice(1);
  const places = [message, frames[0] ?? ""].filter((text) => !/node_modules|node:/.test(text));
  const [, culprit = file, position] =
    places.map((text) => /((?:\/|\b\w:\\)[^\n():]+):(\d+:\d+)\)?\s*$/.exec(text)).find(Boolean) ?? [];
  const at = position === undefined || position === "0:0" ? "" : `:${position}`;
  if (resolve(culprit) === file) return [name + at, null, `This file failed to load: ${cause}`];
  const shown = join(dirname(name), relative(dirname(file), culprit));
  return [shown + at, null, `This file, which ${name} imports, failed to load: ${cause}`];
}
