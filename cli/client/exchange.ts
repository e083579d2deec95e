import type { ClientRequest, IncomingMessage, OutgoingHttpHeaders } from "node:http";
import { createRequire } from "node:module";
import type { Readable } from "node:stream";
import { ConnectionError } from "./errors.ts";

/* One request to one master. `fetch` would take longer to load than most commands take to run. */

export interface Exchange {
  readonly method: string;
  readonly url: URL;
  readonly headers?: OutgoingHttpHeaders;
  readonly body?: string | Readable;
  readonly ca?: string;
  readonly signal?: AbortSignal;
  /** How long the master may take over `/healthz` before it counts as frozen. */
  readonly probeMs: number;
  /** How long a master that is alive may send nothing. No limit by default. */
  readonly silenceMs?: number;
  /** Called when the master is given up, be it before its answer or in the middle of it. */
  readonly onSilent?: () => void;
}

const QUIET_MS = 2000;
/** Thousands of commands may wait on queued builds for hours, so the longer the quiet, the rarer the question. */
const pauseAfter = (quietMs: number) => Math.min(Math.max(QUIET_MS, quietMs / 4), 30_000);

// Importing a built-in module evaluates all its lazy exports, which for `node:http` include the whole of undici.
const require = createRequire(import.meta.url);

function start({ method, url, headers, ca, signal }: Omit<Exchange, "probeMs">): ClientRequest {
  const http: typeof import("node:https") = require(url.protocol === "https:" ? "node:https" : "node:http");
  return http.request(url, { method, headers, ca, signal });
}

/** Whether anything answers there at all, be it with a refusal. */
export function isAlive({ url, ca, probeMs, signal }: Omit<Exchange, "method">): Promise<boolean> {
  return new Promise((resolve) => {
    const request = start({ method: "GET", url: new URL("/healthz", url), ca, signal });
    const timer = setTimeout(() => request.destroy(), probeMs);
    request.on("response", (response) => {
      resolve(true);
      response.resume();
    });
    request.on("error", () => resolve(false)).on("close", () => clearTimeout(timer));
    request.end();
  });
}

/**
 * A quiet log and a frozen master look the same on the socket, and the kernel of a frozen master still answers TCP
 * keep-alives. So while nothing arrives, this asks the master on a second connection whether it is alive.
 */
function watchForSilence(exchange: Exchange, request: ClientRequest, onSilent: () => void): void {
  const closed = new AbortController();
  let bytesRead = 0;
  let heardAt = Date.now();
  let timer = setTimeout(() => void look(), QUIET_MS);
  const heard = () => {
    const before = bytesRead;
    bytesRead = request.socket?.bytesRead ?? 0;
    if (bytesRead !== before && request.socket && !(before === 0 && request.reusedSocket)) heardAt = Date.now();
    return Date.now() - heardAt < QUIET_MS / 2;
  };
  async function look() {
    const alive = heard() || (await isAlive({ ...exchange, signal: closed.signal })) || heard();
    if (closed.signal.aborted) return;
    const quietMs = Date.now() - heardAt;
    if (alive && quietMs < (exchange.silenceMs ?? Infinity)) timer = setTimeout(() => void look(), pauseAfter(quietMs));
    else onSilent();
  }
  request.on("close", () => {
    clearTimeout(timer);
    closed.abort();
  });
}

const CAUSES: Partial<Record<string, string>> = {
  ECONNREFUSED: "nothing listens there",
  ENOTFOUND: "the host name is not known",
  EAI_AGAIN: "the host name could not be looked up",
  ECONNRESET: "the connection was cut",
  EPIPE: "the connection was cut",
  EPROTO: "it does not speak TLS. Is the URL meant to begin with http://",
};

const codeOf = (error: Error): string => ("code" in error ? String(error.code) : "");

/** Resolves with the head of the answer. Rejects with a `ConnectionError`, or with the reason of the signal. */
export function exchange(what: Exchange): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    const { url, body, signal } = what;
    const request = start(what);
    let answer: IncomingMessage | undefined;
    let connected = false;
    request.on("socket", (socket) => {
      if (request.reusedSocket) connected = true;
      else socket.once(url.protocol === "https:" ? "secureConnect" : "connect", () => (connected = true));
    });
    request.on("response", (response) => {
      answer = response;
      // An answer that comes before the whole body has gone is a refusal or a redirect: the rest is not wanted.
      response.on("close", () => request.writableFinished || request.destroy());
      resolve(response);
    });
    request.on("error", (error) => {
      if (signal?.aborted) return reject(signal.reason);
      if (error instanceof ConnectionError) return reject(error);
      const message = `${url.origin}: ${CAUSES[codeOf(error)] ?? error.message}`;
      reject(new ConnectionError(message, connected ? "cut" : "unreached", { cause: error }));
    });
    watchForSilence(what, request, () => {
      const error = new ConnectionError(`${url.origin}: it does not answer`, connected ? "silent" : "unreached");
      what.onSilent?.();
      (answer ?? request).destroy(error);
    });
    if (typeof body !== "object") {
      request.end(body);
      return;
    }
    request.on("close", () => body.destroy());
    body.on("error", (error) => {
      reject(error);
      request.destroy();
    });
    body.pipe(request);
  });
}
