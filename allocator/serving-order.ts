import type { Framework } from "./framework.ts";
import type { ShapeSet } from "./shapes.ts";
import type { ShareNode } from "./share-node.ts";

/** The one ordering, used among roles, teams and frameworks alike. Names play no part in it. */
export const compareSiblings = (a: ShareNode, b: ShareNode): number =>
  a.weightedShare - b.weightedShare || a.counter - b.counter || a.lastOffered - b.lastOffered || a.arrived - b.arrived;

/** What a branch and all below it want. It is summed when it is asked for, and kept until one of them moves. */
function wantsBelow(branch: ShareNode): ShapeSet {
  if (branch.wantsBelow !== undefined) return branch.wantsBelow;
  const { left, right } = branch;
  let { wants } = branch;
  if (left) wants |= wantsBelow(left);
  if (right) wants |= wantsBelow(right);
  branch.wantsBelow = wants;
  return wants;
}

function teamsBelow(branch: ShareNode | undefined): number {
  if (!branch) return 0;
  branch.teamsBelow ??= teamsBelow(branch.left) + branch.waitingTeams + teamsBelow(branch.right);
  return branch.teamsBelow;
}

/** Only a branch that was searched in vain is summed, so changes among those who are not yet due cost nothing here. */
function firstBelow(branch: ShareNode | undefined, shapes: ShapeSet): Framework | undefined {
  if (!branch || (branch.wantsBelow !== undefined && (branch.wantsBelow & shapes) === 0n)) return undefined;
  const found = firstBelow(branch.left, shapes) ?? branch.first(shapes) ?? firstBelow(branch.right, shapes);
  if (!found) wantsBelow(branch);
  return found;
}

function forgetSums(branch: ShareNode): void {
  branch.wantsBelow = undefined;
  branch.teamsBelow = undefined;
}

/**
 * Siblings in order. It is a treap whose branches are the nodes themselves and know what is wanted below them, so the
 * first sibling that wants one of some shapes is found without passing all those that wait for something else.
 * Neither a node's place in the order nor what it wants may change while it is in here.
 */
export class ServingOrder {
  private root: ShareNode | undefined;
  private seed = 1;

  get isEmpty(): boolean {
    return this.root === undefined;
  }

  get wants(): ShapeSet {
    return this.root ? wantsBelow(this.root) : 0n;
  }

  get teams(): number {
    return teamsBelow(this.root);
  }

  add(node: ShareNode): void {
    // A fixed pseudo-random sequence balances the treap and keeps the allocator deterministic.
    this.seed = (Math.imul(this.seed, 1664525) + 1013904223) | 0;
    node.height = this.seed >>> 2;
    forgetSums(node);
    let onLeft = false;
    for (let branch = this.root; branch; branch = onLeft ? branch.left : branch.right) {
      forgetSums(branch);
      node.above = branch;
      onLeft = compareSiblings(node, branch) < 0;
    }
    if (!node.above) this.root = node;
    else if (onLeft) node.above.left = node;
    else node.above.right = node;
    while (node.above && node.above.height < node.height) this.lift(node, node.above);
  }

  delete(node: ShareNode): void {
    while (node.left && node.right) this.lift(node.left.height > node.right.height ? node.left : node.right, node);
    this.replace(node, node.left ?? node.right);
    for (let branch = node.above; branch; branch = branch.above) forgetSums(branch);
    node.above = undefined;
    node.left = undefined;
    node.right = undefined;
  }

  first(shapes: ShapeSet): Framework | undefined {
    return firstBelow(this.root, shapes);
  }

  teamsBefore(node: ShareNode): number {
    let teams = 0;
    let branch = this.root;
    while (branch) {
      const before = compareSiblings(branch, node) < 0;
      if (before) teams += branch.waitingTeams + teamsBelow(branch.left);
      branch = before ? branch.right : branch.left;
    }
    return teams;
  }

  /** Those that want one of the shapes, in order. */
  *wanting(shapes: ShapeSet): Generator<ShareNode> {
    const above: ShareNode[] = [];
    let branch = this.root;
    for (;;) {
      for (; branch && (wantsBelow(branch) & shapes) !== 0n; branch = branch.left) above.push(branch);
      const next = above.pop();
      if (!next) return;
      if ((next.wants & shapes) !== 0n) yield next;
      branch = next.right;
    }
  }

  /** A rotation: the branch takes the place of the one above it, and the order stays as it is. */
  private lift(branch: ShareNode, above: ShareNode): void {
    this.replace(above, branch);
    const onLeft = above.left === branch;
    const between = onLeft ? branch.right : branch.left;
    if (onLeft) {
      above.left = between;
      branch.right = above;
    } else {
      above.right = between;
      branch.left = above;
    }
    if (between) between.above = above;
    above.above = branch;
  }

  private replace(branch: ShareNode, successor: ShareNode | undefined): void {
    const { above } = branch;
    if (successor) successor.above = above;
    if (!above) this.root = successor;
    else if (above.left === branch) above.left = successor;
    else above.right = successor;
  }
}
