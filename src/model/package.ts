import { join } from "node:path";

export const version = (): string => require("../../package.json").version;

/** A path in the installed package. A bundle has no such files, and may not know its own place. */
export const packagePath = (path: string): string =>
  join(typeof __dirname === "string" ? __dirname : "/", "../..", path);
