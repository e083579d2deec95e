import type { FastifyRequest } from "fastify";
import { Problem } from "../../protocol/problems.ts";
import type { Identity } from "../../protocol/teams.ts";
import type { Member } from "../agents/member.ts";
import type { Farm } from "../farm.ts";
import { hashToken } from "../tenants/cipher.ts";
import type { User } from "../tenants/tokens.ts";
import { signedInUser } from "./session-cookie.ts";

export type Caller = User | { readonly kind: "agent"; readonly member: Member } | { readonly kind: "join" | "anyone" };

/** All of a request that says what it may see. */
export type Asker = Pick<FastifyRequest, "farm" | "caller">;

/** Who may call a route. Routes that a team token may call also narrow it to its own team, with `sees` or `actFor`. */
const ADMITTED = {
  public: [],
  read: ["admin", "viewer", "team"],
  write: ["admin", "team"],
  admin: ["admin"],
  agent: ["agent"],
  join: ["join"],
} as const satisfies Record<string, readonly Caller["kind"][]>;

export type Access = keyof typeof ADMITTED;

const DESCRIPTIONS: Record<Caller["kind"], string> = {
  admin: "an admin token",
  viewer: "a viewer token",
  team: "a team token",
  agent: "an agent's credential",
  join: "the join token",
  anyone: "no token",
};

export const ANYONE: Caller = { kind: "anyone" };

export function describeAccess(access: Access): string {
  const kinds: readonly Caller["kind"][] = ADMITTED[access];
  return kinds.map((kind) => DESCRIPTIONS[kind]).join(" or ") || DESCRIPTIONS.anyone;
}

export function identify(farm: Farm, token: string): Caller {
  const hash = hashToken(token);
  const user = farm.tokens.identify(hash);
  if (user) return user;
  const member = farm.agents.identify(hash);
  if (member) return { kind: "agent", member };
  if (hash === hashToken(farm.settings.joinToken)) return { kind: "join" };
  throw new Problem("token_invalid", "The master does not know this token. It may be mistyped, or have been deleted.");
}

export function authenticate(request: FastifyRequest): Caller {
  const token = /^Bearer +(\S+) *$/i.exec(request.headers.authorization ?? "")?.[1];
  if (token !== undefined) return identify(request.farm, token);
  const user = signedInUser(request);
  if (user) return user;
  throw new Problem("token_missing", 'Send a token in the header "Authorization: Bearer TOKEN".');
}

export function authorize(caller: Caller, access: Access): void {
  const kinds: readonly Caller["kind"][] = ADMITTED[access];
  if (kinds.includes(caller.kind)) return;
  throw new Problem("forbidden", `This needs ${describeAccess(access)}, and yours is ${DESCRIPTIONS[caller.kind]}.`);
}

/** Whether the caller may see more of a team than its name and totals. */
export const sees = (caller: Caller, team: string): boolean =>
  caller.kind === "team" ? caller.team === team : caller.kind === "admin" || caller.kind === "viewer";

/** Gives `team` back, unless the caller holds another team's token. */
export function actFor(caller: Caller, team: string): string {
  if (sees(caller, team)) return team;
  throw new Problem("forbidden", `Your token is not one of team ${team}'s, and acts only on its own team.`);
}

/** The team of a request that names none. */
export const defaultTeamOf = ({ caller, farm }: Asker): string | undefined =>
  caller.kind === "team" ? caller.team : farm.settings.defaultTeam;

export function identityOf(request: Asker): Identity {
  const { caller } = request;
  const defaultTeam = defaultTeamOf(request) ?? null;
  if (caller.kind === "team") return { kind: "team", team: caller.team, defaultTeam };
  return { kind: caller.kind === "admin" ? "admin" : "viewer", team: null, defaultTeam };
}

/** The team that a request names in its field `team`, or implies. */
export function teamOf(request: Asker, named: string | undefined): string {
  const team = named ?? defaultTeamOf(request);
  if (team === undefined) throw Problem.inField("team", "is required, since only a team token implies one.");
  return request.farm.teams.get(actFor(request.caller, team), "team").name;
}

/** The caller of a route whose access is `agent`. */
export function agentOf({ caller }: Pick<FastifyRequest, "caller">): Member {
  if (caller.kind === "agent") return caller.member;
  throw new Problem("forbidden", `This needs ${DESCRIPTIONS.agent}.`);
}
