import type { Framework } from "./framework.ts";
import type { Limit } from "./limits.ts";
import { compareSiblings } from "./serving-order.ts";
import type { ShapeSet } from "./shapes.ts";
import { ShareNode } from "./share-node.ts";
import { addTo, type Vector, ZERO } from "./vector.ts";
import type { CounterReset } from "./vocabulary.ts";

/** Who holds what, and so who is served next. Changed nodes leave the order at once and return when it is next read. */
export class ShareTree {
  readonly root = new ShareNode("role", "");
  /** The nodes that have a limit. */
  readonly limited = new Set<ShareNode>();
  private total: Vector = ZERO;
  private totalChanged = false;
  private sequence = 0;
  /** The nodes whose counter is not 0, so that a reset costs no more than the offers since the last. */
  private readonly counted = new Set<ShareNode>();
  /** Shapes that a search found nobody for, as all who wait for them are denied. They are not searched for again. */
  private unwanted: ShapeSet = 0n;
  /** The nodes that are changing, each somewhere after its parent. */
  private readonly unsettled: ShareNode[] = [];

  constructor(private readonly counterReset: CounterReset) {}

  setTotal(total: Vector): void {
    this.total = total;
    this.totalChanged = true;
  }

  /** Adds, moves or (with no parent) removes a node, with all that it holds. */
  attach(node: ShareNode, parent: ShareNode | undefined): void {
    const { active, parent: former } = node;
    if (former === parent) return;
    if (former) {
      this.relist();
      this.unsettle(former);
      this.unlist(node, former);
      this.leave(node);
      this.charge(former, node.held, -1);
      former.children.delete(node);
    }
    node.parent = parent;
    if (!parent) {
      this.counted.delete(node);
      this.limited.delete(node);
      return;
    }
    parent.children.add(node);
    this.unsettle(node);
    this.charge(parent, node.held, 1);
    for (const above of parent.path()) above.denied = 0n;
    this.unwanted = 0n;
    if (active) this.join(node);
  }

  configure(node: ShareNode, weight: number, limit: Limit | undefined): void {
    this.unsettle(node);
    this.allow(node);
    node.weight = weight;
    node.limit = limit;
    if (limit) this.limited.add(node);
    else this.limited.delete(node);
  }

  charge(leaf: ShareNode, amount: Vector, sign: 1 | -1): void {
    this.unsettle(leaf);
    for (let node = leaf; node.parent; node = node.parent) {
      addTo(node.held, amount, sign);
      if (sign < 0 && node.limit) this.allow(node);
    }
  }

  /** Returns a number that grows with every offer and every `stamp`. */
  countOffer(leaf: ShareNode): number {
    this.unsettle(leaf);
    const sequence = this.stamp();
    for (let node = leaf; node.parent; node = node.parent) {
      if (node.counter++ === 0) this.counted.add(node);
      node.lastOffered = sequence;
    }
    return sequence;
  }

  stamp(): number {
    return ++this.sequence;
  }

  join(leaf: ShareNode): void {
    if (leaf.active) return;
    if (this.counterReset === "on-join") this.resetCounters();
    this.unsettle(leaf);
    for (let node = leaf; node.parent && !node.active; node = node.parent) {
      if (this.counterReset === "normalize") node.counter = lowestCounter(node.parent.activeChildren);
      node.arrived = this.stamp();
      node.active = true;
      node.parent.activeChildren.add(node);
    }
  }

  leave(leaf: ShareNode): void {
    for (let node = leaf; node.parent && node.active; node = node.parent) {
      node.active = false;
      node.parent.activeChildren.delete(node);
      if (node.parent.activeChildren.size > 0) return;
    }
  }

  want(leaf: ShareNode, shapes: ShapeSet): void {
    this.unsettle(leaf);
    leaf.ownWants |= shapes;
    this.unwanted &= ~shapes;
    // A shape's bit is reused, so what was known of it may be about another shape.
    for (let node = leaf; node.parent; node = node.parent) if (node.denied !== 0n) node.denied &= ~shapes;
  }

