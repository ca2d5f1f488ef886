// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters to escape
const control = /[\u0000-\u0008\u000b-\u001f\u007f-\u009f]/g;

const reordering = /[\u202a-\u202e\u2066-\u2069]/g;

/** Escapes what a terminal would obey. Line breaks and tabs stay. */
export const harmless = (text: string): string =>
  text
    .replaceAll("\r\n", "\n")
    .replace(control, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`)
    .replace(reordering, (char) => `\\u${char.charCodeAt(0).toString(16)}`);

export const counted = (count: number, noun: string): string =>
  `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;

/** A cut may go through a character, of which half is no text. */
export const clipped = (text: string, length: number): string =>
  (text.length > length ? `${text.slice(0, length)}…` : text).replace(/\p{Cs}/gu, "\uFFFD");

const mostListed = 10;

/** The first few of a list, and how many more there are. */
export const listed = (items: readonly string[]): string =>
  items.slice(0, mostListed).join(", ") + (items.length > mostListed ? ` and ${items.length - mostListed} more` : "");

/** Rows in aligned columns. */
export function table(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map((cell) => harmless(cell).replace(/\s*\n\s*|\t/g, " ")));
  const widths: number[] = [];
  for (const row of cells)
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  const line = (row: string[]): string =>
    row.map((cell, column) => cell.padEnd(Math.min(widths[column] ?? 0, 70))).join("  ");
  return cells.map((row) => line(row).trimEnd()).join("\n");
}
