import { hasEnded } from "../../../protocol/build-state.ts";
import { LogQuery } from "../../../protocol/builds.ts";
import { LOG_HEADERS } from "../../../protocol/log-headers.ts";
import { attemptId } from "../../builds/attempt.ts";
import { LogResponse, streamLog } from "../log-responses.ts";
import { requirePlaceToWait } from "../open-requests.ts";
import type { Api } from "../route.ts";
import { BuildParams, chooseAttempt, findBuild } from "./build-routes.ts";

export function logRoutes(api: Api): void {
  api.get(
    "/v1/builds/:id/log",
    {
      config: { access: "read" },
      schema: {
        summary: "Read or follow a build's log",
        tags: ["builds"],
        params: BuildParams,
        querystring: LogQuery,
        response: LogResponse,
      },
    },
    async (request, reply) => {
      const { farm, params, query } = request;
      const build = await findBuild(request, params.id);
      const attempt = chooseAttempt(build, query.attempt);
      if (query.follow && attempt === build.attempt && !hasEnded(build.state)) requirePlaceToWait(request);
      const launched = (signal: AbortSignal) =>
        farm.watch.until(build.id, (now) => now.attempt > attempt || now.state !== "queued", signal);
      reply.header(LOG_HEADERS.attempt, attempt);
      return streamLog(farm, reply, attemptId(build.id, attempt), query, launched);
    },
  );
}
