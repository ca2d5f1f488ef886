import { BlockList, isIP, isIPv6 } from "node:net";

const loopback = new BlockList();
loopback.addSubnet("127.0.0.0", 8);
loopback.addAddress("::1", "ipv6");

export const isLoopbackAddress = (address = ""): boolean =>
  isIP(address) !== 0 && loopback.check(address, isIPv6(address) ? "ipv6" : "ipv4");

/** A URL's host as the network knows it: an IPv6 address has no brackets. */
export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, "");

/** Whether a host is `localhost` itself, or any spelling of a loopback address. */
export function isLoopbackHost(host: string): boolean {
  const url = `http://${isIPv6(host) ? `[${host}]` : host}:1/`;
  if (/[/?#@\\]/.test(host) || !URL.canParse(url)) return false;
  const name = hostOf(new URL(url));
  return name === "localhost" || isLoopbackAddress(name);
}
