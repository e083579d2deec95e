/** Small requests would take every bit of room under a limit as it came free, so some is kept for a large one that is due. */
import type { Framework } from "./framework.ts";
import { fitsBy } from "./holds.ts";
import type { Lane, Ticket } from "./lane.ts";
import { brokenCap, limitingNode } from "./limits.ts";
import type { Parts } from "./parts.ts";
import { compareSiblings } from "./serving-order.ts";
import type { Shape } from "./shapes.ts";
import type { ShareNode } from "./share-node.ts";
import { add, at, type Vector, ZERO } from "./vector.ts";

/** The active ones, in serving order. */
function frameworksUnder({ framework, activeChildren }: ShareNode): Framework[] {
  return framework ? [framework] : [...activeChildren].sort(compareSiblings).flatMap(frameworksUnder);
}

/** The tasks under a node: how many have a timeout, and what those without one hold. */
function tasksUnder(node: ShareNode): { timed: number; endless: Vector } {
  let timed = 0;
  let endless = ZERO;
  for (const framework of frameworksUnder(node)) {
    timed += framework.running - framework.endlessTasks;
    endless = add(endless, framework.endless);
  }
  return { timed, endless };
}

/** Where the tasks in its way are as large as it is, the end of one makes room, and the order alone gives it its turn. */
function needsHold(node: ShareNode, { need }: Shape): boolean {
  const { timed, endless } = tasksUnder(node);
  const exceedsMean = (position: number) =>
    at(need, position) * timed > at(node.held, position) - at(endless, position);
  return node.limit?.caps.some(({ position }) => exceedsMean(position)) ?? false;
}

export class LimitHolds {
  private readonly keeping = new Set<ShareNode>();

  constructor(
    private readonly parts: Parts,
    private readonly holdAfterMs: number,
  ) {}

  /**
   * Keeps room for at most one request under each limit, and ends the holds that can no longer lead to a launch.
   * `nextAt` is when the next request will have waited long enough.
   */
  review(now: number): { changed: boolean; nextAt: number } {
    let changed = false;
    let nextAt = Number.POSITIVE_INFINITY;
    if (!Number.isFinite(this.holdAfterMs)) return { changed, nextAt };
    this.parts.tree.settle();
    for (const node of this.keeping) {
      if (this.stands(node, now)) continue;
      this.release(node);
      changed = true;
    }
    for (const node of this.parts.tree.limited) {
      const lane = node.kept ? undefined : this.dueLane(node, now);
      if (!lane || !needsHold(node, lane.shape) || this.isPreemptingUnder(node)) continue;
      const eligibleAt = lane.first.request.queuedAt + this.holdAfterMs;
      if (eligibleAt > now) {
        nextAt = Math.min(nextAt, eligibleAt);
      } else {
        this.keep(node, lane);
        changed = true;
      }
    }
    return { changed, nextAt };
  }

  /** For a request that is offered or withdrawn. */
  end(ticket: Ticket): void {
    if (!ticket.singledOut) return;
    for (const node of this.keeping) if (node.kept?.ticket === ticket) this.release(node);
  }

  private keep(node: ShareNode, { first: ticket, shape }: Lane): void {
    node.kept = { ticket, need: shape.need };
    this.keeping.add(node);
    this.parts.queues.singleOut(ticket);
  }

  private release(node: ShareNode): void {
    node.kept = undefined;
    this.keeping.delete(node);
    this.parts.tree.allow(node);
    this.parts.vacancies.wakeSated();
  }

  private stands(node: ShareNode, now: number): boolean {
    const lane = node.kept?.ticket.lane;
    if (!lane || !node.limit) return false;
    const { framework } = lane.first;
    return !framework.suppressed && framework.team.path().includes(node) && this.willFit(lane, now);
  }

  /** A hold would shut out the request that tasks are being stopped for, and their work would be lost for nothing. */
  private isPreemptingUnder(node: ShareNode): boolean {
    const preemptions = this.parts.holds.all().filter(({ cause }) => cause === "preemption");
    return preemptions.some(({ ticket }) => ticket.framework.team.path().includes(node));
  }

  /** The next request that waits for this limit, of the first framework in the order that has one. */
  private dueLane(node: ShareNode, now: number): Lane | undefined {
    for (const framework of frameworksUnder(node)) {
      if (framework.suppressed) continue;
      const lane = framework.firstLane((lane) => limitingNode(lane) === node && this.willFit(lane, now));
      if (lane) return lane;
    }
    return undefined;
  }

  /** Whether its limits and some host will have room for it once the tasks that have a timeout have ended. */
  private willFit({ first, shape }: Lane, now: number): boolean {
    if (!shape.possible) return false;
    for (const node of first.framework.team.path()) {
      if (node.limit && brokenCap(node.limit, shape.need, tasksUnder(node).endless)) return false;
    }
    for (const host of this.parts.fleet.membersOf(shape.group)) {
      if (host.accepting && shape.permits(host) && Number.isFinite(fitsBy(host, shape, now))) return true;
    }
    return false;
  }
}
