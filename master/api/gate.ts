import type { FastifyReply, FastifyRequest } from "fastify";
import { LIMITS } from "../../protocol/limits.ts";
import { Problem } from "../../protocol/problems.ts";
import type { Leadership } from "../leadership.ts";
import type { User } from "../tenants/tokens.ts";
import { type Access, ANYONE, authenticate, authorize, type Caller } from "./access.ts";
import type { FrontDoor } from "./front-door.ts";
import { OpenRequests } from "./open-requests.ts";
import type { Api } from "./route.ts";

const accountOf = (user: User) => (user.kind === "team" ? `team ${user.team}` : `token ${user.tokenId}`);

/** An admin takes turns, but is never refused for its rate. Nor is an address, which may be a proxy's. */
const isMetered = ({ kind }: Caller) => kind === "team" || kind === "viewer";

/** Sets the request's caller. A refusal is given back, not thrown, because it too must wait for a turn. */
function checkToken(request: FastifyRequest, access: Access): Problem | undefined {
  try {
    request.caller = (request.routeOptions.config.authenticate ?? authenticate)(request);
    authorize(request.caller, access);
    return undefined;
  } catch (error) {
    if (error instanceof Problem) return error;
    throw error;
  }
}

/** What every request passes before its body is read: the leader, a token, and its caller's turn. */
export function installGate(api: Api, leadership: Leadership, door: FrontDoor): void {
  const open = new OpenRequests();
  api.decorateRequest("farm");
  api.decorateRequest("caller");
  api.decorateRequest("alreadyOpen", 0);
  api.decorateRequest("takeTurnAs", (user: User) => {
    return new Promise<void>((resolve, reject) => {
      door.enter(accountOf(user), { metered: isMetered(user) }, (refusal) => (refusal ? reject(refusal) : resolve()));
    });
  });

  api.addHook("onRoute", ({ method, url, config }) => {
    if (config?.access === undefined) throw new Error(`${method} ${url} does not say who may call it.`);
  });

  function admit(request: FastifyRequest, reply: FastifyReply, proceed: (refusal?: Problem) => void): void {
    // Only an unknown route has no access of its own.
    const { access = "public", anyMaster, whenNotLeading } = request.routeOptions.config;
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
      const refusal = access === "public" ? undefined : checkToken(request, access);
      queue(request, reply, (turnedAway) => proceed(turnedAway ?? refusal));
    }
  }

  /** Agents go straight in. Whoever shows no good token takes turns with the others at its address. */
  function queue(request: FastifyRequest, reply: FastifyReply, proceed: (refusal?: Problem) => void): void {
    const { caller, farm } = request;
    if (caller.kind === "agent" || caller.kind === "join") {
      proceed();
      return;
    }
    const account = "tokenId" in caller ? accountOf(caller) : `address ${request.ip}`;
    request.alreadyOpen = open.count(account);
    if (request.alreadyOpen >= farm.settings.openLimit + LIMITS.spareRequests) {
      const detail = `You have ${request.alreadyOpen} requests open, which is the limit. Close some.`;
      proceed(new Problem("rate_limited", detail, { retryAfterSeconds: 1 }));
      return;
    }
    open.add(account, reply);
    door.enter(account, { metered: isMetered(caller) }, proceed);
  }

  api.addHook("onRequest", admit);
}
