import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { text } from "node:stream/consumers";
import type { TestContext } from "vitest";

/** A server on loopback that answers as `handle` says, for the faults that a real master will not show on demand. */
export async function fakeMaster(
  { onTestFinished }: Pick<TestContext, "onTestFinished">,
  handle,
  { frozen = false, tls = undefined } = {},
) {
  const requests = [];
  const listener = async (request, response) => {
    if (frozen) return;
    if (request.url === "/healthz") return response.end("{}");
    const { method, url, headers } = request;
    const seen = { method, url, headers, body: await text(request), at: performance.now() };
    handle(response, requests.push(seen), seen);
  };
  const server = (tls ? createTlsServer(tls, listener) : createServer(listener)).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`, requests };
}

export const json = (response, body, status = 200, headers = {}) =>
  response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(body));

export const problem = (response, status, code, headers = {}) =>
  json(response, { status, code, detail: `It is ${code}.` }, status, headers);
