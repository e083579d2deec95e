import { z } from "zod";
import { Preset } from "../../../protocol/build-spec.ts";
import { Name } from "../../../protocol/fields.ts";
import { Label } from "../../../protocol/teams.ts";
import { type Api, durably, NoContent, noContent } from "../route.ts";

const tags = ["labels"];
const params = z.object({ name: Name });

export function labelRoutes(api: Api): void {
  api.get(
    "/v1/labels",
    {
      config: { access: "read" },
      schema: { summary: "List labels", tags, response: { 200: z.object({ labels: z.array(Label) }) } },
    },
    async ({ farm }) => ({ labels: farm.labels.list() }),
  );

  api.get(
    "/v1/labels/:name",
    { config: { access: "read" }, schema: { summary: "Get a label", tags, params, response: { 200: Label } } },
    async (request) => request.farm.labels.get(request.params.name),
  );

  api.put(
    "/v1/labels/:name",
    {
      config: { access: "admin" },
      schema: { summary: "Create or replace a label", tags, params, body: Preset, response: { 200: Label } },
    },
    ({ farm, params: { name }, body }) => durably(farm, farm.labels.put(name, body)),
  );

  api.delete(
    "/v1/labels/:name",
    { config: { access: "admin" }, schema: { summary: "Delete a label", tags, params, response: NoContent } },
    ({ farm, params: { name } }, reply) => {
      farm.labels.remove(name);
      return noContent(farm, reply);
    },
  );
}
