import { request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from "node:http";
import { request as httpsRequest } from "node:https";
import type { Readable } from "node:stream";
import { z } from "zod";

export interface HttpRequest {
  readonly method: "GET" | "POST" | "PUT";
  readonly headers?: OutgoingHttpHeaders;
  /** A function, because a request that is redirected or repeated needs its body again. */
  readonly body?: string | (() => Readable);
  readonly signal: AbortSignal;
}

/** Resolves when the answer's head has come. The caller must consume or destroy it. */
export function sendRequest(url: URL, request: HttpRequest, token: string, ca?: string[]): Promise<IncomingMessage> {
  const { method, body, signal } = request;
  const headers = { ...request.headers, authorization: `Bearer ${token}` };
  return new Promise((resolve, reject) => {
    const send = url.protocol === "https:" ? httpsRequest : httpRequest;
    const outgoing = send(url, { method, headers, signal, ca, agent: false }, resolve).on("error", reject);
    if (typeof body !== "function") return void outgoing.end(body);
    const stream = body().on("error", (error) => outgoing.destroy(new BodyError(error.message, { cause: error })));
    stream.pipe(outgoing.on("close", () => stream.destroy()));
  });
}

/** A request's body could not be read, which sending it again would not mend. */
export class BodyError extends Error {}

/** Where a 307 says that the leader is. */
export function redirectTarget(from: URL, response: IncomingMessage): URL {
  const target = new URL(new URL(response.headers.location ?? "", from).origin);
  if (from.protocol === "https:" && target.protocol !== "https:") {
    throw new Error(`it redirects to ${target.origin}, where credentials would travel unencrypted`);
  }
  return target;
}

const Problem = z.object({ code: z.string(), detail: z.string().optional(), title: z.string().optional() });

/** Reads an error's problem document, or makes do with the status when something else has answered. */
export async function readProblem(response: IncomingMessage): Promise<{ code: string; message: string }> {
  try {
    let text = "";
    for await (const chunk of response.setEncoding("utf8")) {
      text += chunk;
      if (text.length > 65_536) break;
    }
    const { code, detail, title } = Problem.parse(JSON.parse(text));
    return { code, message: detail ?? title ?? code };
  } catch {
    // Not a master's answer: a proxy's, perhaps.
    return { code: "unknown", message: `it answered with HTTP status ${response.statusCode}` };
  }
}
