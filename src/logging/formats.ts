import type { Logform } from "winston";
import { harmless } from "./text.js";
import { winston } from "./winston.js";

/** Where a winston format leaves its line. */
export const line = Symbol.for("message");

/** `2026-03-02 11:00:00 +01:00 INFO  [Report 4f2a] Done`, with the level in colour where `coloured` says so. */
export function textFormat(coloured: () => boolean): Logform.Format {
  const { colorize, printf } = winston().format;
  const colours = colorize();
  return printf(({ time, level, message, job, runId }) => {
    const name = level.toUpperCase();
    const label = (coloured() ? colours.colorize(level, name) : name) + " ".repeat(5 - name.length);
    const source = job === undefined ? "" : `[${job}${runId ? ` ${runId}` : ""}] `;
    // Indenting keeps a line break in a user's text from passing for a line of ours.
    const text = harmless(source + message).replaceAll("\n", "\n  ");
    return `${String(time).replace(/T(.{8})/, " $1 ")} ${label} ${text}`;
  });
}

export const jsonFormat = (): Logform.Format => winston().format.json({ deterministic: false });
