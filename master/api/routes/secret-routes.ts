import { z } from "zod";
import { VariableName } from "../../../protocol/fields.ts";
import { Registry, RegistryCredentials, RegistryHost, Secret, SecretValue } from "../../../protocol/teams.ts";
import { toTimestamp } from "../../../protocol/units.ts";
import type { SecretRow } from "../../store/tables.ts";
import { type Api, durably, NoContent, noContent } from "../route.ts";
import { TeamParams, teamInPath } from "./team-routes.ts";

const tags = ["secrets"];
const SecretParams = TeamParams.extend({ key: VariableName });
const RegistryParams = TeamParams.extend({ host: RegistryHost });

const toSecret = ({ key, updatedAt }: SecretRow): Secret => ({ key, updatedAt: toTimestamp(updatedAt) });

const toRegistry = (row: SecretRow): Registry => ({
  registry: row.key,
  username: row.username ?? "",
  updatedAt: toSecret(row).updatedAt,
});

/** Docker Hub goes by three names, and images use only the first. */
const canonical = (host: string) => host.replace(/^(index|registry-1)\.docker\.io$/, "docker.io");

export function secretRoutes(api: Api): void {
  api.get(
    "/v1/teams/:name/secrets",
    {
      config: { access: "read" },
      schema: {
        summary: "List the names of a team's secrets",
        tags,
        params: TeamParams,
        response: { 200: z.object({ secrets: z.array(Secret) }) },
      },
    },
    async (request) => ({ secrets: request.farm.secrets.list(teamInPath(request), "variable").map(toSecret) }),
  );

  api.put(
    "/v1/teams/:name/secrets/:key",
    {
      config: { access: "write" },
      schema: {
        summary: "Set a secret, which can never be read back",
        tags,
        params: SecretParams,
        body: SecretValue,
        response: { 200: Secret },
      },
    },
    (request) => {
      const { farm, params, body } = request;
      return durably(farm, toSecret(farm.secrets.put(teamInPath(request), "variable", params.key, body.value)));
    },
  );

  api.delete(
    "/v1/teams/:name/secrets/:key",
    {
      config: { access: "write" },
      schema: { summary: "Delete a secret", tags, params: SecretParams, response: NoContent },
    },
    (request, reply) => {
      request.farm.secrets.remove(teamInPath(request), "variable", request.params.key);
      return noContent(request.farm, reply);
    },
  );

  api.get(
    "/v1/teams/:name/registries",
    {
      config: { access: "read" },
      schema: {
        summary: "List the registries that a team has credentials for",
        tags,
        params: TeamParams,
        response: { 200: z.object({ registries: z.array(Registry) }) },
      },
    },
    async (request) => ({ registries: request.farm.secrets.list(teamInPath(request), "registry").map(toRegistry) }),
  );

  api.put(
    "/v1/teams/:name/registries/:host",
    {
      config: { access: "write" },
      schema: {
        summary: "Set a team's credentials for a registry",
        tags,
        params: RegistryParams,
        body: RegistryCredentials,
        response: { 200: Registry },
      },
    },
    (request) => {
      const { farm, params, body } = request;
      const row = farm.secrets.put(
        teamInPath(request),
        "registry",
        canonical(params.host),
        body.password,
        body.username,
      );
      return durably(farm, toRegistry(row));
    },
  );

  api.delete(
    "/v1/teams/:name/registries/:host",
    {
      config: { access: "write" },
      schema: {
        summary: "Delete a team's credentials for a registry",
        tags,
        params: RegistryParams,
        response: NoContent,
      },
    },
    (request, reply) => {
      request.farm.secrets.remove(teamInPath(request), "registry", canonical(request.params.host));
      return noContent(request.farm, reply);
    },
  );
}
