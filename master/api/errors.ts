import { STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import type { FastifyReply, FastifyRequest } from "fastify";
import { codeOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { Problem } from "../../protocol/problems.ts";
import { formatBytes, formatDuration } from "../../protocol/units.ts";

function toProblem(error: unknown, request: FastifyRequest): Problem {
  if (error instanceof Problem) return error;
  const { code, statusCode, message }: { code?: unknown; statusCode?: unknown; message?: string } =
    error instanceof Error ? error : {};
  if (code === "FST_ERR_CTP_BODY_TOO_LARGE") {
    return new Problem("body_too_large", `The body is over ${formatBytes(request.routeOptions.bodyLimit)}, the limit.`);
  }
  if (statusCode === 415) {
    return new Problem("unsupported_media_type", "Send Content-Type: application/json, or application/yaml.");
  }
  if (code === "ENOSPC" || code === "EDQUOT") {
    return new Problem("storage_full", "The master's disk is full, so this was not stored.", { cause: error });
  }
  if (typeof statusCode === "number" && statusCode < 500) return new Problem("invalid_request", `${message}.`);
  if (isOutage(error) || request.farm?.store.leading === false) {
    const detail = "The master has lost its database or its leadership. Try again shortly.";
    return new Problem("unavailable", detail, { cause: error, retryAfterSeconds: 1 });
  }
  return new Problem("internal_error", `The master's log has the cause, under ${request.id}.`, { cause: error });
}

/** A read can meet a database that is going down a moment before the leader's own connection does. */
function isOutage(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  const code = "code" in error ? String(error.code) : "";
  return (
    /^(ECONN|ETIMEDOUT|EPIPE|EHOSTUNREACH|08|53300|57P)/.test(code) || /^Connection terminated/.test(error.message)
  );
}

/** Answers any error with a problem document. */
export function answerError(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
  const problem = toProblem(error, request);
  const document = problem.toDocument();
  if (problem.code === "internal_error" || problem.code === "storage_full") {
    request.log.error({ err: error, route: request.routeOptions.url }, "request failed");
  }
  if (problem.retryAfterSeconds !== undefined) reply.header("retry-after", problem.retryAfterSeconds);
  if (document.status === 401 && !reply.hasHeader("www-authenticate")) reply.header("www-authenticate", "Bearer");
  void reply.code(document.status).type("application/problem+json").send(JSON.stringify(document));
}

export function answerUnknownRoute(request: FastifyRequest, reply: FastifyReply): void {
  const [path = ""] = request.url.split("?");
  const detail = `There is no route ${request.method} ${path.slice(0, 200)}. /openapi.json lists them.`;
  answerError(new Problem("not_found", detail), request, reply);
}

function whyUnreadable(error: Error): Problem {
  if (codeOf(error) === "HPE_HEADER_OVERFLOW") {
    const limit = formatBytes(LIMITS.headerBytes);
    return new Problem("headers_too_large", `The URL and the headers, cookies included, are over ${limit}, the limit.`);
  }
  if (codeOf(error) === "ERR_HTTP_REQUEST_TIMEOUT") {
    const [head, whole] = [LIMITS.headerSeconds, LIMITS.requestSeconds].map((time) => formatDuration(time * 1000));
    return new Problem("request_timeout", `Headers must arrive within ${head}, and the whole request within ${whole}.`);
  }
  return new Problem("invalid_request", `The request is not HTTP/1.1. ${error.message}.`);
}

/** How long a refused client has to finish sending. To close on unread bytes is a reset, which can overtake the answer. */
const LINGER_MS = 2000;

/** Answers, on the bare socket, what Node could not make a request of. */
export function answerUnreadable(error: Error, socket: Duplex & { _httpMessage?: { headersSent: boolean } }): void {
  if (socket.writableEnded) return;
  // In the middle of another answer, this one would be read as a part of that.
  if (!socket.writable || socket._httpMessage?.headersSent) {
    socket.destroy();
    return;
  }
  const document = whyUnreadable(error).toDocument();
  const body = JSON.stringify(document);
  const head = [
    `HTTP/1.1 ${document.status} ${STATUS_CODES[document.status]}`,
    "content-type: application/problem+json",
    `content-length: ${Buffer.byteLength(body)}`,
    "connection: close",
  ];
  socket.end(`${head.join("\r\n")}\r\n\r\n${body}`);
  setTimeout(() => socket.destroy(), LINGER_MS).unref();
}
