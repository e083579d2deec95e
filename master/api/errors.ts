import type { FastifyReply, FastifyRequest } from "fastify";
import { Problem } from "../../protocol/problems.ts";
import { formatBytes } from "../../protocol/units.ts";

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
