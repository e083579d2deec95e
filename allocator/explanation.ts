import type { Fleet } from "./fleet.ts";
import { reportHold } from "./holds.ts";
import type { Host } from "./host.ts";
import type { Ticket } from "./lane.ts";
import { reportLimit } from "./limits.ts";
import type { Shape } from "./shapes.ts";
import { compareSiblings, type ShareNode } from "./share-node.ts";
import type { ShareTree } from "./share-tree.ts";
import { at, PORTS, type Vector } from "./vector.ts";
import type { Explanation, Shortfall, WaitingReason } from "./vocabulary.ts";

interface Census {
  readonly agents: Explanation["agents"];
  readonly closest: Explanation["closest"];
}

/** Why requests wait. It remembers what it has counted, so it is good only until the allocator next changes. */
export class Explainer {
  private readonly censuses = new Map<Shape, Census>();
  private readonly teamsAhead = new Map<ShareNode, number>();

  constructor(
    private readonly fleet: Fleet,
    tree: ShareTree,
  ) {
    tree.settle();
    this.rankTeams(tree.root);
  }

  explain(ticket: Ticket, shape: Shape): Explanation {
    const { framework } = ticket;
    const { agents, closest } = this.censuses.get(shape) ?? this.takeCensus(shape);
    const limit = reportLimit(framework.node, shape.need, this.fleet.names, "now");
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
      teamsAhead: this.teamsAhead.get(framework.team) ?? 0,
      requestsAhead: framework.lanes.reduce((count, lane) => count + lane.countBefore(ticket), 0),
      hold: ticket.hold && reportHold(ticket.hold),
      blockedByHold: blocking && blocking !== ticket.hold ? reportHold(blocking) : undefined,
    };
  }

  private rankTeams(parent: ShareNode): void {
    for (const node of [...parent.activeChildren].sort(compareSiblings)) {
      if (node.kind === "role") this.rankTeams(node);
      else if ([...node.children].some(({ framework }) => framework?.queued)) {
        this.teamsAhead.set(node, this.teamsAhead.size);
      }
    }
  }

  private takeCensus(shape: Shape): Census {
    const agents = { total: this.fleet.hosts.size, matching: 0, accepting: 0 };
    const { possible, role } = shape;
    const need = shape.need.with(PORTS, shape.ports);
    let best: { host: Host; room: Vector; nearness: number } | undefined;
    for (const host of this.fleet.membersOf(shape.group)) {
      if (!shape.allows(host)) continue;
      agents.matching++;
      if (!host.accepting) continue;
      agents.accepting++;
      if (possible && !(host.whole.fits(role, need) && shape.permits(host))) continue;
      const room = (possible ? host.stock : host.whole).available(role);
      let nearness = 0;
      for (let i = 0; i < need.length; i++) if (at(need, i) > 0) nearness += Math.min(1, at(room, i) / at(need, i));
      if (!best || nearness > best.nearness) best = { host, room, nearness };
    }
    const census = { agents, closest: best && { agent: best.host.id, lacks: this.shortfalls(shape, best.room) } };
    this.censuses.set(shape, census);
    return census;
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
