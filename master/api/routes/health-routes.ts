import { z } from "zod";
import { Health } from "../../../protocol/health.ts";
import { VERSION } from "../../../protocol/version.ts";
import type { Leadership } from "../../leadership.ts";
import type { Api } from "../route.ts";

export function healthRoutes(api: Api, leadership: Leadership): void {
  api.get(
    "/healthz",
    {
      config: { access: "public", anyMaster: true },
      schema: {
        summary: "Whether this master leads",
        description: "Only the leader answers 200, so that a load balancer sends everything there.",
        tags: ["master"],
        querystring: z.object({ standby: z.literal("ok").optional().describe("A standby answers 200 too") }),
        response: { 200: Health, 503: Health },
      },
    },
    async ({ query }, reply) => {
      const { standing } = leadership;
      const { role } = standing;
      reply.code(role === "leader" || (role === "standby" && query.standby) ? 200 : 503);
      return { role, leader: role === "standby" ? standing.leaderUrl : null, version: VERSION };
    },
  );
}
