import { z } from "zod";
import { Identity, NewToken, TeamTokenRequest, Token, TokenRequest } from "../../../protocol/teams.ts";
import { identityOf } from "../access.ts";
import { type Api, durably, NoContent, noContent } from "../route.ts";
import { TeamParams, teamInPath } from "./team-routes.ts";

const tags = ["tokens"];
const TokenList = z.object({ tokens: z.array(Token) });
const TokenParams = z.object({ id: z.string() });

export function tokenRoutes(api: Api): void {
  api.get(
    "/v1/whoami",
    {
      config: { access: "read" },
      schema: { summary: "Describe the caller's token", tags, response: { 200: Identity } },
    },
    async (request) => identityOf(request),
  );

  api.get(
    "/v1/tokens",
    { config: { access: "admin" }, schema: { summary: "List all tokens", tags, response: { 200: TokenList } } },
    async ({ farm }) => ({ tokens: farm.tokens.list() }),
  );

  api.post(
    "/v1/tokens",
    {
      config: { access: "admin" },
      schema: { summary: "Make an admin or viewer token", tags, body: TokenRequest, response: { 201: NewToken } },
    },
    ({ farm, body }, reply) => {
      reply.code(201);
      return durably(farm, farm.tokens.create(body.kind, null, body.name));
    },
  );

  api.delete(
    "/v1/tokens/:id",
    {
      config: { access: "admin" },
      schema: { summary: "Revoke any token", tags, params: TokenParams, response: NoContent },
    },
    ({ farm, params }, reply) => {
      farm.tokens.revoke(params.id);
      return noContent(farm, reply);
    },
  );

  api.get(
    "/v1/teams/:name/tokens",
    {
      config: { access: "read" },
      schema: { summary: "List a team's tokens", tags, params: TeamParams, response: { 200: TokenList } },
    },
    async (request) => ({ tokens: request.farm.tokens.list(teamInPath(request)) }),
  );

  api.post(
    "/v1/teams/:name/tokens",
    {
      config: { access: "write" },
      schema: {
        summary: "Make a team token",
        tags,
        params: TeamParams,
        body: TeamTokenRequest,
        response: { 201: NewToken },
      },
    },
    (request, reply) => {
      const { farm, body } = request;
      reply.code(201);
      return durably(farm, farm.tokens.create("team", teamInPath(request), body.name));
    },
  );

  api.delete(
    "/v1/teams/:name/tokens/:id",
    {
      config: { access: "write" },
      schema: {
        summary: "Revoke a team token",
        tags,
        params: TeamParams.extend(TokenParams.shape),
        response: NoContent,
      },
    },
    (request, reply) => {
      request.farm.tokens.revoke(request.params.id, teamInPath(request));
      return noContent(request.farm, reply);
    },
  );
}
