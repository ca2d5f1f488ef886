import { harmless } from "../logging/text.js";

/** Whether each stream that has been written to still has a reader. A worker's output is left alone. */
const isRead = new Map<NodeJS.WriteStream, boolean>();

/** A reader that has seen enough, as `head` has, is no fault, and must not cut a command's work short. */
function write(stream: NodeJS.WriteStream, text: string): void {
  if (!isRead.has(stream)) {
    isRead.set(stream, true);
    stream.on("error", (error: NodeJS.ErrnoException) => {
      if (error.code !== "EPIPE") throw error;
      isRead.set(stream, false);
    });
  }
  if (isRead.get(stream)) stream.write(text);
}

export const isStillRead = (): boolean => isRead.get(process.stdout) ?? true;

/** For a file's contents, which have been escaped in their own way. */
export const printVerbatim = (text: string): void => write(process.stdout, text);

export const print = (text: string): void => printVerbatim(`${harmless(text)}\n`);

export const printJson = (value: unknown): void => printVerbatim(`${JSON.stringify(value, null, 2)}\n`);

/** For what is not the command's answer, so that the answer can be piped. */
export const note = (text: string): void => write(process.stderr, `${harmless(text)}\n`);
