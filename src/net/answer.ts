import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { PassThrough, type Transform } from "node:stream";
import { pipeline } from "node:stream/promises";
import { constants, createBrotliDecompress, createUnzip } from "node:zlib";

const bodyKept = 4096;

/** Reads a body to its end, since hanging up may stop the server's work, and keeps its start. */
export async function startOf(answer: IncomingMessage): Promise<string> {
  const decoder = new TextDecoder();
  let start = "";
  await pipeline(answer, unpacker(answer.headers["content-encoding"]?.toLowerCase()), async (chunks) => {
    for await (const chunk of chunks) if (start.length < bodyKept) start += decoder.decode(chunk, { stream: true });
  });
  return start.slice(0, bodyKept);
}

/** They flush at the end, since the answer to HEAD names an encoding and has no body. */
function unpacker(encoding: string | undefined): Transform {
  if (encoding === "br") return createBrotliDecompress({ finishFlush: constants.BROTLI_OPERATION_FLUSH });
  if (encoding === "gzip" || encoding === "x-gzip" || encoding === "deflate")
    return createUnzip({ finishFlush: constants.Z_SYNC_FLUSH });
  return new PassThrough();
}

/** The milliseconds that `Retry-After` asks for. A date counts from the server's own clock, where it shows that. */
export function retryAfter({ "retry-after": asked = "", date = "" }: IncomingHttpHeaders, now: number): number {
  if (/^\d+(\.\d+)?$/.test(asked)) return Math.ceil(Number(asked) * 1000);
  return Math.max(0, timeOf(asked) - (timeOf(date) || now)) || 0;
}

/** Each of HTTP's three forms begins with a weekday and is in GMT, which the oldest does not say. */
const timeOf = (text: string): number =>
  /^[a-z]{3}/i.test(text) ? Date.parse(text.replace(/( \d{4})$/, "$1 GMT")) : Number.NaN;
