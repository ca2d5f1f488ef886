import { isAscii, isUtf8 } from "node:buffer";
import { decode, fileSource } from "../config/layers/text.js";
import type { Problems } from "../config/problems.js";
import { counted } from "../logging/text.js";
import type { ForeignFile } from "./spot.js";

export const largestImport = 16 * 1024 * 1024;
export const tooLarge = "The file is larger than 16 MB, which is the limit. Split it up.";

export function openFile(name: string, bytes: Buffer, problems: Problems): ForeignFile | undefined {
  if (bytes.length > largestImport) return void problems.error(name, null, tooLarge);
  const text = textOf(name, bytes, problems);
  if (text === undefined) return undefined;
  if (text.includes("\0")) return void problems.error(name, null, "This is not a text file in UTF-8 or UTF-16.");
  return { name, text, source: fileSource(name, text, { literal: true }), problems };
}

function textOf(name: string, bytes: Buffer, problems: Problems): string | undefined {
  // A byte-order mark or UTF-16 keeps this from matching, and outranks the declaration.
  const declared = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)/.exec(bytes.toString("latin1", 0, 200))?.[1];
  if (declared === undefined || /^utf-?(8|16)/i.test(declared))
    return isUtf8(bytes) || bytes.includes(0) ? decode(bytes) : mixedText(name, bytes, problems);
  try {
    const decoder = new TextDecoder(declared.replace(/^cp(?=125\d$)/i, "windows-"), { fatal: true });
    return decode(decoder.encoding === "windows-1252" ? bytes : Buffer.from(decoder.decode(bytes)));
  } catch {
    if (isAscii(bytes)) return decode(bytes);
    const message = `The file cannot be read as ${declared}, which it declares. Save it as UTF-8.`;
    return void problems.error(`${name}:1:1`, null, message);
  }
}

function mixedText(name: string, bytes: Buffer, problems: Problems): string {
  const lines = bytes.toString("latin1").split("\n");
  const isForeign = lines.map((line) => !isUtf8(Buffer.from(line, "latin1")));
  problems.warn(`${name}:${isForeign.indexOf(true) + 1}:1`, null, {
    code: "encoding",
    message: `The file has ${counted(isForeign.filter(Boolean).length, "line")} not in UTF-8, from here on, read as Windows-1252. If that garbles any letters, save it as UTF-8.`,
  });
  return decode(bytes);
}
