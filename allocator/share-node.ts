import type { Framework } from "./framework.ts";
import type { Ticket } from "./lane.ts";
import type { Limit } from "./limits.ts";
import { ServingOrder } from "./serving-order.ts";
import type { ShapeSet } from "./shapes.ts";
import { at, type Vector, ZERO } from "./vector.ts";
import type { ShareReport } from "./vocabulary.ts";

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
  weightedShare = 0;
  counter = 0;
  lastOffered = 0;
  arrived = 0;

  /** Its branch in its parent's `order`, which alone uses these. */
  above: ShareNode | undefined;
  left: ShareNode | undefined;
  right: ShareNode | undefined;
  height = 0;
  wantsBelow: ShapeSet | undefined;
  teamsBelow: number | undefined;

  /** `unsettled`: out of its parent's `order` because it is changing. */
  place: "listed" | "unlisted" | "unsettled" = "unlisted";
  /** Whether it is among its parent's `activeChildren`. */
  active = false;
  parent: ShareNode | undefined;
  weight = 1;
  limit: Limit | undefined;
  /** Room under its limit that only this request may have. */
  kept: { readonly ticket: Ticket; readonly need: Vector } | undefined;
  readonly held = ZERO.slice();
  /** The children that have something waiting. */
  readonly order = new ServingOrder();

  /** What a framework's own node wants. */
  ownWants: ShapeSet = 0n;
  /** Shapes known to be useless to everything under this node for now, as when they would break its limit. */
  denied: ShapeSet = 0n;
  /** `wants`, once it has been asked for. */
  knownWants: ShapeSet | undefined;

  readonly children = new Set<ShareNode>();
  readonly activeChildren = new Set<ShareNode>();

  constructor(
    readonly kind: ShareReport["kind"],
    readonly name: string,
    readonly framework?: Framework,
  ) {}

  /** Whether anything under it waits, be it for something that is denied. */
  get waiting(): boolean {
    return this.framework ? this.ownWants !== 0n : !this.order.isEmpty;
  }

  get wants(): ShapeSet {
    this.knownWants ??= this.undenied(this.framework ? this.ownWants : this.order.wants);
    return this.knownWants;
  }

  /** How many teams that want something it stands for. */
  get waitingTeams(): number {
    if (this.wants === 0n) return 0;
    return this.kind === "role" ? this.order.teams : 1;
  }

  /** The first framework at or under it that wants one of the shapes. */
  first(shapes: ShapeSet): Framework | undefined {
    if (this.framework) return (this.wants & shapes) === 0n ? undefined : this.framework;
    if (this.knownWants !== undefined && (this.knownWants & shapes) === 0n) return undefined;
    return this.order.first(this.undenied(shapes));
  }

  undenied(shapes: ShapeSet): ShapeSet {
    return this.denied === 0n ? shapes : shapes & ~this.denied;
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
