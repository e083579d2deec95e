import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import type { ZodTypeProvider } from "fastify-type-provider-zod";
import { z } from "zod";
import type { Farm } from "../farm.ts";
import type { User } from "../tenants/tokens.ts";
import type { Access, Caller } from "./access.ts";

/* What every file of routes builds on. */

export type Api = FastifyInstance<Server, IncomingMessage, ServerResponse, FastifyBaseLogger, ZodTypeProvider>;

declare module "fastify" {
  interface FastifyContextConfig {
    /** Every route must say who may call it, or the server does not start. */
    access?: Access;
    /** Answered by a master that does not lead, too. Such a route must be public, and has no `request.farm`. */
    anyMaster?: boolean;
    /** What a master that does not lead answers, to anyone, in place of a redirect or a refusal. */
    whenNotLeading?: object;
    /** For a route whose callers prove who they are in some other way than the REST API's. */
    authenticate?: (request: FastifyRequest) => Caller;
  }

  interface FastifyRequest {
    farm: Farm;
    caller: Caller;
    /** How many requests its caller had open when it came. */
    alreadyOpen: number;
    /** For a public route that learns from the body who is calling. */
    takeTurnAs(user: User): Promise<void>;
  }
}

export const NoContent = { 204: z.null().describe("Done") };

/** Declares a response that is not JSON. */
export const streamOf = (contentType: string, description: string) => ({
  200: { description, content: { [contentType]: { schema: z.unknown() } } },
});

/** Gives `result` once what made it has been committed. */
export async function durably<Result>(farm: Farm, result: Result): Promise<Result> {
  await farm.store.durable();
  return result;
}

export async function noContent(farm: Farm, reply: FastifyReply): Promise<null> {
  await farm.store.durable();
  reply.code(204);
  return null;
}

/** Aborted when the response has been sent or its reader has gone, or after `withinMs`. */
export function whileOpen(reply: FastifyReply, withinMs?: number): AbortSignal {
  const open = new AbortController();
  const timer = withinMs === undefined ? undefined : setTimeout(() => open.abort(), withinMs);
  const close = () => {
    clearTimeout(timer);
    open.abort();
  };
  if (reply.raw.destroyed) close();
  else reply.raw.once("close", close);
  return open.signal;
}

/** Sends the headers of a streamed response without waiting for its first byte, and asks proxies not to buffer it. */
export function startStreaming(reply: FastifyReply): void {
  reply.header("x-accel-buffering", "no");
  reply.raw.once("pipe", () => reply.raw.flushHeaders());
}
