import type { Scalars } from "../protocol/resources.ts";
import { Explainer } from "./explanation.ts";
import { Frameworks } from "./frameworks.ts";
import { reportHold } from "./holds.ts";
import type { Host } from "./host.ts";
import { reportLimit } from "./limits.ts";
import { completeOptions } from "./options.ts";
import { assemble, type Parts } from "./parts.ts";
import { subtractPools } from "./pools.ts";
import { reportAgent, reportFarm, reportShares } from "./reports.ts";
import { Round } from "./round.ts";
import type {
  AgentReport,
  AgentSettings,
  AllocatorOptions,
  Decision,
  Explanation,
  FarmReport,
  FrameworkSettings,
  HoldReport,
  Launch,
  LimitReport,
  Offer,
  Request,
  RoleSettings,
  RunningTask,
  ShareReport,
  TeamSettings,
} from "./vocabulary.ts";

function existing<T>(things: ReadonlyMap<string, T>, kind: string, id: string): T {
  const thing = things.get(id);
  if (!thing) throw new Error(`The allocator has no ${kind} ${id}.`);
  return thing;
}

/**
 * Decides who is offered what. Tell it what has changed, then call `next` until it returns nothing, and again at
 * `nextWakeAt`. Removing or changing something it does not know is harmless; building on such a thing throws.
 */
export class Allocator {
  private readonly parts: Parts;
  private readonly round: Round;
  private readonly frameworks: Frameworks;
  private readonly explainer: Explainer;

  constructor(overrides: Partial<AllocatorOptions> = {}) {
    const options = completeOptions(overrides);
    this.parts = assemble(options);
    this.round = new Round(this.parts, options);
    this.frameworks = new Frameworks(this.parts, this.round);
    this.explainer = new Explainer(this.parts.fleet, this.parts.tree);
  }

  setRole(role: RoleSettings): void {
    this.reconfigure(() => this.parts.tenants.setRole(role));
  }

  /** Teams in the role stay in it; it goes back to weight 1 and no limit. */
  removeRole(name: string): void {
    this.reconfigure(() => this.parts.tenants.removeRole(name));
  }

  /** A team that changes role takes what it holds along. */
  setTeam(settings: TeamSettings): void {
    this.reconfigure(() => {
      const { children } = this.parts.tenants.setTeam(settings);
      for (const { framework } of children) if (framework) this.frameworks.followRole(framework);
    });
  }

  /** Removes its frameworks too. */
  removeTeam(name: string): void {
    const team = this.parts.tenants.teams.get(name);
    if (!team) return;
    for (const node of team.children) this.removeFramework(node.name);
    this.reconfigure(() => this.parts.tenants.removeTeam(team));
  }

  /**
   * A new agent accepts work. A known one keeps its tasks, warm keys and whether it accepts. Its offers are rescinded,
   * and the filters on it end if its attributes or capabilities have changed.
   */
  addAgent(settings: AgentSettings): void {
    const { fleet, tree, filters } = this.parts;
    const known = fleet.hosts.get(settings.id);
    this.rescindOffersOn(known);
    if (known && !known.resembles(settings)) {
      for (const framework of this.frameworks.byId.values()) filters.lift(framework, known);
    }
    this.reconfigure(() => fleet.put(settings));
    tree.setTotal(fleet.total);
  }

  /** Releases its tasks and rescinds its offers. */
  removeAgent(id: string): void {
    const { fleet, ledger, tree } = this.parts;
    const host = fleet.hosts.get(id);
    if (!host) return;
    this.setAccepting(id, false);
    for (const task of host.tasks) ledger.end(task);
    fleet.delete(host);
    tree.setTotal(fleet.total);
    this.round.trigger();
  }

  /** An agent that does not accept gets no new work. Its size and its tasks still count toward shares. */
  setAccepting(id: string, accepting: boolean): void {
    const { fleet, holds } = this.parts;
    const host = fleet.hosts.get(id);
    if (!host || host.accepting === accepting) return;
    this.rescindOffersOn(host);
    holds.end(host.hold);
    fleet.setAccepting(host, accepting);
    this.round.trigger();
  }

  /** Replaces the keys, such as `image:node:22`, that requests' `warm` keys are matched against. */
  setWarm(id: string, keys: Iterable<string>): void {
    const host = this.parts.fleet.hosts.get(id);
    if (host) this.parts.fleet.warm.set(host, keys);
  }

  /** Does nothing if the id is known. With stated demand it joins and leaves the order by itself, with its work. */
  addFramework({ id, team, demand }: FrameworkSettings): void {
    if (this.frameworks.byId.has(id)) return;
    this.frameworks.add(id, existing(this.parts.tenants.teams, "team", team), demand === "stated");
  }

  /** Drops its offers, requests and tasks. */
  removeFramework(id: string): void {
    const framework = this.frameworks.byId.get(id);
    if (framework) this.frameworks.remove(framework);
  }

  enqueue(framework: string, request: Request): void {
    this.parts.queues.enqueue(existing(this.frameworks.byId, "framework", framework), request);
    this.round.trigger();
  }

  /** Also voids the request's open offer and ends its hold. False if it was not queued. */
  withdraw(request: string): boolean {
    const ticket = this.parts.queues.tickets.get(request);
    if (ticket) this.frameworks.withdraw(ticket);
    return ticket !== undefined;
  }

