import type { FastifyRequest } from "fastify";
import { SessionAnswer, SignInRequest } from "../../../protocol/sessions.ts";
import { SESSION_MS } from "../../tenants/sessions.ts";
import { authorize, identify, identityOf } from "../access.ts";
import { type Api, durably, NoContent, noContent } from "../route.ts";
import { csrfOf, refuseForgery, refuseOtherOrigins, sessionCookie, sessionSecret } from "../session-cookie.ts";

const tags = ["board"];
const config = { access: "public" } as const;
const response = { 200: SessionAnswer };

function describe({ farm }: FastifyRequest, secret: string | undefined): SessionAnswer {
  const caller = secret === undefined ? undefined : farm.sessions.identify(secret);
  return { session: secret && caller ? { identity: identityOf({ caller, farm }), csrf: csrfOf(secret) } : null };
}

export function sessionRoutes(api: Api): void {
  api.get("/v1/session", { config, schema: { summary: "Who is signed in", tags, response } }, async (request) =>
    describe(request, sessionSecret(request)),
  );

  api.post(
    "/v1/session",
    {
      config,
      bodyLimit: 4096,
      schema: { summary: "Exchange a token for a session cookie", tags, body: SignInRequest, response },
    },
    async (request, reply) => {
      const { farm, body } = request;
      refuseOtherOrigins(request);
      const caller = identify(farm, body.token);
      authorize(caller, "read");
      if ("tokenId" in caller) await request.takeTurnAs(caller);
      const replaced = sessionSecret(request);
      if (replaced !== undefined) farm.sessions.close(replaced);
      const secret = farm.sessions.open(body.token);
      reply.header("set-cookie", sessionCookie(request, secret, SESSION_MS));
      return durably(farm, describe(request, secret));
    },
  );

  api.delete(
    "/v1/session",
    { config, schema: { summary: "Sign out", tags, response: NoContent } },
    (request, reply) => {
      const secret = sessionSecret(request);
      if (secret !== undefined) {
        refuseForgery(request, secret);
        request.farm.sessions.close(secret);
        reply.header("set-cookie", sessionCookie(request, "", 0));
      }
      return noContent(request.farm, reply);
    },
  );
}
