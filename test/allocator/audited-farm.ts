import assert from "node:assert/strict";
import {
  Allocator,
  type AllocatorOptions,
  carve,
  type LimitReport,
  type Offer,
  type Request,
} from "../../allocator/index.ts";
import { type Pool, sumScalars, totalScalars } from "../../protocol/resources.ts";
import { type Event, type History, TEAMS } from "./events.ts";
import { mayUse, NaiveAllocator, portsOf } from "./naive-allocator.ts";
import { flatten } from "./rig.ts";

export interface Audit {
  readonly options: Partial<AllocatorOptions>;
  /** Answer every offer at once, and insist on the naive allocator's order. Otherwise offers may stay open. */
  readonly inStep: boolean;
  readonly teamName?: (team: number) => string;
}

const present = <T>(value: T | undefined): T => value ?? assert.fail("Something known to exist is missing.");

/** Plays events to the allocator and the naive one, and checks every decision against the naive one's books. */
export class AuditedFarm {
  /** The decisions, in terms that do not depend on the teams' names. */
  readonly trace: string[] = [];
  readonly seen = { launches: 0, holds: 0, limitHolds: 0, backfills: 0, preemptions: 0, rescinds: 0 };
  private readonly allocator: Allocator;
  private readonly naive: NaiveAllocator;
  private readonly requests = new Map<string, Request>();
  private readonly openOffers = new Map<number, Offer>();
  private readonly stopping = new Set<string>();
  private now = 0;

  constructor(
    history: History,
    private readonly audit: Audit,
  ) {
    this.allocator = new Allocator({ ...audit.options, counterReset: history.counterReset });
    this.naive = new NaiveAllocator(history.counterReset);
    for (let team = 0; team < TEAMS; team++) {
      this.apply({ kind: "setTeam", team, role: "*", weight: 1, limit: undefined });
      for (const demand of ["stated", "unstated"] as const) {
        const id = `${demand} ${this.name(team)}`;
        this.allocator.addFramework({ id, team: this.name(team), demand });
        this.naive.addFramework(id, this.name(team), demand === "stated");
      }
      this.apply({ kind: "listen", team, listening: false });
    }
    for (const agent of history.agents) this.apply(agent);
    for (const { event, quiet } of history.steps) {
      this.apply(event);
      if (!quiet) this.round();
    }
    this.round();
  }

  private name(team: number): string {
    return this.audit.teamName?.(team) ?? `team-${team}`;
  }

  private framework(id: string) {
    return present(this.naive.frameworks.get(id));
  }

  private apply(event: Event): void {
    const { allocator, naive } = this;
    const both = [allocator, naive];
    const choose = <T>(items: T[], pick: number) => items.slice(pick % items.length).slice(0, 1);
    switch (event.kind) {
      case "submit":
        for (let i = 0; i < event.count; i++) {
          const order = this.requests.size;
          const request = { ...event.need, id: `r${order}`, order, queuedAt: this.now };
          this.requests.set(request.id, request);
          this.enqueue(`stated ${this.name(event.team)}`, request);
        }
        return;
      case "finish": {
        const tasks = [...naive.agents.values()].flatMap((agent) => [...agent.tasks.keys()]);
        const running = tasks.filter((id) => !id.startsWith("offer"));
        for (const id of choose(this.stopping.size > 0 ? [...this.stopping] : running, event.pick)) this.finish(id);
        return;
      }
      case "withdraw":
        for (const { id } of choose(
          [...naive.frameworks.values()].flatMap(({ queue }) => queue),
          event.pick,
        )) {
          for (const each of both) each.withdraw(id);
        }
        return;
      case "wait":
        this.now += event.ms;
        return;
      case "answer":
        for (const offer of choose([...this.openOffers.values()], event.pick)) {
          this.answer(offer, event.launch ? carve(offer.pools, { cpus: 500, mem: 256 }, 1) : undefined, event.filterMs);
        }
        return;
      case "listen": {
        const id = `unstated ${this.name(event.team)}`;
        if (event.listening) allocator.revive(id);
        else allocator.suppress(id);
        naive.setSuppressed(this.framework(id), !event.listening);
        return;
      }
      case "addAgent": {
        const { id, pools, os, dind } = event;
        for (const each of both) each.addAgent({ id, pools, attributes: { os }, capabilities: dind ? ["dind"] : [] });
        return;
      }
      case "removeAgent":
        for (const id of naive.agents.get(event.id)?.tasks.keys() ?? []) this.stopping.delete(id);
        for (const each of both) each.removeAgent(event.id);
        return;
      case "setAccepting":
        allocator.setAccepting(event.id, event.accepting);
        Object.assign(naive.agents.get(event.id) ?? {}, { accepting: event.accepting });
        return;
      case "setWarm":
        allocator.setWarm(event.id, event.warm);
        return;
      case "setTeam":
        for (const each of both) each.setTeam({ ...event, name: this.name(event.team) });
        return;
      case "setRole":
        for (const each of both) each.setRole({ ...event, name: event.role });
    }
  }

