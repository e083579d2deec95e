import type { FastifyReply, FastifyRequest } from "fastify";
import { Problem } from "../../protocol/problems.ts";

/** How many requests each caller has that are not yet answered in full. */
export class OpenRequests {
  readonly #counts = new Map<string, number>();

  count(caller: string): number {
    return this.#counts.get(caller) ?? 0;
  }

  add(caller: string, { raw, request }: FastifyReply): void {
    // A pipelined response has no socket yet, and is never closed if the connection breaks before its turn.
    const ending = raw.socket ? raw : request.raw;
    if (ending.destroyed) return;
    this.#counts.set(caller, this.count(caller) + 1);
    ending.once("close", () => {
      const left = this.count(caller) - 1;
      if (left === 0) this.#counts.delete(caller);
      else this.#counts.set(caller, left);
    });
  }
}

export const tooManyOpen = (why: string): Problem =>
  new Problem("too_many_open", `${why}, which is the limit.`, { retryAfterSeconds: 10 });

/** For a request that is about to wait on the farm. Others are let in past the limit, so that a team can still cancel. */
export function requirePlaceToWait({ alreadyOpen, farm }: FastifyRequest): void {
  const { openLimit } = farm.settings;
  if (alreadyOpen >= openLimit) throw tooManyOpen(`You have ${openLimit} requests open`);
}
