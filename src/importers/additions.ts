// What an import adds to a project that may already have settings and classes.
import { findKind, fullTypeName, type JobKinds, shortTypeName } from "../config/job-kind.js";
import { childOf, type Node, placeOf, type Section } from "../config/tree.js";
import { repeatedIn } from "./keys.js";

/** The imported settings less those that the project has, and a line about each of those. */
export function withoutExisting(imported: Node, existing: Node | undefined): { added: Section; kept: string[] } {
  const kept: string[] = [];
  const sift = (node: Node, present: Node | undefined, path: string): Section => {
    const children = new Map<string, Node>();
    for (const [id, child] of node.children ?? []) {
      const twin = childOf(present, id);
      if (path === "" && ["jobs", "calendars", "defaults", "alerts"].includes(id)) {
        const rest = sift(child, twin, `${child.key}:`);
        if (rest.children.size > 0) children.set(id, rest);
      } else if (!twin) children.set(id, child);
      else kept.push(`Kept ${path}${twin.key} of ${placeOf(twin)}, and left out the one at ${placeOf(child)}`);
    }
    return { ...node, children };
  };
  return { added: sift(imported, existing, ""), kept };
}

export interface NeededClass {
  /** Its name in Quartz. */
  type: string;
  key: string;
  /** The file of the project's class that serves, if one does. */
  origin: string | undefined;
}

/** The classes that the jobs name. A new one gets the short name as its key, unless another has or needs that. */
export function neededClasses(settings: Node, kinds: JobKinds): NeededClass[] {
  const types = new Map<string, string>();
  for (const job of childOf(settings, "Jobs")?.children?.values() ?? []) {
    const type = fullTypeName(String(childOf(job, "Type")?.value));
    if (!findKind(kinds, type, true)?.builtIn) types.set(type.toLowerCase(), type);
  }
  const isRepeated = repeatedIn(Array.from(types.values(), shortTypeName));
  return Array.from(types.values(), (type) => {
    const short = shortTypeName(type);
    const key = short === "" || isRepeated(short) || kinds.has(short.toLowerCase()) ? type : short;
    return { type, key, origin: findKind(kinds, type, true)?.origin };
  });
}
