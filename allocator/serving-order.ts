import type { ShapeSet } from "./shapes.ts";

interface Branch<T> {
  readonly item: T;
  readonly wants: ShapeSet;
  readonly teams: number;
  readonly height: number;
  /** The union of `wants` over this branch and all below it. */
  below: ShapeSet;
  teamsBelow: number;
  left: Branch<T> | undefined;
  right: Branch<T> | undefined;
}

const union = (a: ShapeSet, b: ShapeSet | undefined): ShapeSet => (b === undefined || a === b ? a : a | b);

function refreshed<T>(branch: Branch<T>): Branch<T> {
  branch.below = union(union(branch.wants, branch.left?.below), branch.right?.below);
  branch.teamsBelow = branch.teams + (branch.left?.teamsBelow ?? 0) + (branch.right?.teamsBelow ?? 0);
  return branch;
}

function join<T>(left: Branch<T> | undefined, right: Branch<T> | undefined): Branch<T> | undefined {
  if (!left || !right) return left ?? right;
  if (left.height > right.height) {
    left.right = join(left.right, right);
    return refreshed(left);
  }
  right.left = join(left, right.left);
  return refreshed(right);
}

/**
 * Siblings in order, each with the shapes it wants. It is a treap whose branches know what is wanted below them, so the
 * first sibling that wants one of some shapes is found without passing all those that wait for something else.
 * An item's place in the order must not change while it is in here.
 */
export class ServingOrder<T> {
  private root: Branch<T> | undefined;
  private seed = 1;

  constructor(private readonly compare: (a: T, b: T) => number) {}

  get wants(): ShapeSet {
    return this.root?.below ?? 0n;
  }

  get teams(): number {
    return this.root?.teamsBelow ?? 0;
  }

  /** `teams` is how many waiting teams the item stands for. */
  add(item: T, wants: ShapeSet, teams: number): void {
    // A fixed pseudo-random sequence balances the treap and keeps the allocator deterministic.
    this.seed = (Math.imul(this.seed, 1664525) + 1013904223) | 0;
    const height = this.seed >>> 2;
    const branch = { item, wants, teams, height, below: wants, teamsBelow: teams, left: undefined, right: undefined };
    this.root = this.inserted(this.root, branch);
  }

  delete(item: T): void {
    this.root = this.without(this.root, item);
  }

  first(shapes: ShapeSet): T | undefined {
    let branch = this.root;
    while (branch) {
      if (branch.left && (branch.left.below & shapes) !== 0n) branch = branch.left;
      else if ((branch.wants & shapes) !== 0n) return branch.item;
      else branch = branch.right;
    }
    return undefined;
  }

  teamsBefore(item: T): number {
    let teams = 0;
    let branch = this.root;
    while (branch) {
      const before = this.compare(branch.item, item) < 0;
      if (before) teams += branch.teams + (branch.left?.teamsBelow ?? 0);
      branch = before ? branch.right : branch.left;
    }
    return teams;
  }

  /** Those that want one of the shapes, in order. */
  *wanting(shapes: ShapeSet): Generator<T> {
    const above: Branch<T>[] = [];
    let branch = this.root;
    for (;;) {
      for (; branch && (branch.below & shapes) !== 0n; branch = branch.left) above.push(branch);
      const next = above.pop();
      if (!next) return;
      if ((next.wants & shapes) !== 0n) yield next.item;
      branch = next.right;
    }
  }

  private inserted(branch: Branch<T> | undefined, added: Branch<T>): Branch<T> {
    if (!branch) return added;
    if (this.compare(added.item, branch.item) < 0) {
      const left = this.inserted(branch.left, added);
      branch.left = left;
      if (left.height > branch.height) {
        branch.left = left.right;
        left.right = refreshed(branch);
        return refreshed(left);
      }
    } else {
      const right = this.inserted(branch.right, added);
      branch.right = right;
      if (right.height > branch.height) {
        branch.right = right.left;
        right.left = refreshed(branch);
        return refreshed(right);
      }
    }
    branch.below = union(branch.below, added.wants);
    branch.teamsBelow += added.teams;
    return branch;
  }

  private without(branch: Branch<T> | undefined, item: T): Branch<T> | undefined {
    if (!branch) return undefined;
    if (branch.item === item) return join(branch.left, branch.right);
    if (this.compare(item, branch.item) < 0) branch.left = this.without(branch.left, item);
    else branch.right = this.without(branch.right, item);
    return refreshed(branch);
  }
}
