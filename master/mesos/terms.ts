import { mayUse } from "../../allocator/index.ts";
import { Problem } from "../../protocol/problems.ts";
import type { Profile } from "../frameworks/outside/vocabulary.ts";
import type { Tenant } from "../tenants/teams.ts";
import { type FrameworkInfo, type Introduction, toTitle } from "./calls.ts";

/** How a client wants to be spoken to. It says so each time that it subscribes, so none of this is stored. */
export interface Terms {
  readonly roles: readonly string[];
  readonly suppressed: ReadonlySet<string>;
  readonly multiRole: boolean;
  readonly partitionAware: boolean;
  readonly refinedReservations: boolean;
}

export const profileOf = ({ name, failover_timeout }: FrameworkInfo): Profile => ({
  name: toTitle(name),
  failoverMs: failover_timeout,
});

function requireSubscribed(roles: readonly string[], subscribed: readonly string[]): void {
  const stray = roles.find((role) => !subscribed.includes(role));
  if (stray !== undefined)
    throw new Problem("invalid_request", `The framework is not subscribed to the role ${stray}.`);
}

/** A team's place in the order is not its framework's to choose, so the only roles are those that the team is in. */
export function termsOf({ framework_info: info, suppressed_roles }: Introduction, team: Tenant): Terms {
  const multiRole = info.capabilities.includes("MULTI_ROLE");
  if (!multiRole && info.roles.length > 0) {
    throw new Problem("invalid_request", "`roles` needs the MULTI_ROLE capability. Without it, set `role`.");
  }
  const roles = multiRole ? info.roles : [info.role];
  const foreign = roles.find((role) => !mayUse(team.role, role));
  if (foreign !== undefined) {
    const advice = team.role === "*" ? "Use the role *." : `Use the role ${team.role}, one above it, or *.`;
    throw new Problem("invalid_request", `Team ${team.name} is not in the role ${JSON.stringify(foreign)}. ${advice}`);
  }
  requireSubscribed(suppressed_roles, roles);
  return {
    roles: roles.toSorted((a, b) => Number(a === "*") - Number(b === "*") || b.length - a.length),
    suppressed: new Set(suppressed_roles),
    multiRole,
    partitionAware: info.capabilities.includes("PARTITION_AWARE"),
    refinedReservations: info.capabilities.includes("RESERVATION_REFINEMENT"),
  };
}

/** Naming no role means all of them. */
export function withSuppression(terms: Terms, named: readonly string[], suppress: boolean): Terms {
  requireSubscribed(named, terms.roles);
  const isNamed = (role: string) => named.length === 0 || named.includes(role);
  const suppressed = terms.roles.filter((role) => (isNamed(role) ? suppress : terms.suppressed.has(role)));
  return { ...terms, suppressed: new Set(suppressed) };
}

const wantsOffers = ({ roles, suppressed }: Terms, role: string): boolean =>
  roles.includes(role) && !suppressed.has(role);

/** The role that offers are made to: the narrowest that wants them. */
export const offeredRole = (terms: Terms): string | undefined => terms.roles.find((role) => wantsOffers(terms, role));

/** Whether a role wants offers that did not before. */
export const wantsMore = (before: Terms, after: Terms): boolean =>
  after.roles.some((role) => wantsOffers(after, role) && !wantsOffers(before, role));
