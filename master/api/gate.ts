import type { FastifyReply, FastifyRequest } from "fastify";
import { Problem } from "../../protocol/problems.ts";
import type { Leadership } from "../leadership.ts";
import { ANYONE, authenticate, authorize } from "./access.ts";
import type { FrontDoor } from "./front-door.ts";
import type { Api } from "./route.ts";

/** What every request passes before its body is read: the leader, a token, and its caller's turn. */
export function installGate(api: Api, leadership: Leadership, door: FrontDoor): void {
  api.decorateRequest("farm");
  api.decorateRequest("caller");

  api.addHook("onRoute", ({ method, url, config }) => {
    if (config?.access === undefined) throw new Error(`${method} ${url} does not say who may call it.`);
  });

  function admit(request: FastifyRequest, reply: FastifyReply, proceed: (refusal?: Problem) => void): void {
    // Only an unknown route has no access of its own.
    const { config } = request.routeOptions;
    const { access = "public", anyMaster, whenNotLeading } = config;
    const { standing } = leadership;
    request.caller = ANYONE;
    reply.header("x-content-type-options", "nosniff").header("cache-control", "no-store");
    if (anyMaster) {
      proceed();
    } else if (whenNotLeading && standing.role !== "leader") {
      void reply.send(whenNotLeading);
    } else if (standing.role === "standby") {
      void reply.redirect(standing.leaderUrl + request.url, 307);
    } else if (standing.role === "unavailable") {
      const detail = `The master cannot serve now: ${standing.why}. Try again shortly.`;
      proceed(new Problem("unavailable", detail, { retryAfterSeconds: 1 }));
    } else {
      request.farm = standing.farm;
      if (access !== "public") {
        request.caller = (config.authenticate ?? authenticate)(request);
        authorize(request.caller, access);
      }
      queue(request, proceed);
    }
  }

  /** Agents and the board's files go straight in. An admin takes turns, but is never refused for its rate. */
  function queue({ caller }: FastifyRequest, proceed: (refusal?: Problem) => void): void {
    if (caller.kind === "team") door.enter(`team ${caller.team}`, { metered: true }, proceed);
    else if ("tokenId" in caller) door.enter(`token ${caller.tokenId}`, { metered: caller.kind !== "admin" }, proceed);
    else proceed();
  }

  api.addHook("onRequest", admit);
}
