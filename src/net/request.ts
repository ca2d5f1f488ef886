// Not fetch, which keeps a browser's rules: it drops a Host header, refuses some ports and has time-outs of its own.
import { type ClientRequest, type IncomingMessage, request as plainRequest, type RequestOptions } from "node:http";
import { request as secureRequest } from "node:https";
import { isIP, type Socket } from "node:net";
import { connect } from "node:tls";
import { hostOf } from "./loopback.js";
import { type ProxyServer, portOf } from "./proxy.js";

export interface Request {
  url: URL;
  method: string;
  /** Of two names that differ only in case, the later counts. */
  headers: Record<string, string>;
  body: Buffer | undefined;
  signal: AbortSignal;
}

/** Keeps a firewall from forgetting a connection while a slow answer is awaited. */
const keepAlive = 60_000;
const maxHeaderSize = 256 * 1024;

/** Sends a request on a connection of its own, and resolves with the head of the answer. It follows no redirect. */
export async function send(request: Request, proxy: ProxyServer | undefined): Promise<IncomingMessage> {
  const { url, method, body, signal } = request;
  const headers = { Host: url.host, ...request.headers };
  const options = { method, path: url.pathname + url.search, headers, signal, maxHeaderSize };
  if (!proxy) return answerTo(open(url, options), "response", body);
  if (url.protocol === "http:") {
    const whole = { ...options, path: url.origin + options.path, headers: { ...proxy.headers, ...headers } };
    return answerTo(open(proxy.url, whole), "response", body);
  }
  const socket = await tunnel(url, proxy, signal);
  const createConnection = (): Socket => connect({ socket, ...identityOf(url) });
  return answerTo(secureRequest({ ...options, createConnection }), "response", body);
}

async function tunnel(url: URL, proxy: ProxyServer, signal: AbortSignal): Promise<Socket> {
  const path = `${url.hostname}:${portOf(url)}`;
  const request = open(proxy.url, { method: "CONNECT", path, headers: { Host: path, ...proxy.headers }, signal });
  const { statusCode = 0, socket } = await answerTo(request, "connect");
  if (statusCode >= 200 && statusCode < 300) return socket;
  socket.destroy();
  throw new Error(`The proxy answered ${statusCode}.`);
}

/** The certificate must be for the address's host. Left alone, Node would take the name from the Host header. */
function identityOf(url: URL): { host: string; servername: string } {
  const host = hostOf(url);
  return { host, servername: isIP(host) ? "" : host };
}

function open(server: URL, options: RequestOptions): ClientRequest {
  const request = server.protocol === "https:" ? secureRequest : plainRequest;
  return request({ ...options, ...identityOf(server), port: portOf(server), agent: false }).once("socket", (socket) =>
    socket.setKeepAlive(true, keepAlive),
  );
}

const answerTo = (request: ClientRequest, event: "response" | "connect", body?: Buffer): Promise<IncomingMessage> =>
  new Promise((resolve, reject) => {
    request.once(event, resolve).on("error", reject);
    // Node closes with no error on an answer that changes the protocol.
    request.once("close", () => reject(new Error("The connection closed with no answer.")));
    request.end(body);
  });
