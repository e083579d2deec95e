import { Readable } from "node:stream";
import type { FastifyRequest } from "fastify";
import { EventQuery } from "../../../protocol/events.ts";
import { Problem } from "../../../protocol/problems.ts";
import { eventStream } from "../../events/event-stream.ts";
import { actFor, authenticate, sees } from "../access.ts";
import { type Api, startStreaming, streamOf, whileOpen } from "../route.ts";

const MOST_STREAMS_PER_TOKEN = 500;

function stillAdmitted(request: FastifyRequest): boolean {
  try {
    authenticate(request);
  } catch (error) {
    if (error instanceof Problem) return false;
    throw error;
  }
  return request.farm.store.leading;
}

export function eventRoutes(api: Api): void {
  const streams = new Map<string, number>();

  function count(token: string, change: 1 | -1): void {
    const open = (streams.get(token) ?? 0) + change;
    if (open > MOST_STREAMS_PER_TOKEN) {
      const detail = `This token has ${MOST_STREAMS_PER_TOKEN} event streams open, the limit. Close one.`;
      throw new Problem("rate_limited", detail, { retryAfterSeconds: 5 });
    }
    if (open === 0) streams.delete(token);
    else streams.set(token, open);
  }

  api.get(
    "/v1/events",
    {
      config: { access: "read" },
      exposeHeadRoute: false,
      schema: {
        summary: "Follow what happens on the farm",
        tags: ["monitoring"],
        querystring: EventQuery,
        response: streamOf("text/event-stream", "Server-sent events, which Last-Event-ID resumes"),
      },
    },
    async (request, reply) => {
      const { farm, caller, query, headers } = request;
      const only = query.team === undefined ? undefined : actFor(caller, query.team);
      const signal = whileOpen(reply);
      if ("tokenId" in caller && !signal.aborted) {
        count(caller.tokenId, 1);
        signal.addEventListener("abort", () => count(caller.tokenId, -1));
      }
      const hangUp = () => reply.raw.destroy();
      farm.store.ended.addEventListener("abort", hangUp, { signal });

      const stream = eventStream(farm.eventLog, {
        after: headers["last-event-id"]?.toString() || query.after,
        digest: query.digest ?? false,
        sees: (team) => sees(caller, team) && (only ?? team) === team,
        admitted: () => stillAdmitted(request),
        signal,
      });
      reply.type("text/event-stream; charset=utf-8");
      startStreaming(reply);
      return Readable.from(stream, { objectMode: false });
    },
  );
}
