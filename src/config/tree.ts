import { isPlainObject } from "../engine/json.js";
import type { ConfigReader } from "../model/context.js";

/** Where a layer's values come from. */
export interface Source {
  /** A later layer has a higher rank. */
  rank: number;
  /** Its values are all text, as in the environment. */
  readonly textual?: boolean;
  /** Its keys are rows of a table: one may have both a value and keys under it, and of two alike the later counts. */
  readonly flat?: boolean;
  readonly secret?: boolean;
  /** Its values stand as written, with no `${NAME}` in them. */
  readonly literal?: boolean;
  /** Its places name the setting already, as a variable does. */
  readonly selfNaming?: boolean;
  place(offset: number): string;
}

/** A value or a section of the configuration. Merging shares nodes, so a finished one is never changed. */
export interface Node {
  readonly key: string;
  /** A section has one too where a flat source sets both `A` and `A:B`. */
  readonly value: unknown;
  /** By lower-case key. A list's keys are its indexes. */
  readonly children: Map<string, Node> | undefined;
  readonly isList: boolean;
  readonly source: Source;
  readonly offset: number;
  /** A number as it was written, where that differs from how it prints: `1.10`, `007`. */
  readonly written?: string;
  /** The type of the value that this text overrides and cannot be read as. */
  readonly misfit?: "number" | "boolean";
  /** Secrets that `${NAME}` brought into the value. */
  readonly secrets?: readonly string[];
  /** A `${NAME}` in it is not set. That has been reported, so nothing more is said of the value. */
  readonly unresolved?: boolean;
}

export interface Section extends Node {
  readonly children: Map<string, Node>;
}

export const deepestNesting = 64;

export const leaf = (key: string, value: unknown, source: Source, offset: number): Node => ({
  key,
  value,
  children: undefined,
  isList: false,
  source,
  offset,
});

export const section = (key: string, source: Source, offset: number, isList = false): Section => ({
  key,
  value: undefined,
  children: new Map(),
  isList,
  source,
  offset,
});

export const namedSource = (name: string, traits: Partial<Source> = {}): Source => ({
  rank: 0,
  place: () => name,
  ...traits,
});

export const placeOf = (node: Node): string => node.source.place(node.offset);

/** A node's place without its value, for a problem that is not about the value. */
export const keyAlone = ({ key, source, offset }: Node): Node => leaf(key, undefined, source, offset);

export const childOf = (node: Node | undefined, key: string): Node | undefined =>
  node?.children?.get(key.toLowerCase());

/** The node at a path such as `A:B`. The application's own keys may hold colons themselves. */
export function find(node: Node | undefined, path: string): Node | undefined {
  const direct = childOf(node, path);
  if (direct || !node) return direct;
  for (let colon = path.indexOf(":"); colon >= 0; colon = path.indexOf(":", colon + 1)) {
    const found = find(childOf(node, path.slice(0, colon)), path.slice(colon + 1));
    if (found) return found;
  }
  return undefined;
}

/** `node` under the given parents, as the only entry of each. */
export function nested(path: readonly string[], node: Node): Node {
  return path.reduceRight((child, key) => {
    const parent = section(key, node.source, node.offset);
    parent.children.set(child.key.toLowerCase(), child);
    return parent;
  }, node);
}

/** Adds a child to a section that is still being built, over any that has its key. */
export function put(parent: Section, child: Node): void {
  const key = child.key.toLowerCase();
  const earlier = parent.children.get(key);
  parent.children.set(key, earlier ? merge(earlier, child, true) : child);
}

/** Sections merge by key. Anything else, a whole list too, is replaced. The earlier spelling of a key stays. */
export function merge(under: Node, over: Node, inPlace = false): Node {
  if (!under.children || !over.children || over.isList) return { ...over, ...keepType(under, over), key: under.key };
  const children = inPlace ? under.children : new Map(under.children);
  for (const [key, child] of over.children) {
    const earlier = children.get(key);
    children.set(key, earlier ? merge(earlier, child, inPlace) : child);
  }
  if (over.value !== undefined) return { ...under, children, value: over.value, source: over.source };
  return inPlace ? under : { ...under, children };
}

const booleans = new Map([
  ...["true", "yes", "on", "1"].map((word) => [word, true] as const),
  ...["false", "no", "off", "0"].map((word) => [word, false] as const),
]);

export const booleanOf = (text: string): boolean | undefined => booleans.get(text.trim().toLowerCase());

export const numberOf = (text: string): number | undefined =>
  /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text.trim()) ? Number(text) : undefined;

function keepType(earlier: Node, { source, value }: Node): Partial<Node> | undefined {
  const type = earlier.misfit ?? typeof earlier.value;
  if (!source.textual || typeof value !== "string" || (type !== "number" && type !== "boolean")) return undefined;
  const typed = type === "number" ? numberOf(value) : booleanOf(value);
  return typed === undefined ? { misfit: type } : { value: typed, written: value };
}

export function toValue({ value, children, isList }: Node): unknown {
  if (!children) return value;
  const nodes = [...children.values()];
  // The environment can only spell a list as A__0, A__1.
  if (nodes[0]?.source.textual && nodes.every((_, index) => children.has(String(index)))) {
    return nodes.map((_, index) => toValue(children.get(String(index)) as Node));
  }
  return isList ? nodes.map(toValue) : Object.fromEntries(nodes.map((node) => [node.key, toValue(node)]));
}

export const configReader = (tree: Node): ConfigReader => ({
  get<T>(path?: string): T | undefined {
    const node = path ? (find(tree, path) ?? find(tree, path.replaceAll("__", ":"))) : tree;
    return node && ((node.value ?? toValue(node)) as T);
  },
});

/** A tree from a program's own data. A user's schedule object stays whole. */
export function fromValue(key: string, value: unknown, source: Source, depth = 0): Node {
  if (value instanceof Date) return leaf(key, value.toISOString(), source, 0);
  const isSection = Array.isArray(value) || (isPlainObject(value) && typeof value.next !== "function");
  if (!isSection) return leaf(key, value, source, 0);
  if (depth > deepestNesting)
    throw new RangeError(`The values are nested more than ${deepestNesting} deep, or contain themselves.`);
  const node = section(key, source, 0, Array.isArray(value));
  for (const [name, item] of Object.entries(value))
    if (item !== undefined) put(node, fromValue(name, item, source, depth + 1));
  return node;
}
