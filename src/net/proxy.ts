import { BlockList, isIP } from "node:net";
import { hostOf, isLoopbackHost } from "./loopback.js";

type Variables = Readonly<Record<string, string | undefined>>;

export interface ProxyServer {
  /** With no user or password, so that it can be shown. */
  url: URL;
  headers: Record<string, string>;
}

/** On a proxy these, like loopback, would name the proxy's own machine. */
const alsoLocal = "localhost, 0.0.0.0, ::";

export const portOf = (url: URL): string => url.port || (url.protocol === "https:" ? "443" : "80");

/** The proxy that curl would take from the environment. Throws if that is one which cannot be used. */
export function proxyFor(url: URL, variables: Variables): ProxyServer | undefined {
  const firstSet = (...names: string[]): string | undefined =>
    names.flatMap((name) => [name, name.toUpperCase()]).find((name) => variables[name]?.trim());
  const name = firstSet(`${url.protocol.slice(0, -1)}_proxy`, "all_proxy");
  const exceptions = variables[firstSet("no_proxy") ?? "no_proxy"] ?? "";
  if (name === undefined || isLoopbackHost(url.hostname) || isListed(url, `${alsoLocal}, ${exceptions}`))
    return undefined;
  return parseProxy(name, (variables[name] as string).trim());
}

function parseProxy(name: string, value: string): ProxyServer {
  const address = value.includes("://") ? value : `http://${value}`;
  if (!/^https?:/i.test(address) || !URL.canParse(address))
    throw new Error(`${name} must name an http:// or https:// proxy. Change it, or list the host in NO_PROXY.`);
  const { origin, protocol, username, password } = new URL(address);
  const url = new URL(origin);
  // curl's default. The text is asked, since a URL forgets a port of 80.
  if (protocol === "http:" && !/^http:\/\/[^/]*:\d+(\/|$)/i.test(address)) url.port = "1080";
  // Byte by byte: a password may hold a % that escapes nothing.
  const user = `${username}:${password}`.replace(/%([\da-f]{2})/gi, (_, hex) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  return { url, headers: user === ":" ? {} : { "Proxy-Authorization": `Basic ${btoa(user)}` } };
}

function isListed(url: URL, list: string): boolean {
  const host = hostOf(url).replace(/\.$/, "");
  return list
    .toLowerCase()
    .split(/[\s,]+/)
    .some((entry) => {
      const [, name = entry, port] = /^\[(.*)\](?::(\d+))?$/.exec(entry) ?? /^([^:]*):(\d+)$/.exec(entry) ?? [];
      if (port !== undefined && port !== portOf(url)) return false;
      return name === "*" || (isIP(host) ? isInRange(host, name) : isInDomain(host, name));
    });
}

function isInDomain(host: string, entry: string): boolean {
  const domain = entry.replace(/^\*?\.|\.$/g, "");
  return domain !== "" && `.${host}`.endsWith(`.${domain}`);
}

function isInRange(address: string, entry: string): boolean {
  const [, network = "", bits] = /^([^/]*)(?:\/(\d+))?$/.exec(entry) ?? [];
  const width = isIP(network) === 4 ? 32 : 128;
  if (!isIP(network) || Number(bits) > width) return false;
  const familyOf = (ip: string): "ipv4" | "ipv6" => (isIP(ip) === 4 ? "ipv4" : "ipv6");
  const range = new BlockList();
  range.addSubnet(network, Number(bits ?? width), familyOf(network));
  return range.check(address, familyOf(address));
}
