import { describeAmount, formatMiB, isSize, toAmounts } from "../protocol/resources.ts";
import type { Explanation, LimitReport, Shortfall, WaitingReason } from "./vocabulary.ts";

const amountOf = (resource: string, units: number): number =>
  resource === "ports" ? units : (toAmounts({ [resource]: units })[resource] ?? 0);

/** "4 CPUs". */
const named = (resource: string, units: number): string => describeAmount(resource, amountOf(resource, units));

/** "4". */
const bare = (resource: string, units: number): string =>
  isSize(resource) ? formatMiB(units) : String(amountOf(resource, units));

const counted = (count: number, noun: string): string => (count === 1 ? `1 ${noun} is` : `${count} ${noun}s are`);

/** "2 of the 4 CPUs and 1 GiB of the 8 GiB of memory". */
const fractions = (lacks: readonly Shortfall[]): string =>
  lacks
    .map(({ resource, needed, available }) => `${bare(resource, available)} of the ${named(resource, needed)}`)
    .join(" and ");

function matching({ agents, constraints, capabilities }: Explanation): string {
  if (agents.total === 0) return "the farm has no agents";
  const wanted = Object.entries(constraints).map(([name, values]) => `${name}=${values.join("|")}`);
  const one = agents.matching === 1;
  const tests = [
    ...(wanted.length > 0 ? [`${one ? "matches" : "match"} ${wanted.join(", ")}`] : []),
    ...(capabilities.length > 0 ? [`${one ? "offers" : "offer"} ${capabilities.join(" and ")}`] : []),
  ];
  const subject = `${agents.matching} of ${agents.total} ${agents.total === 1 ? "agent" : "agents"}`;
  const away = agents.matching - agents.accepting;
  const caveat = away === 0 ? "" : `, but ${away} ${away === 1 ? "is" : "are"} not taking work`;
  return `${subject} ${tests.join(" and ") || "may run it"}${caveat}`;
}

function busy({ closest, hold, blockedByHold, teamsAhead, requestsAhead }: Explanation, noun: string): string[] {
  const clauses: string[] = [];
  if (closest?.lacks.length) clauses.push(`the closest has ${fractions(closest.lacks)} free`);
  if (hold?.cause === "preemption") return [...clauses, `preemptible builds on ${hold.agent} are being stopped for it`];
  if (hold) return [...clauses, `${hold.agent} is being held for it`];
  if (blockedByHold) clauses.push(`${blockedByHold.agent} has room but is held for a build that has waited longer`);
  if (teamsAhead > 0) clauses.push(`${counted(teamsAhead, "team")} ahead of yours`);
  if (requestsAhead > 0) clauses.push(`${counted(requestsAhead, noun)} ahead of it in your team`);
  return teamsAhead + requestsAhead === 0 ? [...clauses, "it is next in line"] : clauses;
}

/** "team web is limited to 8 CPUs and holds 6; this needs 4". What is held is left out when it makes no difference. */
export function describeLimit(report: LimitReport): string {
  const { kind, name, resource, limit, held, needed, keptForAnother, keptForIt } = report;
  const kept = keptForAnother > 0 ? `, with ${bare(resource, keptForAnother)} kept for a build that is due` : "";
  const holds = needed > limit ? "" : ` and holds ${bare(resource, held)}${kept}`;
  const keeping = keptForIt ? ", and room is being kept for it" : "";
  return `${kind} ${name} is limited to ${named(resource, limit)}${holds}; this needs ${bare(resource, needed)}${keeping}`;
}

/** `noun` is what the framework's requests are for. */
export function describeWaiting(explanation: Explanation, noun = "build"): { reason: WaitingReason; message: string } {
  const { reason, closest, limit } = explanation;
  if (reason === "over_limit" && limit) return { reason, message: describeLimit(limit) };
  const clauses = [matching(explanation)];
  if (reason === "too_large" && closest) clauses.push(`the largest has only ${fractions(closest.lacks)} it needs`);
  if (reason === "farm_busy") clauses.push(...busy(explanation, noun));
  return { reason, message: clauses.join("; ") };
}
