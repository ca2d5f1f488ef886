import { createHash, timingSafeEqual } from "node:crypto";
import { isLoopbackHost } from "../net/loopback.js";
import { Refusal } from "./problem.js";

export type Access = "full" | "read";

export interface Tokens {
  readonly Token: string | null;
  readonly ReadOnlyToken: string | null;
}

/** The dashboard's. It leaves Authorization to a proxy, and no page of another site can send it. */
const ownHeader = "x-jobhost-token";

// Digests are of one length, so the comparison does not tell a token's length either.
const digest = (text: string): Buffer => createHash("sha256").update(text).digest();

const tokenOf = ({ headers }: Request): string | undefined =>
  headers.get(ownHeader) ?? /^Bearer +(.+)$/i.exec(headers.get("authorization") ?? "")?.[1];

/** What the request's bearer token allows, if it is one of ours. */
export function accessByToken(request: Request, tokens: Tokens): Access | undefined {
  const given = tokenOf(request);
  if (given === undefined) return undefined;
  const [full, read] = [tokens.Token, tokens.ReadOnlyToken].map(
    (token) => token !== null && timingSafeEqual(digest(given), digest(token)),
  );
  return full ? "full" : read ? "read" : undefined;
}

/**
 * What the request may do. Throws when it may do nothing.
 * @param local The connection is known to come from this machine.
 */
export function accessOf(request: Request, tokens: Tokens, local: boolean): Access {
  const hasTokens = tokens.Token !== null || tokens.ReadOnlyToken !== null;
  if (isFromAnotherSite(request, hasTokens))
    throw new Refusal(
      403,
      "Requests from another site's pages are refused. If a proxy changes the Host header, set Admin:Token or have it keep the header.",
    );
  if (hasTokens) {
    const access = accessByToken(request, tokens);
    if (access) return access;
    throw new Refusal(
      401,
      tokenOf(request) !== undefined ? "The token is wrong." : 'Send the header "Authorization: Bearer <token>".',
    );
  }
  if (!local || ["forwarded", "x-forwarded-for", "x-real-ip"].some((name) => request.headers.has(name)))
    throw new Refusal(403, "Set Admin:Token. Without one, only a direct connection on loopback is answered.");
  // Another site can point its own name at 127.0.0.1, and its pages then count as the same origin.
  if (!isLoopbackHost(new URL(request.url).hostname))
    throw new Refusal(403, "Set Admin:Token. Without one, the Host header must be localhost or a loopback address.");
  return "full";
}

/** Browsers set these headers, and no page can change them. Other clients send neither. */
function isFromAnotherSite({ headers, url }: Request, hasTokens: boolean): boolean {
  // This one comes first, since it stays true behind a proxy that rewrites Host.
  const site = headers.get("sec-fetch-site");
  if (site !== null) return site !== "same-origin" && site !== "none";
  // Over plain HTTP there is only Origin, which such a proxy makes look foreign.
  if (hasTokens && headers.has(ownHeader)) return false;
  const origin = headers.get("origin");
  return origin !== null && (!URL.canParse(origin) || new URL(origin).host !== new URL(url).host);
}
