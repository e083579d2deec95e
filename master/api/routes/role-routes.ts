import { z } from "zod";
import { RoleName } from "../../../protocol/fields.ts";
import { Role, RoleSettings } from "../../../protocol/teams.ts";
import { type Api, durably, NoContent, noContent } from "../route.ts";

const tags = ["roles"];
const params = z.object({ name: RoleName.describe("URL-encoded, such as eng%2Fweb") });

export function roleRoutes(api: Api): void {
  api.get(
    "/v1/roles",
    {
      config: { access: "read" },
      schema: {
        summary: "List the roles that have settings",
        tags,
        response: { 200: z.object({ roles: z.array(Role) }) },
      },
    },
    async ({ farm }) => ({ roles: farm.roles.list() }),
  );

  api.get(
    "/v1/roles/:name",
    { config: { access: "read" }, schema: { summary: "Get a role", tags, params, response: { 200: Role } } },
    async (request) => request.farm.roles.get(request.params.name),
  );

  api.put(
    "/v1/roles/:name",
    {
      config: { access: "admin" },
      schema: { summary: "Set a role's weight and limit", tags, params, body: RoleSettings, response: { 200: Role } },
    },
    ({ farm, params: { name }, body }) => durably(farm, farm.roles.put(name, body)),
  );

  api.delete(
    "/v1/roles/:name",
    {
      config: { access: "admin" },
      schema: { summary: "Put a role back to weight 1 and no limit", tags, params, response: NoContent },
    },
    ({ farm, params: { name } }, reply) => {
      farm.roles.remove(name);
      return noContent(farm, reply);
    },
  );
}
