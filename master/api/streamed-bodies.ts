import type { FastifyRequest } from "fastify";
import type { ZodTypeProvider } from "fastify-type-provider-zod";
import type { Api } from "./route.ts";

/** Adds routes whose bodies, of any content type, are left unread for `streamBody`. */
export function withStreamedBodies(api: Api, routes: (api: Api) => void): void {
  void api.register(async (scope) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", (_request, _payload, done) => done(null));
    routes(scope.withTypeProvider<ZodTypeProvider>());
  });
}

/** What `consume` leaves unread is discarded, not cut off: most clients read no answer until they have sent it all. */
export async function streamBody<T>(
  { raw }: Pick<FastifyRequest, "raw">,
  consume: (body: AsyncIterable<Buffer>) => Promise<T>,
): Promise<T> {
  const body = raw.iterator({ destroyOnReturn: false });
  try {
    return await consume(body);
  } finally {
    await body.return?.();
    raw.resume();
  }
}
