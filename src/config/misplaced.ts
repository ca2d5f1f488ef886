import { nearest } from "../schedule/nearest.js";
import type { Problems } from "./problems.js";
import { type Group, host } from "./settings/definition.js";
import { membersOf } from "./settings/read.js";
import { childOf, keyAlone, type Node } from "./tree.js";

// Keys outside our section are the application's, so one that looks meant for us can only be a warning.

/** Warns of a misspelt section, and of a variable that nests with `_` or `.`. */
export function warnOfMisplaced(tree: Node, section: string, problems: Problems): void {
  const ours = section.toLowerCase();
  for (const [key, child] of tree.children ?? []) {
    if (key === ours) continue;
    const [, inner] = (key.startsWith(ours) && /^[_.]([a-z]+)/.exec(key.slice(ours.length))) || [];
    if (inner && membersOf(host).has(inner))
      problems.warn(keyAlone(child), null, {
        code: "no-effect",
        message: `"${child.key}" sets nothing. Keys nest with two underscores or a colon.`,
      });
    else if (childOf(child, "Jobs") && nearest(key, [section]))
      problems.warn(keyAlone(child), null, {
        code: "no-effect",
        message: `"${child.key}" is not read. Did you mean ${section}?`,
      });
  }
}

/** Warns of near misses among the keys of a group that the application shares. */
export function warnOfNearKeys(group: Group, node: Node | undefined, path: string, problems: Problems): void {
  for (const child of node?.children?.values() ?? []) {
    const [name, member] = membersOf(group).get(child.key.toLowerCase()) ?? [];
    if (member && "members" in member) warnOfNearKeys(member, child, `${path}:${name}`, problems);
    const near = !member && nearest(child.key, Object.keys(group.members));
    if (near)
      problems.warn(keyAlone(child), `${path}:${child.key}`, {
        code: "no-effect",
        message: `This is not read. Did you mean ${near}?`,
      });
  }
}
