import { Readable } from "node:stream";
import { z } from "zod";
import { Agent, DrainRequest, PullRequest } from "../../../protocol/agents.ts";
import { Name } from "../../../protocol/fields.ts";
import { toAgent } from "../../agents/agent-records.ts";
import type { Member } from "../../agents/member.ts";
import { type Asker, sees } from "../access.ts";
import { type Api, durably, NoContent, noContent, startStreaming, streamOf, whileOpen } from "../route.ts";

const tags = ["agents"];
const params = z.object({ name: Name });

const present = ({ farm, caller }: Asker, member: Member): Agent => toAgent(member, farm, (team) => sees(caller, team));

async function* lines(items: AsyncIterable<unknown>): AsyncGenerator<string> {
  for await (const item of items) yield `${JSON.stringify(item)}\n`;
}

/** What operators do with agents. What agents themselves call is in link-routes.ts. */
export function agentRoutes(api: Api): void {
  api.get(
    "/v1/agents",
    {
      config: { access: "read" },
      schema: { summary: "List agents", tags, response: { 200: z.object({ agents: z.array(Agent) }) } },
    },
    async (request) => {
      const members = request.farm.agents.list().sort((a, b) => (a.name < b.name ? -1 : 1));
      return { agents: members.map((member) => present(request, member)) };
    },
  );

  api.get(
    "/v1/agents/:name",
    { config: { access: "read" }, schema: { summary: "Get an agent", tags, params, response: { 200: Agent } } },
    async (request) => present(request, request.farm.agents.get(request.params.name)),
  );

  api.post(
    "/v1/agents/:name/drain",
    {
      config: { access: "admin" },
      schema: { summary: "Give an agent no more work", tags, params, body: DrainRequest, response: { 200: Agent } },
    },
    (request) => {
      const { farm, body } = request;
      const member = farm.agents.get(request.params.name);
      farm.agents.drain(member, body.deadline === undefined ? null : Date.now() + Math.round(body.deadline * 1000));
      return durably(farm, present(request, member));
    },
  );

  api.post(
    "/v1/agents/:name/resume",
    {
      config: { access: "admin" },
      schema: { summary: "Let a drained or set-aside agent take work", tags, params, response: { 200: Agent } },
    },
    (request) => {
      const member = request.farm.agents.get(request.params.name);
      request.farm.agents.resume(member);
      return durably(request.farm, present(request, member));
    },
  );

  api.delete(
    "/v1/agents/:name",
    {
      config: { access: "admin" },
      schema: {
        summary: "Remove an agent, revoke its credential and retry its builds",
        tags,
        params,
        response: NoContent,
      },
    },
    ({ farm, params: { name } }, reply) => {
      farm.agents.remove(farm.agents.get(name));
      return noContent(farm, reply);
    },
  );

  api.post(
    "/v1/pulls",
    {
      config: { access: "admin" },
      schema: {
        summary: "Pull an image on every matching agent",
        tags,
        body: PullRequest,
        response: streamOf("application/x-ndjson", "A line of {agent, state, message} for each report"),
      },
    },
    async ({ farm, body }, reply) => {
      if (body.team !== undefined) farm.teams.get(body.team, "team");
      startStreaming(reply.type("application/x-ndjson"));
      return Readable.from(lines(farm.pulls.run(body, whileOpen(reply))), { objectMode: false });
    },
  );
}
