import { MASTER_DEFAULTS } from "../protocol/options.ts";
import { ANY_ROLE, type Scalars } from "../protocol/resources.ts";
import { Explainer } from "./explanation.ts";
import { Filters } from "./filters.ts";
import { Fleet } from "./fleet.ts";
import { Framework } from "./framework.ts";
import { Holds, reportHold } from "./holds.ts";
import type { Host } from "./host.ts";
import { Ledger } from "./ledger.ts";
import { reportLimit } from "./limits.ts";
import { subtractPools } from "./pools.ts";
import { Queues } from "./queues.ts";
import { reportAgent, reportFarm, reportShares } from "./reports.ts";
import { Round } from "./round.ts";
import { Shapes } from "./shapes.ts";
import { ShareTree } from "./share-tree.ts";
import { Tenants } from "./tenants.ts";
import { Timers } from "./timers.ts";
import { Vacancies } from "./vacancies.ts";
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

const DEFAULT_OPTIONS: AllocatorOptions = {
  counterReset: MASTER_DEFAULTS.counterReset,
  holdAfterMs: MASTER_DEFAULTS.holdAfterMs,
  preemptAfterMs: MASTER_DEFAULTS.preemptAfterMs,
  offerTimeoutMs: MASTER_DEFAULTS.offerTimeoutMs,
  offerGraceMs: 1000,
};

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
  private readonly frameworks = new Map<string, Framework>();
  private readonly fleet = new Fleet();
  private readonly timers = new Timers();
  private readonly shapes = new Shapes(this.fleet);
  private readonly hostHolds = new Holds(this.fleet);
  private readonly tree: ShareTree;
  private readonly tenants: Tenants;
  private readonly queues: Queues;
  private readonly ledger: Ledger;
  private readonly filters: Filters;
  private readonly vacancies: Vacancies;
  private readonly round: Round;
  private readonly explainer: Explainer;

  constructor(overrides: Partial<AllocatorOptions> = {}) {
    const options = { ...DEFAULT_OPTIONS, ...overrides };
    if (!(options.offerTimeoutMs > 0 && options.offerGraceMs > 0)) throw new RangeError("Offers must last a while.");
    const { fleet, timers, shapes, hostHolds: holds } = this;
    this.tree = new ShareTree(options.counterReset);
    this.tenants = new Tenants(this.tree, fleet.names);
    this.queues = new Queues(this.tree, shapes, fleet.warm);
    this.ledger = new Ledger(fleet, this.tree, this.queues, timers);
    this.filters = new Filters(fleet, this.queues, timers);
    this.vacancies = new Vacancies(fleet, this.tree);
    this.explainer = new Explainer(fleet, this.tree);
    const { tree, ledger, filters, vacancies } = this;
    this.round = new Round({ fleet, tree, shapes, ledger, holds, filters, vacancies, timers }, options);
  }

  setRole(role: RoleSettings): void {
    this.reconfigure(() => this.tenants.setRole(role));
  }

  /** Teams in the role stay in it; it goes back to weight 1 and no limit. */
  removeRole(name: string): void {
    this.reconfigure(() => this.tenants.removeRole(name));
  }

  /** A team that changes role takes what it holds along. */
  setTeam(settings: TeamSettings): void {
    this.reconfigure(() => {
      for (const { framework } of this.tenants.setTeam(settings).children) if (framework) this.followRole(framework);
    });
  }

  /** Removes its frameworks too. */
  removeTeam(name: string): void {
    const team = this.tenants.teams.get(name);
    if (!team) return;
    for (const node of team.children) this.removeFramework(node.name);
    this.reconfigure(() => this.tenants.removeTeam(team));
  }

  /** A new agent accepts work. A known one keeps its tasks, warm keys and whether it accepts; its offers are rescinded. */
  addAgent(settings: AgentSettings): void {
    this.rescindOffersOn(this.fleet.hosts.get(settings.id));
    this.reconfigure(() => this.fleet.put(settings));
    this.tree.setTotal(this.fleet.total);
  }

  /** Releases its tasks and rescinds its offers. */
  removeAgent(id: string): void {
    const host = this.fleet.hosts.get(id);
    if (!host) return;
    this.setAccepting(id, false);
    for (const task of host.tasks) this.ledger.end(task);
    this.fleet.delete(host);
    this.tree.setTotal(this.fleet.total);
    this.round.trigger();
  }

  /** An agent that does not accept gets no new work. Its size and its tasks still count toward shares. */
  setAccepting(id: string, accepting: boolean): void {
    const host = this.fleet.hosts.get(id);
    if (!host || host.accepting === accepting) return;
    this.rescindOffersOn(host);
    this.hostHolds.end(host.hold);
    this.fleet.setAccepting(host, accepting);
    this.round.trigger();
  }

  /** Replaces the keys, such as `image:node:22`, that requests' `warm` keys are matched against. */
  setWarm(id: string, keys: Iterable<string>): void {
    const host = this.fleet.hosts.get(id);
    if (host) this.fleet.warm.set(host, keys);
  }

  /** Does nothing if the id is known. With stated demand it joins and leaves the order by itself, with its work. */
  addFramework({ id, team, demand }: FrameworkSettings): void {
    if (this.frameworks.has(id)) return;
    const framework = new Framework(id, existing(this.tenants.teams, "team", team), demand === "stated");
    this.frameworks.set(id, framework);
    if (!framework.statesDemand) this.vacancies.add(framework);
    this.tree.attach(framework.node, framework.team);
    this.followRole(framework);
    this.queues.reconsider(framework);
    this.round.trigger();
  }

  /** Drops its offers, requests and tasks. */
  removeFramework(id: string): void {
    const framework = this.frameworks.get(id);
    if (!framework) return;
    this.filters.clear(framework);
    for (const open of this.ledger.offersTo(framework)) this.ledger.revoke(open);
    for (const ticket of framework.lanes.flatMap((lane) => lane.all())) this.withdraw(ticket.id);
    for (const task of this.ledger.tasksOf(framework)) this.ledger.end(task);
    this.tree.attach(framework.node, undefined);
    this.vacancies.delete(framework);
    this.frameworks.delete(id);
    this.round.trigger();
  }

  enqueue(framework: string, request: Request): void {
    this.queues.enqueue(existing(this.frameworks, "framework", framework), request);
    this.round.trigger();
  }

  /** Also voids the request's open offer and ends its hold. False if it was not queued. */
  withdraw(request: string): boolean {
    const ticket = this.queues.tickets.get(request);
    if (!ticket) return false;
    if (ticket.offer) this.ledger.revoke(ticket.offer);
    this.hostHolds.end(ticket.hold);
    this.queues.withdraw(ticket);
    this.round.trigger();
    return true;
  }

  /** Stops offers to a framework until it revives. */
  suppress(id: string): void {
    const framework = this.frameworks.get(id);
    if (framework) this.setSuppressed(framework, true);
  }

  /** Undoes `suppress` and clears the framework's filters. */
  revive(id: string): void {
    const framework = this.frameworks.get(id);
    if (!framework) return;
    this.filters.clear(framework);
    this.setSuppressed(framework, false);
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
    const open = this.ledger.offers.get(offer);
    if (!open) return false;
    if (launches.length > 0) this.ledger.convert(open, launches, now);
    else this.ledger.revoke(open);
    this.filters.endSilence(open.framework);
    if (filterMs > 0) {
      const used = launches.flatMap(({ pools }) => pools);
      const refused = subtractPools(open.offer.pools, used);
      if (refused.length > 0) this.filters.add(open.framework, open.host, refused, now + filterMs);
    }
    this.round.trigger();
    return true;
  }

  /**
   * Makes one offer, to be answered at once, of several that a framework without stated demand has of one agent.
   * Undefined, having changed nothing, unless they are all open and are such offers.
   */
  combine(offers: readonly number[]): Offer | undefined {
    const opens = [...new Set(offers)].flatMap((id) => this.ledger.offers.get(id) ?? []);
    return opens.length === offers.length ? this.round.combine(opens)?.offer : undefined;
  }

  /** False if the offer is no longer open. Without a filter, the same offer can be made again at once. */
  decline(offer: number, now: number, filterMs = 0): boolean {
    return this.accept(offer, [], now, filterMs);
  }

  /** Records a task that is already running, whether or not it fits. */
  restore({ id, pools, startedAt, timeoutMs, preemptible = false, ...where }: RunningTask): void {
    const framework = existing(this.frameworks, "framework", where.framework);
    const host = existing(this.fleet.hosts, "agent", where.agent);
    this.ledger.checkNew(id);
    this.rescindOffersOn(host);
    this.reconfigure(() => {
      const holding = this.fleet.names.holding(pools);
      const endsBy = startedAt + (timeoutMs ?? Number.POSITIVE_INFINITY);
      this.ledger.start({ id, framework, host, holding, startedAt, endsBy, preemptible, stopping: false });
    });
  }

  /** False if the task was not held. */
  release(id: string): boolean {
    const task = this.ledger.tasks.get(id);
    if (!task) return false;
    this.ledger.end(task);
    this.round.trigger();
    return true;
  }

  /** Undefined unless the request is waiting. */
  explain(request: string): Explanation | undefined {
    const ticket = this.queues.tickets.get(request);
    return ticket?.lane && this.explainer.explain(ticket, ticket.lane.shape);
  }

  /** The limit, on the team or a role above it, that the need would break even if nothing else were running. */
  neverFits(team: string, scalars: Scalars): LimitReport | undefined {
    const node = this.tenants.teams.get(team);
    return node && reportLimit(node, this.fleet.names.need(scalars, 0), this.fleet.names, "ever");
  }

  /** The top-level roles, each with its subtree. */
  shares(): ShareReport[] {
    return reportShares(this.tree, this.fleet);
  }

  agent(id: string): AgentReport | undefined {
    const host = this.fleet.hosts.get(id);
    return host && reportAgent(host, this.fleet.names);
  }

  farm(): FarmReport {
    return reportFarm(this.fleet, this.tree, this.shapes, this.ledger);
  }

  holds(): HoldReport[] {
    return this.hostHolds.all().map(reportHold);
  }

  /** Makes a change that may lift a limit, name a new resource or reserve for a new role. */
  private reconfigure(change: () => void): void {
    const { names, reservedRoleCount } = this.fleet;
    const resourceCount = names.size;
    change();
    if (names.size !== resourceCount) for (const shape of this.shapes.all()) shape.rereadNeed();
    if (this.fleet.reservedRoleCount !== reservedRoleCount) {
      for (const framework of this.frameworks.values()) this.followRole(framework);
    }
    this.vacancies.wakeSated();
    this.round.trigger();
  }

  private followRole(framework: Framework): void {
    const standIn = this.fleet.standIn(framework.team.parent?.name ?? ANY_ROLE);
    if (standIn === framework.standIn) return;
    framework.standIn = standIn;
    for (const open of this.ledger.offersTo(framework)) this.round.rescind(open, "agent_unavailable");
    for (const hold of this.hostHolds.all()) if (hold.ticket.framework === framework) this.hostHolds.end(hold);
    this.queues.reconsider(framework);
  }

  private setSuppressed(framework: Framework, suppressed: boolean): void {
    framework.suppressed = suppressed;
    this.queues.reconsider(framework);
    this.round.trigger();
  }

  private rescindOffersOn(host: Host | undefined): void {
    for (const open of host?.offers ?? []) this.round.rescind(open, "agent_unavailable");
  }
}