  unwant(leaf: ShareNode, shapes: ShapeSet): void {
    this.unsettle(leaf);
    leaf.ownWants &= ~shapes;
  }

  deny(node: ShareNode, shapes: ShapeSet): void {
    this.unsettle(node);
    node.denied |= shapes;
  }

  /** Forgets what the node was denied. */
  allow(node: ShareNode): void {
    if (node.denied === 0n) return;
    this.unsettle(node);
    this.unwanted &= ~node.denied;
    node.denied = 0n;
  }

  /** The first framework in serving order that wants one of the shapes. */
  first(shapes: ShapeSet): Framework | undefined {
    const sought = this.unwanted === 0n ? shapes : shapes & ~this.unwanted;
    if (sought === 0n) return undefined;
    this.settle();
    const framework = this.root.order.first(sought);
    if (!framework) this.unwanted |= sought;
    return framework;
  }

  /** Every such framework, in order. The tree must not change meanwhile. */
  *wanting(shapes: ShapeSet, node = this.root): Generator<Framework> {
    this.settle();
    if (node.framework) yield node.framework;
    const allowed = node.undenied(shapes);
    for (const child of node.order.wanting(allowed)) yield* this.wanting(allowed, child);
  }

  isAhead(a: ShareNode, b: ShareNode): boolean {
    this.settle();
    const others = b.path();
    for (const node of a.path()) {
      const sibling = others.find((other) => other.parent === node.parent);
      if (sibling) return compareSiblings(node, sibling) < 0;
    }
    return false;
  }

  /** How many teams that are waiting for something come before this one. */
  teamsAhead(team: ShareNode): number {
    this.settle();
    return team.path().reduce((teams, node) => teams + (node.parent?.order.teamsBefore(node) ?? 0), 0);
  }

  /** The part of the farm that its weight gives each active node. */
  entitlements(): Map<ShareNode, number> {
    const entitlements = new Map([[this.root, 1]]);
    for (const [node, entitlement] of entitlements) {
      let weights = 0;
      for (const child of node.activeChildren) weights += child.weight;
      for (const child of node.activeChildren) entitlements.set(child, (entitlement * child.weight) / weights);
    }
    return entitlements;
  }

  settle(): void {
    if (this.totalChanged) {
      this.totalChanged = false;
      this.unsettleChangedShares(this.root);
    }
    this.relist();
  }

  private unsettle(node: ShareNode): void {
    if (!node.parent || node.place === "unsettled") return;
    this.unsettle(node.parent);
    this.unlist(node, node.parent);
    node.place = "unsettled";
    this.unsettled.push(node);
  }

  private unlist(node: ShareNode, parent: ShareNode): void {
    if (node.place === "listed") parent.order.delete(node);
    node.place = "unlisted";
  }

  private relist(): void {
    for (let node = this.unsettled.pop(); node; node = this.unsettled.pop()) {
      node.weightedShare = node.weightedShareOf(this.total);
      node.knownWants = undefined;
      node.place = node.waiting ? "listed" : "unlisted";
      if (node.place === "listed") node.parent?.order.add(node);
    }
  }

  private unsettleChangedShares(parent: ShareNode): void {
    for (const node of parent.activeChildren) {
      if (node.weightedShare !== node.weightedShareOf(this.total)) this.unsettle(node);
      this.unsettleChangedShares(node);
    }
  }

  private resetCounters(): void {
    for (const node of this.counted) {
      this.unsettle(node);
      node.counter = 0;
    }
    this.counted.clear();
  }
}

function lowestCounter(nodes: ReadonlySet<ShareNode>): number {
  let lowest = Number.POSITIVE_INFINITY;
  for (const node of nodes) lowest = Math.min(lowest, node.counter);
  return nodes.size === 0 ? 0 : lowest;
}
