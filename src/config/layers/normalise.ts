import type { Problems } from "../problems.js";
import { host, job, logging, type Member, retry } from "../settings/definition.js";
import { membersOf } from "../settings/read.js";
import { childOf, find, merge, type Node, nested, type Section, section } from "../tree.js";
import { addUnique } from "./text.js";

/**
 * Gives a layer the one shape that merging needs: keys such as `A:B` are nested, and a short form such as a string in
 * place of a job is written out. Below the top, `Data` and the application's sections stay as they are.
 */
export function normalise(root: Node, sectionPath: string, problems: Problems): Node {
  const prefixes = [`${sectionPath.toLowerCase()}__`, "logging__"];
  let top = rebuilt(root, problems, (child) =>
    unfold(
      child,
      prefixes.some((prefix) => child.key.toLowerCase().startsWith(prefix)),
    ),
  );
  const ours = find(top, sectionPath);
  if (ours) top = replaceAt(top, sectionPath.toLowerCase().split(":"), tidy(ours, host, problems));
  const log = childOf(top, "Logging");
  const file = childOf(log, "File");
  if (log?.value === null) return replaceAt(top, ["logging"], section(log.key, log.source, log.offset));
  return file && !file.children ? replaceAt(top, ["logging", "file"], tidy(file, logging.members.File, problems)) : top;
}

export function replaceAt(node: Node, [key, ...rest]: string[], replacement: Node): Node {
  const child = key === undefined ? undefined : node.children?.get(key);
  if (key === undefined || !child) return replacement;
  return { ...node, children: new Map(node.children).set(key, replaceAt(child, rest, replacement)) };
}

/** A job's settings, or a decorator's, in the shape that `normalise` gives them. */
export const normaliseEntry = (entry: Node, problems: Problems): Node => tidy(entry, job, problems);

/** Left blank, as by commenting out all that was under them, these add nothing. Any other blank unsets. */
const collections = new Set<Member>([host, host.members.Jobs, host.members.Calendars, host.members.Limits, job]);

function tidy(node: Node, member: Member | undefined, problems: Problems): Node {
  if (!member || "format" in member || "free" in member) return node;
  const isBlank = node.value === null || node.value === "" || (node.isList && node.children?.size === 0);
  if (isBlank) return collections.has(member) ? section(node.key, node.source, node.offset) : node;
  if (!node.children) return "short" in member && member.short ? writtenOut(node, member.short) : node;
  if (node.isList) return node;
  return rebuilt(node, problems, (written) => {
    const child = unfold(written, false);
    const inner = "each" in member ? member.each : membersOf(member).get(child.key.toLowerCase())?.[1];
    return tidy(child, inner === host.members.Defaults ? job : inner, problems);
  });
}

const writtenOut = (node: Node, key: string): Node => nested([node.key], { ...node, key });

/** The setting that a single value at this place is short for, if the place is one of ours. */
export function shortKeyAt(parentKey: string, key: string): string | undefined {
  if (/^(jobs|triggers)$/i.test(parentKey)) return job.short;
  if (/^logging:file$/i.test(`${parentKey}:${key}`)) return logging.members.File.short;
  return /^store$/i.test(key) ? host.members.Store.short : /^retry$/i.test(key) ? retry.short : undefined;
}

function unfold(node: Node, underscores: boolean): Node {
  if (!underscores && !node.key.includes(":") && node.key.trim() === node.key) return node;
  const path = node.key.split(underscores ? /__|:/ : ":").map((key) => key.trim());
  return nested(path.slice(0, -1), { ...node, key: path.at(-1) as string });
}

/** The section with each child changed. */
function rebuilt(node: Node, problems: Problems, change: (child: Node) => Node): Node {
  if (!node.children) return node;
  const copy = { ...node, children: new Map<string, Node>() };
  for (const child of node.children.values()) combine(copy, change(child), problems);
  return copy;
}

const built = new WeakSet<Node>();

/** `A:B` and `A:C` meet in `A`. Only a value that is set twice is a duplicate. */
function combine(parent: Section, written: Node, problems: Problems): void {
  const key = written.key.toLowerCase();
  let [earlier, child] = [parent.children.get(key), written];
  const short = earlier && !earlier.children !== !child.children && shortKeyAt(parent.key, key);
  if (earlier && short) {
    if (earlier.children) child = writtenOut(child, short);
    else earlier = writtenOut(earlier, short);
  }
  if (earlier && child.source.flat && !(earlier.children && child.children))
    return void parent.children.set(key, overlaid(earlier, child));
  if (!earlier?.children || !child.children) return addUnique(parent, child, problems);
  if (!built.has(earlier)) {
    earlier = merge(earlier, section("", child.source, 0));
    built.add(earlier);
    parent.children.set(key, earlier);
  }
  for (const grandchild of child.children.values()) combine(earlier as Section, grandchild, problems);
}

/** As in .NET: of two values the later counts, and a value and a section share their key. */
function overlaid(earlier: Node, later: Node): Node {
  if (!earlier.children && !later.children) return { ...later, key: earlier.key };
  const [branch, { value, source }] = earlier.children ? [earlier, later] : [later, earlier];
  return value === null || value === "" ? branch : { ...branch, value, source };
}
