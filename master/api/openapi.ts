import swagger from "@fastify/swagger";
import { jsonSchemaTransform } from "fastify-type-provider-zod";
import { z } from "zod";
import { PROBLEMS } from "../../protocol/problems.ts";
import { VERSION } from "../../protocol/version.ts";
import { describeAccess } from "./access.ts";
import type { Api } from "./route.ts";

const ProblemDocument = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  code: z.string().describe(`One of ${Object.keys(PROBLEMS).join(", ")}; later releases may add more`),
  detail: z.string(),
  errors: z.array(z.object({ path: z.string(), message: z.string() })).optional(),
});

const problem = { description: "A problem", content: { "application/problem+json": { schema: ProblemDocument } } };

/** Must come before the routes that it is to describe. */
export async function installOpenApi(api: Api): Promise<void> {
  await api.register(swagger, {
    openapi: {
      openapi: "3.1.0",
      info: { title: "evenkeel", version: VERSION, description: "The REST API of an evenkeel master." },
      components: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
    },
    transform(operation) {
      const { access = "public" } = operation.route.config ?? {};
      const { response } = operation.schema ?? {};
      const schema = {
        ...operation.schema,
        description: [operation.schema?.description, `Needs ${describeAccess(access)}.`].filter(Boolean).join(" "),
        security: access === "public" ? [] : [{ token: [] }],
        response: { ...(typeof response === "object" ? response : {}), default: problem },
      };
      return jsonSchemaTransform({ ...operation, schema });
    },
  });

  api.get(
    "/openapi.json",
    { config: { access: "public", anyMaster: true }, schema: { summary: "This document", tags: ["master"] } },
    async () => api.swagger(),
  );
}
