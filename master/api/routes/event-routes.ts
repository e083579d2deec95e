import { Readable } from "node:stream";
import type { FastifyRequest } from "fastify";
import { EventQuery } from "../../../protocol/events.ts";
import { LIMITS } from "../../../protocol/limits.ts";
import { Problem } from "../../../protocol/problems.ts";
import { eventStream } from "../../events/event-stream.ts";
import { actFor, authenticate, sees } from "../access.ts";
import { OpenRequests, requirePlaceToWait, tooManyOpen } from "../open-requests.ts";
import { type Api, startStreaming, streamOf, whileOpen } from "../route.ts";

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
  const streams = new OpenRequests();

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
      requirePlaceToWait(request);
      if ("tokenId" in caller) {
        const count = streams.count(caller.tokenId);
        if (count >= LIMITS.streamsPerToken) throw tooManyOpen(`This token has ${count} event streams open`);
        streams.add(caller.tokenId, reply);
      }
      const signal = whileOpen(reply);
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
