import { isUtf8 } from "node:buffer";
import { firstIndex } from "../../schedule/first-index.js";
import type { Problems } from "../problems.js";
import { type Node, placeOf, type Section, type Source } from "../tree.js";

export const largestFile = 128 * 1024 * 1024;

// What Windows-1252 has at 0x80 to 0x9f. Node's TextDecoder reads that range as Latin-1 in some releases.
const windows1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

/** More than a Western text has side by side, or signs that it has only after UTF-8 or another code page was misread. */
const unlikeWestern = /[\x80-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d\xa4\xa6\xa8\xac\xaf\xb8]|[\xc2\xc3][\x80-\xbf]/;

/**
 * Reads UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark. Line breaks become `\n`.
 * @param doubt Is told of the first line that seems to be in none of these.
 */
export function decode(bytes: Buffer, doubt?: (line: number) => void): string {
  return decodeAsMarked(bytes, doubt)
    .replace(/^\uFEFF+/, "")
    .replace(/\r+\n?/g, (breaks) => (breaks.endsWith("\n") ? "\n" : "\n".repeat(breaks.length)));
}

/** Decodes a file, with a warning where its encoding is in doubt. */
export const decodeFile = (name: string, bytes: Buffer, problems: Problems): string =>
  decode(bytes, (line) =>
    problems.warn(`${name}:${line}:1`, null, {
      code: "encoding",
      message: "This line is not UTF-8, and looks garbled when read as Windows-1252. Save the file as UTF-8.",
    }),
  );

function decodeAsMarked(bytes: Buffer, doubt?: (line: number) => void): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return new TextDecoder("utf-16le").decode(bytes);
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return new TextDecoder("utf-16be").decode(bytes);
  if (isUtf8(bytes)) return bytes.toString();
  // Line by line: one that another editor added must not garble the rest.
  let doubtful: number | undefined;
  const lines = bytes
    .toString("latin1")
    .split("\n")
    .map((line, index) => {
      const own = Buffer.from(line, "latin1");
      if (isUtf8(own)) return own.toString();
      if (unlikeWestern.test(line)) doubtful ??= index + 1;
      return line.replace(/[\x80-\x9f]/g, (char) => windows1252.charAt(char.charCodeAt(0) - 0x80));
    });
  if (doubtful) doubt?.(doubtful);
  return lines.join("\n");
}

/** A source whose offsets are positions in `text`. */
export function fileSource(name: string, text: string, traits: Partial<Source> = {}): Source {
  const starts = [0, ...Array.from(text.matchAll(/\n/g), ({ index }) => index + 1)];
  const place = (offset: number): string => {
    const line = firstIndex(starts, (start) => start > offset);
    return `${name}:${line}:${offset - (starts[line - 1] as number) + 1}`;
  };
  return { rank: 0, place, ...traits };
}

export function addUnique(parent: Section, child: Node, problems: Problems): void {
  const key = child.key.toLowerCase();
  const earlier = parent.children.get(key);
  if (!earlier) parent.children.set(key, child);
  else
    problems.error(
      placeOf(child),
      null,
      `Duplicate key "${child.key}": "${earlier.key}" is already set at ${placeOf(earlier)}. Keys ignore case; keep one.`,
    );
}

export const inCurlyQuotes = /^[“„‘].*[”“’]$/;

export const curlyQuotes = 'These are curly quotes, as a word processor types them. Use straight ones: ".';
