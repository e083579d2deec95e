/** A limit caps what a team, or a role's whole subtree, holds. It only ever stops launches. */
import type { Scalars } from "../protocol/resources.ts";
import type { Lane, Ticket } from "./lane.ts";
import type { ShareNode } from "./share-node.ts";
import { add, at, type ResourceNames, type Vector } from "./vector.ts";
import type { LimitReport } from "./vocabulary.ts";

export interface Limit {
  readonly scalars: Scalars;
  readonly caps: readonly { readonly position: number; readonly units: number }[];
}

export function limitOf(scalars: Scalars | undefined, names: ResourceNames): Limit | undefined {
  const caps = Array.from(Object.entries(scalars ?? {}), ([name, units]) => ({
    position: names.register(name),
    units,
  }));
  return scalars && caps.length > 0 ? { scalars, caps } : undefined;
}

export function brokenCap({ caps }: Limit, need: Vector, held: Vector): Limit["caps"][number] | undefined {
  for (const cap of caps) {
    const needed = at(need, cap.position);
    if (needed > 0 && at(held, cap.position) + needed > cap.units) return cap;
  }
  return undefined;
}

/** Whether room is kept for the request, under the node's limit or one further up. */
function isKeptFor(node: ShareNode | undefined, ticket: Ticket): boolean {
  return node !== undefined && (node.kept?.ticket === ticket || isKeptFor(node.parent, ticket));
}

/** What is held under the node, or kept from the request. A hold further up goes first, so no two wait for each other. */
function taken(node: ShareNode, ticket?: Ticket): Vector {
  return !node.kept || (ticket && isKeptFor(node, ticket)) ? node.held : add(node.held, node.kept.need);
}

/** The nearest node, from the team up, whose limit leaves no room for the lane's first request. */
export function limitingNode({ framework, shape, first }: Lane): ShareNode | undefined {
  for (let node = framework.team; node.parent; node = node.parent) {
    if (node.limit && brokenCap(node.limit, shape.need, taken(node, first))) return node;
  }
  return undefined;
}

/** As much of `room` as the limits from `leaf` up allow: `room` itself when they allow it all. */
export function withinLimits(leaf: ShareNode, room: Vector): Vector {
  let allowed = room;
  for (let node = leaf; node.parent; node = node.parent) {
    if (!node.limit) continue;
    for (const { position, units } of node.limit.caps) {
      const headroom = Math.max(0, units - at(taken(node), position));
      if (headroom < at(allowed, position)) allowed = allowed.with(position, headroom);
    }
  }
  return allowed;
}

/** The limit in the way of a waiting request, or with none, the limit that `need` would break if nothing were held. */
export function reportLimit(
  team: ShareNode,
  need: Vector,
  names: ResourceNames,
  ticket?: Ticket,
): LimitReport | undefined {
  for (const node of team.path()) {
    const inTheWay = ticket ? taken(node, ticket) : node.held;
    const cap = node.limit && brokenCap(node.limit, need, ticket ? inTheWay : []);
    if (!cap) continue;
    const held = at(node.held, cap.position);
    return {
      kind: node.kind === "team" ? "team" : "role",
      name: node.name,
      resource: names.name(cap.position),
      limit: cap.units,
      held,
      needed: at(need, cap.position),
      keptForAnother: at(inTheWay, cap.position) - held,
      keptForIt: ticket !== undefined && node.kept?.ticket === ticket,
    };
  }
  return undefined;
}
