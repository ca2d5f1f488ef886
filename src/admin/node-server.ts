import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { getRequestListener } from "@hono/node-server";
import { isLoopbackAddress } from "../net/loopback.js";
import { urlOf } from "./address.js";
import type { App } from "./app.js";

export type NodeListener = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

export interface Listening {
  url: string;
  close(): Promise<void>;
}

/** How long requests that are under way may hold up a stop. */
const lastAnswers = 1000;

const adapt = (app: App, isLocal: (peer: string | undefined) => boolean): NodeListener =>
  getRequestListener((request, { incoming }) => app(request, isLocal(incoming.socket.remoteAddress), incoming), {
    overrideGlobalObjects: false,
  });

/** For a server that the application owns. */
export function mounted(app: App): NodeListener {
  const listener = adapt(app, isLoopbackAddress);
  return (request: IncomingMessage & { originalUrl?: string; body?: unknown; rawBody?: unknown }, response) => {
    // Express takes the mount path off the address, and its body parsers use up the stream.
    const { originalUrl, body } = request;
    request.url = originalUrl ?? request.url;
    if (request.readableEnded && body !== undefined && !Buffer.isBuffer(request.rawBody))
      request.rawBody = Buffer.from(typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body));
    return listener(request, response);
  };
}

/** @param fault Told of a connection that could not be accepted, which must not end the process. */
export async function listen(app: App, host: string, port: number, fault: (error: Error) => void): Promise<Listening> {
  const server = createServer({ requestTimeout: 30_000, headersTimeout: 15_000 });
  await once(server.listen(port, host.replace(/^\[|\]$/g, "")), "listening");
  server.on("error", fault);
  const bound = server.address() as AddressInfo;
  // Decided by the socket, not by the settings: a reload can change Host and drop the token while this stays open.
  const local = isLoopbackAddress(bound.address);
  server.on(
    "request",
    adapt(app, () => local),
  );
  return {
    url: urlOf(bound.address, bound.port),
    async close() {
      const timer = setTimeout(() => server.closeAllConnections(), lastAnswers);
      await once(server.close(), "close");
      clearTimeout(timer);
    },
  };
}
