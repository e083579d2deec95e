import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { EngineLine } from "./engine-line.ts";
import { Refusal } from "./refusal.ts";

/** For the requests that are read in order to be judged. Build contexts and archives are streamed, and have none. */
const BODY_LIMIT_BYTES = 4 * 2 ** 20;
/** A build request carries every registry credential in a header, and every build argument in its query. */
const HEADER_LIMIT_BYTES = 2 ** 20;
const CONNECTION_LIMIT = 1024;

export interface Question {
  readonly method: string;
  readonly target: string;
  /** Whether the client asks for a two-way stream, which has no body to read. */
  readonly upgrade: boolean;
  body(): Promise<string>;
}

export type Verdict =
  | { readonly status: number; readonly answer: unknown }
  /** Without a `body`, the client's own is streamed. */
  | { readonly target: string; readonly body?: string };

/** Decides what becomes of a request. Throws a `Refusal` to refuse it. */
export type Gate = (question: Question) => Promise<Verdict>;

/** An HTTP server that stands in for a Docker engine, and passes on what its gate lets through. */
export class SocketProxy {
  readonly server: Server;
  private readonly deciding = new Set<Promise<Verdict>>();
  private readonly clients = new Set<Duplex>();

  constructor(
    private readonly engine: EngineLine,
    private readonly gate: Gate,
  ) {
    // No timeouts: a build context can take long to upload, and `docker wait` is silent for as long as it likes.
    this.server = createServer({ requestTimeout: 0, keepAliveTimeout: 0, maxHeaderSize: HEADER_LIMIT_BYTES });
    this.server.maxConnections = CONNECTION_LIMIT;
    this.server.on("connection", (client) => {
      this.clients.add(client);
      client.on("close", () => this.clients.delete(client));
    });
    this.server.on("request", (request, response) => {
      this.forward(request, response).catch((error) => {
        const { status, message } = asRefusal(error);
        if (response.headersSent) response.destroy();
        else reply(response, status, { message });
      });
    });
    this.server.on("upgrade", (request, client, head) => {
      client.on("error", () => client.destroy());
      this.splice(request, client, head).catch((error) => client.end(rawReply(asRefusal(error))));
    });
  }

  /** Cuts every client off. A gate that is creating something is waited for, so nothing appears after this. */
  async close(): Promise<void> {
    this.server.close();
    for (const client of this.clients) client.destroy();
    await Promise.allSettled(this.deciding);
  }

  private decide(request: IncomingMessage, upgrade: boolean): Promise<Verdict> {
    const { method = "GET", url: target = "/" } = request;
    const verdict = this.gate({ method, target, upgrade, body: () => readBody(request) });
    this.deciding.add(verdict);
    return verdict.finally(() => this.deciding.delete(verdict));
  }

  private async forward(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const verdict = await this.decide(request, false);
    if ("answer" in verdict) return reply(response, verdict.status, verdict.answer);
    if (response.destroyed) return;

    const headers = { ...request.headers };
    delete headers.expect;
    if (verdict.body !== undefined) {
      delete headers["transfer-encoding"];
      headers["content-length"] = String(Buffer.byteLength(verdict.body));
    }
    const upstream = this.engine.request(request.method ?? "GET", verdict.target, headers);
    // Hanging up is how a client cancels a build, a pull or a followed log.
    response.on("close", () => upstream.destroy());
    if (verdict.body === undefined) request.pipe(upstream);
    else upstream.end(verdict.body);

    const answer = await new Promise<IncomingMessage>((resolve, reject) => {
      upstream.on("response", resolve).on("error", reject);
    });
    const { connection: _, ...answerHeaders } = answer.headers;
    // `docker run` starts its container only once the headers of its wait have arrived.
    response.writeHead(answer.statusCode ?? 502, answerHeaders).flushHeaders();
    await pipeline(answer, response);
  }

  private async splice(request: IncomingMessage, client: Duplex, head: Buffer): Promise<void> {
    const verdict = await this.decide(request, true);
    if ("answer" in verdict) throw new Refusal(400, "evenkeel: this request cannot be upgraded to a stream.");
    if (client.destroyed) return;

    const headers = Object.entries(request.headersDistinct).flatMap(([name, values = []]) =>
      values.map((value) => `${name}: ${value}\r\n`),
    );
    const upstream = this.engine.connect();
    upstream.on("error", () => client.destroy());
    client.on("close", () => upstream.destroy());
    upstream.write(`${request.method} ${verdict.target} HTTP/1.1\r\n${headers.join("")}\r\n`, "latin1");

    // Until the engine has agreed to a stream it is still reading requests, so it gets this one's body and no more.
    let bodyLeft = Number(request.headers["content-length"] ?? 0);
    const sendBody = () => {
      while (bodyLeft > 0) {
        const chunk: Buffer | null = client.read(Math.min(bodyLeft, client.readableLength) || 1);
        if (chunk === null) return void client.once("readable", sendBody);
        bodyLeft -= chunk.length;
        upstream.write(chunk);
      }
    };
    if (head.length > 0) client.unshift(head);
    sendBody();
    upstream.once("data", (first: Buffer) => {
      if (/^HTTP\/1\.[01] (101|200)/.test(first.toString("latin1", 0, 12))) client.pipe(upstream);
      else upstream.end();
    });
    // Each direction ends by itself: the end of a command's input is not the end of its output.
    upstream.pipe(client);
    upstream.on("close", () => client.resume());
  }
}

async function readBody(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > BODY_LIMIT_BYTES) break;
    chunks.push(chunk);
  }
  if (size <= BODY_LIMIT_BYTES) return Buffer.concat(chunks).toString();
  // The rest is thrown away as it comes, so that a client that is still writing gets to read the refusal.
  request.resume();
  throw new Refusal(413, `evenkeel: the request is larger than ${BODY_LIMIT_BYTES / 2 ** 20} MiB.`);
}

const asRefusal = (error: unknown): Refusal =>
  error instanceof Refusal
    ? error
    : new Refusal(502, `evenkeel: no answer from the Docker engine: ${error instanceof Error ? error.message : error}`);

function reply(response: ServerResponse, status: number, answer: unknown): void {
  response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(answer));
}

function rawReply({ status, message }: Refusal): string {
  const body = JSON.stringify({ message });
  const headers = `Content-Type: application/json\r\nContent-Length: ${Buffer.byteLength(body)}\r\nConnection: close`;
  return `HTTP/1.1 ${status} Refused\r\n${headers}\r\n\r\n${body}`;
}
