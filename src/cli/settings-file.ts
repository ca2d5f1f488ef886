import { readdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

export const settingsFileIn = (root: string): string | undefined =>
  readdirSync(root).find((name) => /^appsettings\.(json|ya?ml)$/i.test(name));

/**
 * Sets one value in a settings file, keeping its comments and layout.
 * Returns false, having changed nothing, for a file that cannot be edited that safely.
 */
export async function setInFile(root: string, name: string, path: string[], value: unknown): Promise<boolean> {
  const file = join(root, name);
  const bytes = readFileSync(file);
  const text = bytes.toString("utf8");
  if (!Buffer.from(text).equals(bytes) || text.includes("\0")) return false;
  const mark = text.startsWith("\uFEFF") ? "\uFEFF" : "";
  const edited = await (/\.json$/i.test(name) ? editJson : editYaml)(text.slice(mark.length), path, value);
  if (edited === undefined) return false;
  // A running worker must never see half of it.
  writeFileSync(`${file}.new`, mark + edited, { mode: statSync(file).mode });
  renameSync(`${file}.new`, file);
  return true;
}

/** The path in the file's own spelling, or nothing if it is taken or leads through something other than a section. */
function spelled(root: unknown, path: string[]): string[] | undefined {
  const keys: string[] = [];
  let node = root;
  for (const key of path) {
    if (node !== undefined && (node === null || typeof node !== "object" || Array.isArray(node))) return undefined;
    keys.push(Object.keys(node ?? {}).find((each) => each.toLowerCase() === key.toLowerCase()) ?? key);
    node = node && Object.hasOwn(node, keys.at(-1) as string) ? Reflect.get(node, keys.at(-1) as string) : undefined;
  }
  return node === undefined ? keys : undefined;
}

async function editJson(text: string, path: string[], value: unknown): Promise<string | undefined> {
  const { applyEdits, modify, parse } = await import("../config/layers/jsonc.js");
  const errors: [] = [];
  const keys = spelled(parse(text, errors, { allowTrailingComma: true }), path);
  if (!keys || errors.length > 0) return undefined;
  const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? "  ";
  return applyEdits(
    text,
    modify(text, keys, value, { formattingOptions: { insertSpaces: !indent.includes("\t"), tabSize: indent.length } }),
  );
}

async function editYaml(text: string, path: string[], value: unknown): Promise<string | undefined> {
  const document = (await import("yaml")).parseDocument(text);
  try {
    const keys = document.errors.length === 0 ? spelled(document.toJS(), path) : undefined;
    if (keys) document.setIn(keys, value);
    return keys && document.toString({ lineWidth: 0 });
  } catch {
    // The path leads through an alias.
    return undefined;
  }
}
