import type Winston from "winston";

/** Its types leave out that it exports the base class of transports. */
type Library = typeof Winston & { Transport: new (options: object) => Winston.transport };

let library: Library | undefined;

/** Loaded by the first line, so that a command that logs nothing does not wait for it. */
export const winston = (): Library => (library ??= require("winston") as Library);
