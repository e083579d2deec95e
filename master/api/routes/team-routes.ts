import { z } from "zod";
import { Name } from "../../../protocol/fields.ts";
import { toAmounts } from "../../../protocol/resources.ts";
import { Team, TeamSettings } from "../../../protocol/teams.ts";
import { teamsIn } from "../../monitoring/overview.ts";
import type { Tenant } from "../../tenants/teams.ts";
import { type Asker, actFor, sees } from "../access.ts";
import { type Api, durably, NoContent, noContent } from "../route.ts";

const tags = ["teams"];

export const TeamParams = z.object({ name: Name });

/** The team in the path, if it exists and is the caller's to see. */
export function teamInPath({ farm, caller, params }: Asker & { params: { name: string } }): string {
  return farm.teams.get(actFor(caller, params.name)).name;
}

function presenter({ farm, caller }: Asker): (team: Tenant) => Team {
  const shares = new Map(teamsIn(farm.allocator.shares()).map((report) => [report.name, report]));
  return (team) => {
    const { queued = 0, running = 0, held = {} } = shares.get(team.name) ?? {};
    return { ...(sees(caller, team.name) ? team : { name: team.name }), queued, running, held: toAmounts(held) };
  };
}

export function teamRoutes(api: Api): void {
  api.get(
    "/v1/teams",
    {
      config: { access: "read" },
      schema: { summary: "List teams", tags, response: { 200: z.object({ teams: z.array(Team) }) } },
    },
    async (request) => ({ teams: request.farm.teams.list().map(presenter(request)) }),
  );

  api.get(
    "/v1/teams/:name",
    {
      config: { access: "read" },
      schema: { summary: "Get a team", tags, params: TeamParams, response: { 200: Team } },
    },
    async (request) => presenter(request)(request.farm.teams.get(request.params.name)),
  );

  api.put(
    "/v1/teams/:name",
    {
      config: { access: "admin" },
      schema: {
        summary: "Create or replace a team",
        tags,
        params: TeamParams,
        body: TeamSettings,
        response: { 200: Team },
      },
    },
    async (request) => {
      const { farm, params, body } = request;
      const team = await durably(farm, farm.teams.put(params.name, body));
      return presenter(request)(team);
    },
  );

  api.delete(
    "/v1/teams/:name",
    {
      config: { access: "admin" },
      schema: { summary: "Delete a team, with its tokens and secrets", tags, params: TeamParams, response: NoContent },
    },
    ({ farm, params }, reply) => {
      farm.teams.remove(params.name);
      return noContent(farm, reply);
    },
  );
}
