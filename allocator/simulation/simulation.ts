import { type Timer, Timers } from "../timers.ts";
import type { Offer } from "../vocabulary.ts";
import { Measurements, type Outcome } from "./measurements.ts";
import { type Policy, type Route, SETUPS, type Setup } from "./policies.ts";
import type { BuildKind, Scenario, ScenarioBuild } from "./scenario.ts";

interface LiveBuild extends ScenarioBuild {
  readonly id: string;
  readonly order: number;
  readonly route: Route;
  queuedAt: number;
  waitedMs: number;
  ending: Timer | undefined;
}

/** Plays the part of the master and the agents around a real allocator, jumping from one event to the next. */
class Simulation {
  private readonly measurements: Measurements;
  private readonly endings = new Timers();
  private readonly live = new Map<string, LiveBuild>();
  private readonly routes = new Map<BuildKind, Route | undefined>();
  /** Each host's warm keys, the most recently used first. */
  private readonly warmKeys = new Map<string, { readonly keeps: number; keys: readonly string[] }>();

  constructor(
    private readonly scenario: Scenario,
    private readonly setup: Setup,
  ) {
    this.measurements = new Measurements(scenario, setup.hosts);
    for (const host of setup.hosts) {
      setup.allocator.addAgent(host);
      this.warmKeys.set(host.id, { keeps: host.keeps, keys: [] });
    }
  }

  run(): Outcome {
    const { allocator } = this.setup;
    const { builds } = this.scenario;
    const never = Number.POSITIVE_INFINITY;
    for (let order = 0; ; ) {
      const now = Math.min(builds[order]?.submittedAt ?? never, this.endings.nextAt, allocator.nextWakeAt() ?? never);
      if (now === never) return this.measurements.outcome();
      this.measurements.advanceTo(now);
      this.endings.runDue(now);
      for (let build = builds[order]; build && build.submittedAt <= now; build = builds[++order])
        this.submit(build, order);
      for (let decision = allocator.next(now); decision; decision = allocator.next(now)) {
        if (decision.kind === "offer") this.start(decision.offer, now);
        if (decision.kind === "preempt") for (const task of decision.tasks) this.preempt(task, now);
      }
    }
  }

  private submit({ kind, submittedAt, takesMs }: ScenarioBuild, order: number): void {
    if (!this.routes.has(kind)) this.routes.set(kind, this.setup.route(kind));
    const route = this.routes.get(kind);
    if (!route) {
      this.measurements.unrunnable++;
      return;
    }
    const id = String(order);
    const build = {
      kind,
      submittedAt,
      takesMs,
      id,
      order,
      route,
      queuedAt: submittedAt,
      waitedMs: 0,
      ending: undefined,
    };
    this.live.set(id, build);
    this.measurements.submitted(kind);
    this.enqueue(build);
  }

  private enqueue({ id, order, queuedAt, kind, route }: LiveBuild): void {
    const { scalars, constraints, capabilities, timeoutMs, preemptible } = kind;
    const { framework, priority, warm, only } = route;
    const needs = { scalars, constraints, capabilities, timeoutMs, preemptible };
    this.setup.allocator.enqueue(framework, { id, order, queuedAt, priority, warm, only, ...needs });
  }

  private start(offer: Offer, now: number): void {
    const { allocator } = this.setup;
    const build = this.build(offer.request);
    const { id, kind } = build;
    allocator.accept(offer.id, [{ id, pools: offer.pools }], now);
    const warm = this.warmUp(offer.agent, kind.warm);
    const ranMs = Math.min(kind.timeoutMs, build.takesMs + (warm ? 0 : kind.coldStartMs));
    build.waitedMs += now - build.queuedAt;
    this.measurements.started(kind, warm);
    build.ending = this.endings.set(now + ranMs, (endedAt) => {
      allocator.release(id);
      this.live.delete(id);
      this.measurements.finished(kind, build.waitedMs, ranMs, endedAt);
    });
  }

  private preempt(id: string, now: number): void {
    const build = this.build(id);
    this.endings.cancel(build.ending);
    this.setup.allocator.release(id);
    this.measurements.preempted(build.kind);
    build.queuedAt = now;
    this.enqueue(build);
  }

  /** Returns whether the host had all the keys already. */
  private warmUp(host: string, keys: readonly string[]): boolean {
    const kept = this.warmKeys.get(host);
    if (!kept || keys.length === 0) return true;
    const warm = keys.every((key) => kept.keys.includes(key));
    kept.keys = [...new Set([...keys, ...kept.keys])].slice(0, kept.keeps);
    if (!warm) this.setup.allocator.setWarm(host, kept.keys);
    return warm;
  }

  private build(id: string | undefined): LiveBuild {
    const build = this.live.get(id ?? "");
    if (!build) throw new Error(`The allocator named build ${id}, which is not live.`);
    return build;
  }
}

/** Runs every build of the scenario to its end, in virtual time. */
export const simulate = (scenario: Scenario, policy: Policy = "evenkeel"): Outcome =>
  new Simulation(scenario, SETUPS[policy](scenario)).run();