  private enqueue(framework: string, request: Request): void {
    this.allocator.enqueue(framework, request);
    this.naive.enqueue(this.framework(framework), request);
  }

  private finish(id: string): void {
    const owner = present([...this.naive.frameworks.values()].find(({ tasks }) => tasks.has(id)));
    assert(this.allocator.release(id));
    this.naive.release(id);
    if (this.stopping.delete(id)) this.enqueue(owner.id, { ...present(this.requests.get(id)), queuedAt: this.now });
  }

  private answer(offer: Offer, pools: readonly Pool[] | undefined, filterMs: number): void {
    const id = offer.request ?? `task${offer.id}`;
    this.openOffers.delete(offer.id);
    this.naive.release(`offer${offer.id}`);
    const accepted = this.allocator.accept(offer.id, pools ? [{ id, pools }] : [], this.now, filterMs);
    if (accepted && pools) this.naive.launch(this.framework(offer.framework), id, offer.agent, pools);
  }

  private round(): void {
    for (let decisions = 0; ; decisions++) {
      assert(decisions < 2000, "The round does not end.");
      const decision = this.allocator.next(this.now);
      if (!decision) break;
      if (decision.kind === "offer") {
        this.checkOffer(decision.offer);
      } else if (decision.kind === "rescind") {
        this.seen.rescinds++;
        this.trace.push(`rescind ${decision.offer.id}`);
        this.openOffers.delete(decision.offer.id);
        this.naive.release(`offer${decision.offer.id}`);
      } else {
        this.seen.preemptions++;
        this.trace.push(`preempt ${decision.tasks}`);
        for (const id of decision.tasks) {
          assert(this.requests.get(id)?.preemptible && !this.stopping.has(id), `${id} may not be preempted.`);
          assert(this.naive.agents.get(decision.agent)?.tasks.has(id));
          this.stopping.add(id);
        }
      }
    }
    this.checkBooks();
    this.checkNothingWaitsNeedlessly();
    assert((this.allocator.nextWakeAt() ?? Number.POSITIVE_INFINITY) > this.now, "It asks to be woken in the past.");
  }

  private checkOffer(offer: Offer): void {
    const { naive } = this;
    const framework = this.framework(offer.framework);
    const agent = present(naive.agents.get(offer.agent));
    const request = framework.queue.find(({ id }) => id === offer.request);
    this.trace.push(JSON.stringify({ ...offer, framework: [...naive.frameworks.keys()].indexOf(offer.framework) }));

    if (this.audit.inStep) {
      const expected = naive.next();
      assert.deepEqual([offer.framework, offer.request], [expected?.framework.id, expected?.request?.id]);
    }
    assert(!framework.suppressed && naive.canLaunch(framework, request, agent), "The offer breaks a rule.");
    assert(naive.withinLimits(framework, totalScalars(offer.pools)), "The offer breaks a limit.");
    this.checkPools(offer, naive.roleOf(framework));
    const hold = this.allocator.agent(offer.agent)?.hold;
    if (hold) {
      this.seen.backfills++;
      assert(this.now + (request?.timeoutMs ?? Number.POSITIVE_INFINITY) <= hold.until, "It would outlast the hold.");
    }

    naive.countOffer(framework);
    if (request) {
      this.seen.launches++;
      assert.deepEqual(totalScalars(offer.pools), request.scalars);
      assert.equal(portsOf(offer.pools).length, request.ports ?? 0);
    }
    if (request || this.audit.inStep) {
      this.answer(offer, offer.pools, 0);
    } else {
      this.openOffers.set(offer.id, offer);
      naive.launch(framework, `offer${offer.id}`, offer.agent, offer.pools);
    }
  }

