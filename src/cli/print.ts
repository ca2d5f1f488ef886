import { harmless } from "../logging/text.js";

let output: NodeJS.WriteStream | undefined;
let hasReader = true;

/** A reader that has seen enough, as `head` has, is no fault, and must not cut a command's work short. */
function onOutputError(error: NodeJS.ErrnoException): void {
  if (error.code !== "EPIPE") throw error;
  hasReader = false;
}

function write(text: string): void {
  // Set here, so that loading this file leaves a worker's output alone.
  output ??= process.stdout.on("error", onOutputError);
  if (hasReader) output.write(`${text}\n`);
}

export const isStillRead = (): boolean => hasReader;

export const print = (text: string): void => write(harmless(text));

export const printJson = (value: unknown): void => write(JSON.stringify(value, null, 2));

/** For what is not the command's answer, so that the answer can be piped. */
export const note = (text: string): void => void process.stderr.write(`${harmless(text)}\n`);