  /** Stops offers to a framework until it revives. */
  suppress(id: string): void {
    const framework = this.frameworks.byId.get(id);
    if (framework) this.frameworks.setSuppressed(framework, true);
  }

  /** Undoes `suppress` and clears the framework's filters. */
  revive(id: string): void {
    const framework = this.frameworks.byId.get(id);
    if (!framework) return;
    this.parts.filters.clear(framework);
    this.frameworks.setSuppressed(framework, false);
  }

  /** The next decision. Answer an offer for a request before asking again, so that the order reflects the launch. */
  next(now: number): Decision | undefined {
    return this.round.next(now);
  }

  /** When `next` may have something new to do although nothing has changed. Ask once it has returned nothing. */
  nextWakeAt(): number | undefined {
    const { wakeAt } = this.round;
    return Number.isFinite(wakeAt) ? wakeAt : undefined;
  }

  /**
   * Launches tasks on an offer and declines the rest of it for `filterMs`. False if the offer is no longer open.
   * Throws, having changed nothing, if the tasks do not fit in the offer or an id is in use.
   */
  accept(offer: number, launches: readonly Launch[], now: number, filterMs = 0): boolean {
    const { ledger, filters } = this.parts;
    const open = ledger.offers.get(offer);
    if (!open) return false;
    if (launches.length > 0) ledger.convert(open, launches, now);
    else ledger.revoke(open);
    filters.endSilence(open.framework);
    open.framework.interrupted = Number.POSITIVE_INFINITY;
    if (filterMs > 0) {
      const used = launches.flatMap(({ pools }) => pools);
      const refused = subtractPools(open.offer.pools, used);
      if (refused.length > 0) filters.add(open.framework, open.host, refused, now + filterMs);
    }
    this.round.trigger();
    return true;
  }

  /**
   * Makes one offer, to be answered at once, of several that a framework without stated demand has of one agent.
   * Undefined, having changed nothing, unless they are all open and are such offers.
   */
  combine(offers: readonly number[]): Offer | undefined {
    const opens = [...new Set(offers)].flatMap((id) => this.parts.ledger.offers.get(id) ?? []);
    return opens.length === offers.length ? this.round.combine(opens)?.offer : undefined;
  }

  /** False if the offer is no longer open. Without a filter, the same offer can be made again at once. */
  decline(offer: number, now: number, filterMs = 0): boolean {
    return this.accept(offer, [], now, filterMs);
  }

  /** Records a task that is already running, whether or not it fits. */
  restore({ id, pools, startedAt, timeoutMs, preemptible = false, ...where }: RunningTask): void {
    const { fleet, ledger } = this.parts;
    const framework = existing(this.frameworks.byId, "framework", where.framework);
    const host = existing(fleet.hosts, "agent", where.agent);
    ledger.checkNew(id);
    this.rescindOffersOn(host);
    this.reconfigure(() => {
      const holding = fleet.names.holding(pools);
      const endsBy = startedAt + (timeoutMs ?? Number.POSITIVE_INFINITY);
      ledger.start({ id, framework, host, holding, startedAt, endsBy, preemptible, stopping: false });
    });
  }

  /** False if the task was not held. */
  release(id: string): boolean {
    const task = this.parts.ledger.tasks.get(id);
    if (!task) return false;
    this.parts.ledger.end(task);
    this.round.trigger();
    return true;
  }

  /** Undefined unless the request is waiting. */
  explain(request: string): Explanation | undefined {
    const ticket = this.parts.queues.tickets.get(request);
    return ticket?.lane && this.explainer.explain(ticket, ticket.lane.shape);
  }

  /** The limit, on the team or a role above it, that the need would break even if nothing else were running. */
  neverFits(team: string, scalars: Scalars): LimitReport | undefined {
    const { tenants, fleet } = this.parts;
    const node = tenants.teams.get(team);
    return node && reportLimit(node, fleet.names.need(scalars, 0), fleet.names);
  }

  /** The top-level roles, each with its subtree. */
  shares(): ShareReport[] {
    return reportShares(this.parts.tree, this.parts.fleet);
  }

  agent(id: string): AgentReport | undefined {
    const host = this.parts.fleet.hosts.get(id);
    return host && reportAgent(host, this.parts.fleet.names);
  }

  farm(): FarmReport {
    return reportFarm(this.parts);
  }

  holds(): HoldReport[] {
    return this.parts.holds.all().map(reportHold);
  }

  /** Makes a change that may lift a limit, name a new resource or reserve for a new role. */
  private reconfigure(change: () => void): void {
    const { fleet, shapes, vacancies } = this.parts;
    const { names, reservedRoleCount } = fleet;
    const resourceCount = names.size;
    change();
    if (names.size !== resourceCount) for (const shape of shapes.all()) shape.rereadNeed();
    if (fleet.reservedRoleCount !== reservedRoleCount) {
      for (const framework of this.frameworks.byId.values()) this.frameworks.followRole(framework);
    }
    vacancies.wakeSated();
    this.round.trigger();
  }

  private rescindOffersOn(host: Host | undefined): void {
    for (const open of host?.offers ?? []) this.round.rescind(open, "agent_unavailable");
  }
}