  /** Nothing is given twice, beyond what the agent has, or from another role's reservation. */
  private checkPools(offer: Offer, role: string): void {
    const { settings, tasks } = present(this.naive.agents.get(offer.agent));
    const taken = [...tasks.values()].flat();
    for (const pool of offer.pools) {
      assert(mayUse(role, pool), `${role} may not use what is reserved for ${pool.role}.`);
      const same = (pools: readonly Pool[]) => pools.filter((other) => other.role === pool.role);
      for (const name of Object.keys(pool.scalars)) {
        const units = (pools: readonly Pool[]) => totalScalars(pools)[name] ?? 0;
        assert(units(same([...taken, pool])) <= units(same(settings.pools)), `Too much ${name} of ${pool.role}.`);
        assert(units([...taken, ...offer.pools]) <= units(settings.pools), `Too much ${name}.`);
      }
      for (const port of portsOf([pool])) {
        assert(portsOf(same(settings.pools)).includes(port) && !portsOf(taken).includes(port), `Port ${port}.`);
      }
    }
  }

  private checkBooks(): void {
    const { allocator, naive } = this;
    for (const [id, { settings, tasks }] of naive.agents) {
      const { total, used, offered } = present(allocator.agent(id));
      assert.deepEqual(total, totalScalars(settings.pools));
      assert.deepEqual(sumScalars([used, offered]), totalScalars([...tasks.values()].flat()));
    }
    for (const node of flatten(allocator.shares())) {
      const framework = node.kind === "framework" ? this.framework(node.name) : undefined;
      const own = [...(framework?.tasks.values() ?? [])].map(({ pools }) => totalScalars(pools));
      assert.deepEqual(node.held, sumScalars([...own, ...node.children.map((child) => child.held)]));
      if (framework) assert.equal(node.queued, framework.queue.length);
    }
  }

  /** The room is exactly what another request needs, which has waited long enough. */
  private checkKeptRoom(request: Request, { resource, limit, held, needed, keptForAnother }: LimitReport): void {
    this.seen.limitHolds++;
    assert(held + keptForAnother + needed > limit);
    const since = this.now - present(this.audit.options.holdAfterMs);
    const others = [...this.naive.frameworks.values()]
      .flatMap(({ queue }) => queue)
      .filter((other) => other !== request);
    const isFor = ({ queuedAt, scalars }: Request) => queuedAt <= since && scalars[resource] === keptForAnother;
    assert(others.some(isFor), `${request.id} waits for room that is kept for nobody.`);
  }

  private checkNothingWaitsNeedlessly(): void {
    const { allocator, naive } = this;
    if (this.audit.inStep) assert.equal(naive.next(), undefined);
    const holds = allocator.holds();
    this.seen.holds += holds.length;
    for (const framework of naive.frameworks.values()) {
      for (const request of framework.queue) {
        const { reason, limit } = present(allocator.explain(request.id));
        if (limit && limit.keptForAnother > 0) {
          this.checkKeptRoom(request, limit);
          continue;
        }
        const overLimit = !naive.withinLimits(framework, request.scalars);
        assert.equal(limit !== undefined, overLimit, `${request.id} is explained as ${reason}.`);
        for (const [id, agent] of naive.agents) {
          const hold = holds.find((candidate) => candidate.agent === id && candidate.request !== request.id);
          if (hold && this.now + (request.timeoutMs ?? Number.POSITIVE_INFINITY) > hold.until) continue;
          assert(!naive.canLaunch(framework, request, agent), `${request.id} waits although it fits on ${id}.`);
        }
      }
    }
  }
}
