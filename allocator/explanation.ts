import type { Fleet } from "./fleet.ts";
import { reportHold } from "./holds.ts";
import type { Host } from "./host.ts";
import type { Ticket } from "./lane.ts";
import { reportLimit } from "./limits.ts";
import type { Shape } from "./shapes.ts";
import type { ShareTree } from "./share-tree.ts";
import { at, CPUS, MEM, PORTS, type Vector } from "./vector.ts";
import type { Explanation, Shortfall, WaitingReason } from "./vocabulary.ts";

interface Census extends Pick<Explanation, "agents" | "closest"> {
  readonly version: number;
}

/** The part of a need that is missing: 0 to 1. */
const missing = (needed: number, available: number): number =>
  needed > 0 && available < needed ? 1 - Math.max(0, available) / needed : 0;

/** Why requests wait. What is counted for one request serves all of its shape, until a host changes. */
export class Explainer {
  private readonly censuses = new WeakMap<Shape, Census>();

  constructor(
    private readonly fleet: Fleet,
    private readonly tree: ShareTree,
  ) {}

  explain(ticket: Ticket, shape: Shape): Explanation {
    const { framework } = ticket;
    const { agents, closest } = this.census(shape);
    const limit = reportLimit(framework.team, shape.need, this.fleet.names, ticket);
    const blocking = this.fleet.held.find(
      (host) => host.stock.fits(shape.role, shape.need) && shape.permits(host),
    )?.hold;

    let reason: WaitingReason = "farm_busy";
    if (agents.accepting === 0) reason = "no_matching_agent";
    else if (!shape.possible) reason = "too_large";
    else if (limit) reason = "over_limit";
    return {
      reason,
      constraints: shape.group.constraints,
      capabilities: shape.group.capabilities,
      agents,
      closest,
      limit,
      teamsAhead: this.tree.teamsAhead(framework.team),
      requestsAhead: framework.lanes.reduce((count, lane) => count + lane.countBefore(ticket), 0),
      hold: ticket.hold && reportHold(ticket.hold),
      blockedByHold: blocking && blocking !== ticket.hold ? reportHold(blocking) : undefined,
    };
  }

  private census(shape: Shape): Census {
    const { hosts, notAccepting, index } = this.fleet;
    const known = this.censuses.get(shape);
    if (known?.version === index.version) return known;
    const matching = shape.countAllowed();
    const accepting = matching - [...notAccepting].filter((host) => shape.allows(host)).length;
    const census = {
      version: index.version,
      agents: { total: hosts.size, matching, accepting },
      closest: this.closest(shape),
    };
    this.censuses.set(shape, census);
    return census;
  }

  /** By free room among the hosts that could ever take the shape, or by size if there are none. */
  private closest(shape: Shape): Explanation["closest"] {
    const { bySlot, index } = this.fleet;
    const { possible, role } = shape;
    const need = shape.need.with(PORTS, shape.ports);
    const [cpus, mem] = [at(need, CPUS), at(need, MEM)];
    let best: { host: Host; room: Vector; gap: number } | undefined;
    for (const slot of shape.group.members.slots) {
      // The index shows that most hosts are no closer, which spares reading them.
      const leastGap = possible ? missing(cpus, index.mostCpus(slot)) + missing(mem, index.freeMem(slot)) : 0;
      const host = best && leastGap >= best.gap ? undefined : bySlot[slot];
      if (!host?.accepting || !(possible ? shape.permits(host) && host.whole.fits(role, need) : shape.allows(host)))
        continue;
      const room = (possible ? host.stock : host.whole).available(role);
      const gap = need.reduce((sum, needed, position) => sum + missing(needed, at(room, position)), 0);
      if (!best || gap < best.gap) best = { host, room, gap };
      if (gap === 0) break;
    }
    return best && { agent: best.host.id, lacks: this.shortfalls(shape, best.room) };
  }

  private shortfalls(shape: Shape, room: Vector): Shortfall[] {
    const scalars = Object.entries(shape.scalars).map(([resource, needed]) => {
      const position = this.fleet.names.position(resource);
      return { resource, needed, available: position === undefined ? 0 : Math.max(0, at(room, position)) };
    });
    const ports = { resource: "ports", needed: shape.ports, available: at(room, PORTS) };
    return [...scalars, ports].filter(({ needed, available }) => needed > available);
  }
}
