import { unescape as percentDecoded } from "node:querystring";
import { propertyOf } from "../logging/logger.js";
import { retryAfter } from "../net/answer.js";
import { proxyFor } from "../net/proxy.js";
import { send } from "../net/request.js";

/** What a receiver has made of a message. */
export interface Receipt {
  ok: boolean;
  /** It names no address, and quotes nothing. */
  said: string;
  /** The start of the receiver's own words, which may repeat its address. */
  quote?: string;
  retryAfter?: number;
  /** The fault lies in this message, and not in the channel. */
  isRefusal?: boolean;
}

const timeLimit = 10_000;

/** An error's message may name the address, and its code does not. */
const unreached = (error: unknown, signal: AbortSignal): Receipt => ({
  ok: false,
  said: signal.aborted
    ? `There was no answer in ${timeLimit / 1000} s.`
    : `It could not be reached (${propertyOf(error, "code") ?? "no answer"}).`,
});

/** Gives a signal that aborts with another, or when the time is up. */
export async function inTime(stop: AbortSignal, call: (signal: AbortSignal) => Promise<Receipt>): Promise<Receipt> {
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  const timer = setTimeout(abort, stop.aborted ? 0 : timeLimit);
  stop.addEventListener("abort", abort);
  try {
    return await call(controller.signal);
  } catch (error) {
    return unreached(error, controller.signal);
  } finally {
    clearTimeout(timer);
    stop.removeEventListener("abort", abort);
  }
}

/** A POST of JSON, or with no body a GET. It follows no redirect. */
export const call = (
  url: URL,
  json: object | undefined,
  given: Record<string, string>,
  stop: AbortSignal,
): Promise<Receipt> =>
  inTime(stop, async (signal) => {
    const user = url.username && {
      Authorization: `Basic ${Buffer.from(percentDecoded(`${url.username}:${url.password}`)).toString("base64")}`,
    };
    const headers = { "User-Agent": "jobhost", ...(json && { "Content-Type": "application/json" }), ...user, ...given };
    const body = json && Buffer.from(JSON.stringify(json));
    const answer = await send(
      { url, method: json ? "POST" : "GET", headers, body, signal },
      proxyFor(url, process.env),
    );
    const { statusCode = 0 } = answer;
    const ok = statusCode >= 200 && statusCode < 300;
    // The status has said all that matters, so a body that breaks off is no fault.
    const first = await answer[Symbol.asyncIterator]()
      .next()
      .catch(() => undefined);
    answer.destroy();
    const quote = String(first?.value ?? "").slice(0, 300);
    const isRefusal = [400, 413, 422].includes(statusCode);
    return {
      ok,
      said: `It answered ${statusCode}.`,
      quote,
      retryAfter: retryAfter(answer.headers, Date.now()),
      isRefusal,
    };
  });
