import { isIP } from "node:net";
import { hostname } from "node:os";
import type { FastifyRequest } from "fastify";
import { Problem } from "../../protocol/problems.ts";
import { type Caller, identify } from "../api/access.ts";

/**
 * A browser marks every POST with Origin. It does not mark a GET to the page's own site, which DNS rebinding can make
 * the master seem to be; such a request gives itself away by naming a host that is not the master.
 */
function mayBeFromPage({ headers, method, hostname: named, farm }: FastifyRequest): boolean {
  if (headers.origin !== undefined || headers["sec-fetch-site"] !== undefined) return true;
  if (method === "POST") return false;
  const { advertise, host } = farm.settings;
  const own = ["localhost", hostname(), host, advertise && new URL(advertise).hostname];
  return !isIP(named.replace(/^\[|\]$/g, "")) && !own.some((name) => name?.toLowerCase() === named.toLowerCase());
}

function anonymous(request: FastifyRequest): Caller {
  const { teams, settings } = request.farm;
  const team = settings.anonymousTeam;
  if (team === undefined) {
    throw new Problem("token_missing", "Send your team's name and one of its tokens as HTTP Basic credentials.");
  }
  if (mayBeFromPage(request)) {
    const detail =
      "A request needs credentials if it comes from a browser, or reads under a name that is not the master's.";
    throw new Problem("token_missing", detail);
  }
  if (teams.has(team)) return { kind: "team", team, tokenId: "anonymous" };
  throw new Problem("forbidden", `The master's --anonymous-team is ${team}, and there is no such team. Create it.`);
}

/** An admin's token acts for the team that it is sent with. */
function basic({ farm }: FastifyRequest, encoded: string): Caller {
  const [, team = "", token = ""] = /^([^:]*):(.*)$/s.exec(Buffer.from(encoded, "base64").toString()) ?? [];
  // Mesos' clients read their secret from a file, whose last newline is easily left in.
  const caller = identify(farm, token.trim());
  if (caller.kind === "admin" && farm.teams.has(team)) return { kind: "team", team, tokenId: caller.tokenId };
  if (caller.kind !== "team" || caller.team === team) return caller;
  throw new Problem("token_invalid", "The user name must be the name of the token's team.");
}

/** The board's session cookie counts for nothing here. */
export function authenticateClient(request: FastifyRequest): Caller {
  const { authorization } = request.headers;
  if (authorization === undefined) return anonymous(request);
  const [, scheme, value] = /^(Basic|Bearer) +(\S+) *$/i.exec(authorization) ?? [];
  if (value === undefined) throw new Problem("token_missing", "The Authorization header must be Basic or Bearer.");
  return scheme?.toLowerCase() === "basic" ? basic(request, value) : identify(request.farm, value);
}
