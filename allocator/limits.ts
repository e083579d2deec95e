/** A limit caps what a team, or a role's whole subtree, holds. It only ever stops launches. */
import type { Scalars } from "../protocol/resources.ts";
import type { ShareNode } from "./share-node.ts";
import { at, type ResourceNames, type Vector } from "./vector.ts";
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

function brokenCap(node: ShareNode, need: Vector, held: Vector): Limit["caps"][number] | undefined {
  if (!node.limit) return undefined;
  for (const cap of node.limit.caps) {
    const needed = at(need, cap.position);
    if (needed > 0 && at(held, cap.position) + needed > cap.units) return cap;
  }
  return undefined;
}

/** The nearest node, from `leaf` up, whose limit leaves no room for `need`. */
export function limitingNode(leaf: ShareNode, need: Vector): ShareNode | undefined {
  for (let node = leaf; node.parent; node = node.parent) {
    if (brokenCap(node, need, node.held)) return node;
  }
  return undefined;
}

/** As much of `room` as the limits from `leaf` up allow: `room` itself when they allow it all. */
export function withinLimits(leaf: ShareNode, room: Vector): Vector {
  let allowed = room;
  for (let node = leaf; node.parent; node = node.parent) {
    if (!node.limit) continue;
    for (const { position, units } of node.limit.caps) {
      const headroom = Math.max(0, units - at(node.held, position));
      if (headroom < at(allowed, position)) allowed = allowed.with(position, headroom);
    }
  }
  return allowed;
}

/** The limit in the way of `need`: as things stand, or even if nothing else were held. */
export function reportLimit(
  leaf: ShareNode,
  need: Vector,
  names: ResourceNames,
  when: "now" | "ever",
): LimitReport | undefined {
  for (const node of leaf.path()) {
    const cap = brokenCap(node, need, when === "now" ? node.held : []);
    if (!cap) continue;
    return {
      kind: node.kind === "team" ? "team" : "role",
      name: node.name,
      resource: names.name(cap.position),
      limit: cap.units,
      held: at(node.held, cap.position),
      needed: at(need, cap.position),
    };
  }
  return undefined;
}
