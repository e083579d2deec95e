import type { Framework } from "./framework.ts";
import type { Limit } from "./limits.ts";
import { ServingOrder } from "./serving-order.ts";
import type { ShapeSet } from "./shapes.ts";
import { at, type Vector, ZERO } from "./vector.ts";
import type { ShareReport } from "./vocabulary.ts";

/** The one ordering, used among roles, teams and frameworks alike. Names play no part in it. */
export const compareSiblings = (a: ShareNode, b: ShareNode): number =>
  a.weightedShare - b.weightedShare || a.counter - b.counter || a.lastOffered - b.lastOffered || a.arrived - b.arrived;

/** The largest part of any one resource. Dividing once keeps equal fractions exactly equal. */
export function dominantShare(held: Vector, total: Vector, divisor = 1): number {
  let share = 0;
  for (let i = 0; i < held.length; i++) {
    if (at(total, i) > 0) share = Math.max(share, at(held, i) / (at(total, i) * divisor));
  }
  return share;
}

/** A role, a team or a framework. Only the tree changes these fields, having first taken the node out of the order. */
export class ShareNode {
  parent: ShareNode | undefined;
  readonly children = new Set<ShareNode>();
  readonly activeChildren = new Set<ShareNode>();
  /** The children that want something. */
  readonly order = new ServingOrder(compareSiblings);
  /** Children that are out of `order` because they are changing. */
  readonly unsettled: ShareNode[] = [];
  place: "listed" | "unlisted" | "unsettled" = "unlisted";

  weight = 1;
  limit: Limit | undefined;
  readonly held = ZERO.slice();
  weightedShare = 0;
  counter = 0;
  lastOffered = 0;
  arrived = 0;

  /** What a framework's own node wants. */
  ownWants: ShapeSet = 0n;
  /** Shapes known to be useless to everything under this node for now, as when they would break its limit. */
  denied: ShapeSet = 0n;

  constructor(
    readonly kind: ShareReport["kind"],
    readonly name: string,
    readonly framework?: Framework,
  ) {}

  get active(): boolean {
    return this.parent?.activeChildren.has(this) ?? false;
  }

  get wants(): ShapeSet {
    const wants = this.framework ? this.ownWants : this.order.wants;
    return this.denied === 0n ? wants : wants & ~this.denied;
  }

  weightedShareOf(total: Vector): number {
    // In thousandths a weight such as 0.1 is an integer, and exact.
    return dominantShare(this.held, total, Math.round(this.weight * 1e9) / 1e6);
  }

  /** This node and its ancestors, without the root. */
  path(): ShareNode[] {
    return this.parent ? [this, ...this.parent.path()] : [];
  }
}
