/**
 * Stops preemptible tasks for a team that has long been below its share.
 *
 * It cannot go round in a cycle. A task is taken only from a team that is above its share, and further above than the
 * waiting team will be once it has launched; and a task launched in room made this way is never preempted itself.
 */
import type { Fleet } from "./fleet.ts";
import type { Holds } from "./holds.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import type { Ledger, Task } from "./ledger.ts";
import { limitingNode } from "./limits.ts";
import type { Shape } from "./shapes.ts";
import { dominantShare, type ShareNode } from "./share-node.ts";
import type { ShareTree } from "./share-tree.ts";
import { add, type Vector } from "./vector.ts";
import type { Decision } from "./vocabulary.ts";

/** Entitlements are fractions, so a team exactly at its share can be off by a rounding error. */
const TOLERANCE = 1e-9;

/** Where a team stands once the tasks it is already losing have gone. */
class Standing {
  held: Vector;
  /** Its share over its entitlement: 1 is fair. */
  ratio = 0;
  readonly preemptible: Task[] = [];

  constructor(
    team: ShareNode,
    private readonly entitlement: number,
    private readonly total: Vector,
  ) {
    this.held = team.held;
    this.ratio = this.ratioWith(team.held);
  }

  ratioWith(held: Vector): number {
    return dominantShare(held, this.total) / this.entitlement;
  }

  lose(amount: Vector): void {
    this.held = add(this.held, amount, -1);
    this.ratio = this.ratioWith(this.held);
  }
}

type Standings = ReadonlyMap<ShareNode, Standing>;

const youngestFirst = (a: Task, b: Task): number => b.startedAt - a.startedAt;

/** The fewest tasks, starting with `first`, whose ending makes room on its host. Their teams must be above `floor`. */
function victimsWith(first: Task, shape: Shape, standings: Standings, floor: number): Task[] | undefined {
  const { host } = first;
  const fitsWithout = (tasks: readonly Task[]) => host.stock.after(tasks).fits(shape.role, shape.need);
  const victims = [first];
  const ratioLeft = ({ framework: { team } }: Task): number => {
    const standing = standings.get(team);
    const lost = victims.filter((victim) => victim.framework.team === team);
    return standing?.ratioWith(lost.reduce((held, { holding }) => add(held, holding.sum, -1), standing.held)) ?? 0;
  };

  const others = host.tasks.filter((task) => task.preemptible && !task.stopping && task !== first);
  while (!fitsWithout(victims)) {
    const next = others.sort((a, b) => ratioLeft(b) - ratioLeft(a) || youngestFirst(a, b)).shift();
    if (!next || ratioLeft(next) <= floor) return undefined;
    victims.push(next);
  }
  return victims.reduceRight((needed, task) => {
    const rest = needed.filter((other) => other !== task);
    return fitsWithout(rest) ? rest : needed;
  }, victims);
}

/** Tries the team furthest above its share first, and its youngest task first. */
function findVictims(lane: Lane, donors: Standing[], standings: Standings, floor: number): Task[] | undefined {
  const { shape, first: ticket } = lane;
  const tried = new Set<Host>();
  for (const donor of donors.sort((a, b) => b.ratio - a.ratio)) {
    if (donor.ratio <= floor) break;
    for (const task of donor.preemptible) {
      const { host } = task;
      const claimable = host.open || ticket.hold?.host === host;
      if (tried.has(host) || !claimable || !shape.permits(host)) continue;
      tried.add(host);
      const victims = host.whole.fits(shape.role, shape.need) && victimsWith(task, shape, standings, floor);
      if (victims && victims.length > 0) return victims;
    }
  }
  return undefined;
}

export class Preemption {
  constructor(
    private readonly fleet: Fleet,
    private readonly tree: ShareTree,
    private readonly ledger: Ledger,
    private readonly holds: Holds,
    private readonly preemptAfterMs: number,
  ) {}

  /** Makes room for at most one request a team. `nextAt` is when the next request will have waited long enough. */
  review(now: number): { decisions: Decision[]; nextAt: number } {
    const decisions: Decision[] = [];
    let nextAt = Number.POSITIVE_INFINITY;
    if (!Number.isFinite(this.preemptAfterMs) || this.ledger.preemptible.size === 0) return { decisions, nextAt };

    const standings = this.standings();
    const claims: { lane: Lane; floor: number }[] = [];
    for (const [team, standing] of standings) {
      const lane = standing.ratio < 1 - TOLERANCE ? this.waitingLane(team) : undefined;
      if (!lane) continue;
      const eligibleAt = lane.first.request.queuedAt + this.preemptAfterMs;
      const ratioAfter = standing.ratioWith(add(standing.held, lane.shape.need));
      if (eligibleAt > now) nextAt = Math.min(nextAt, eligibleAt);
      else claims.push({ lane, floor: Math.max(1, ratioAfter) + TOLERANCE });
    }
    if (claims.length === 0) return { decisions, nextAt };

    const donors = [...standings.values()].filter(({ ratio, preemptible }) => ratio > 1 && preemptible.length > 0);
    for (const donor of donors) donor.preemptible.reverse().sort(youngestFirst);
    // The floor only rises from one claim to the next, so a shape that found no victims once will find none again.
    const hopeless = new Set<Shape>();
    for (const { lane, floor } of claims.sort((a, b) => a.floor - b.floor)) {
      const { shape, first: ticket } = lane;
      const victims = hopeless.has(shape) && !ticket.hold ? undefined : findVictims(lane, donors, standings, floor);
      const host = victims?.[0]?.host;
      if (!victims || !host) {
        hopeless.add(shape);
        continue;
      }
      for (const task of victims) {
        task.stopping = true;
        standings.get(task.framework.team)?.lose(task.holding.sum);
      }
      this.holds.place(host, ticket, "preemption", now, now);
      decisions.push({
        kind: "preempt",
        agent: host.id,
        tasks: victims.map(({ id }) => id),
        request: ticket.id,
      });
    }
    return { decisions, nextAt };
  }

  /** In serving order for the teams that want something. */
  private standings(): Standings {
    const entitlements = this.tree.entitlements();
    const standings = new Map<ShareNode, Standing>();
    const standingOf = (team: ShareNode): Standing => {
      const standing = standings.get(team) ?? new Standing(team, entitlements.get(team) ?? 1, this.fleet.total);
      standings.set(team, standing);
      return standing;
    };
    for (const { team } of this.tree.wanting(-1n)) standingOf(team);
    for (const task of this.ledger.preemptible) {
      if (task.stopping) standingOf(task.framework.team).lose(task.holding.sum);
      else standingOf(task.framework.team).preemptible.push(task);
    }
    return standings;
  }

  /** The team's next request that lacks only room, unless room is already being made for the team. */
  private waitingLane(team: ShareNode): Lane | undefined {
    const makingRoom = ({ hold }: Host) => hold?.cause === "preemption" && hold.ticket.framework.team === team;
    if (this.fleet.held.some(makingRoom)) return undefined;
    let longest: Lane | undefined;
    for (const { framework } of team.activeChildren) {
      if (!framework || framework.suppressed) continue;
      const lane = framework.firstLane((lane) => lane.shape.stuck && lane.shape.possible && !limitingNode(lane));
      if (lane && (!longest || lane.first.request.queuedAt < longest.first.request.queuedAt)) longest = lane;
    }
    return longest;
  }
}
