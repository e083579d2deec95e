// The allocator alone, on a large farm.
import { Allocator } from "../allocator/index.ts";
import { NaiveAllocator } from "../test/allocator/naive-allocator.ts";
import { BenchFarm } from "./allocator-farm.ts";
import { collectGarbage, median, ms, report, round } from "./report.ts";

const AGENTS = 10_000;
const FRAMEWORKS = 1000;
const OFFERS = 10_000;
const QUEUED = 100_000;
/** The first two are slowed by the compiler, so fewer would make the median one of the worst of the rest. */
const REPEATS = 11;
/** The naive allocator only gets slower as the farm fills, so scaling up its first offers flatters it. */
const NAIVE_OFFERS = 50;

/** Elapsed time, or the process's CPU time if that is less, as it is when other programs keep the machine busy. */
function timed(work: () => void): number {
  const [wall, cpu] = [performance.now(), process.cpuUsage()];
  work();
  const { user, system } = process.cpuUsage(cpu);
  return Math.min(performance.now() - wall, (user + system) / 1000);
}

function allocatorFor(farm: BenchFarm, demand: "stated" | "unstated"): Allocator {
  const allocator = new Allocator();
  for (const role of farm.roles) allocator.setRole(role);
  for (const agent of farm.agents) {
    allocator.addAgent(agent);
    allocator.setWarm(agent.id, agent.warm);
  }
  for (const team of farm.teams) {
    allocator.setTeam(demand === "stated" ? team : { ...team, limit: undefined });
    allocator.addFramework({ id: team.name, team: team.name, demand });
  }
  return allocator;
}

/** Milliseconds for the first 10,000 offers on an empty farm, each accepted whole before the next is made. */
function offers(demand: "stated" | "unstated"): number {
  const farm = new BenchFarm(AGENTS, FRAMEWORKS);
  const allocator = allocatorFor(farm, demand);
  for (let i = 0; demand === "stated" && i < 2 * OFFERS; i++) {
    allocator.enqueue(`team-${i % FRAMEWORKS}`, farm.request(i % FRAMEWORKS, 0));
  }
  // The garbage of setting up, and of the run before, is not this round's work.
  collectGarbage();
  return timed(() => {
    for (let i = 0; i < OFFERS; i++) {
      const decision = allocator.next(0);
      if (decision?.kind !== "offer") throw new Error(`Only ${i} offers were made.`);
      const { id, request = `task-${id}`, pools } = decision.offer;
      allocator.accept(id, [{ id: request, pools }], 0);
    }
  });
}

function naiveOffers(): number {
  const farm = new BenchFarm(AGENTS, FRAMEWORKS);
  const naive = new NaiveAllocator();
  for (const role of farm.roles) naive.setRole(role);
  for (const agent of farm.agents) naive.addAgent(agent);
  for (const team of farm.teams) {
    naive.setTeam(team);
    naive.addFramework(team.name, team.name, true);
  }
  for (const [team, framework] of [...naive.frameworks.values()].entries()) {
    for (let i = 0; i < (2 * OFFERS) / FRAMEWORKS; i++) naive.enqueue(framework, farm.request(team, 0));
  }
  const took = timed(() => {
    for (let i = 0; i < NAIVE_OFFERS; i++) {
      const next = naive.next();
      if (!next?.request) throw new Error(`Only ${i} offers were made.`);
      naive.countOffer(next.framework);
      const pools = [{ role: "*", scalars: next.request.scalars, ports: [] }];
      naive.launch(next.framework, next.request.id, next.agent.settings.id, pools);
    }
  });
  return (took * OFFERS) / NAIVE_OFFERS;
}

/** A full farm whose queue has waited long enough for holds and preemption. Its clock runs with the work it does. */
class FullFarm {
  private readonly farm: BenchFarm;
  private readonly allocator: Allocator;
  private readonly running: string[] = [];
  /** The teams whose queues have been drawn on since the last refill. */
  private readonly served: string[] = [];
  private now = 3_600_000;

  constructor(private readonly scale: number) {
    this.farm = new BenchFarm(AGENTS * scale, FRAMEWORKS * scale);
    this.allocator = allocatorFor(this.farm, "stated");
    for (let i = 0; i < QUEUED * scale; i++) this.served.push(`team-${i % (FRAMEWORKS * scale)}`);
    while (this.served.length > 0) {
      this.refill();
      this.round();
    }
  }

  /** Mean microseconds from a task's release to the end of the round. */
  freeSlots(): number {
    const count = 2000 * this.scale;
    let took = 0;
    for (let done = 0; done < 20_000; done += count) {
      const picks = Array.from({ length: count }, () => this.farm.below(2 ** 30));
      const from = this.now - performance.now();
      took += timed(() => {
        for (const pick of picks) {
          this.now = from + performance.now();
          this.freeSlot(pick);
        }
      });
      this.refill();
      this.round();
    }
    return (1000 * took) / 20_000;
  }

  /** Mean microseconds of a round after a change that lets nothing start. */
  idleRounds(): number {
    const count = 100_000;
    const role = { name: "unused", weight: 1 };
    const took = timed(() => {
      for (let i = 0; i < count; i++) {
        this.allocator.setRole(role);
        this.round();
      }
    });
    return (1000 * took) / count;
  }

  /** Mean microseconds to say why 1,000 queued builds wait, just after a slot has changed hands. */
  explainPages(): number {
    const pages = 20;
    const teams = FRAMEWORKS * this.scale;
    const page = Array.from({ length: 1000 }, (_, i) => ({ team: i % teams, ...this.farm.request(i % teams, 0) }));
    for (const request of page) this.allocator.enqueue(`team-${request.team}`, request);
    const took = timed(() => {
      for (let i = 0; i < pages; i++) {
        this.freeSlot(this.farm.below(2 ** 30));
        for (const { id } of page) this.allocator.explain(id);
      }
    });
    for (const { id } of page) this.allocator.withdraw(id);
    return (1000 * took) / pages;
  }

  private freeSlot(pick: number): void {
    const position = pick % this.running.length;
    const task = this.running[position] ?? "";
    this.running[position] = this.running.at(-1) ?? "";
    this.running.pop();
    // A task that was preempted has gone already.
    if (this.allocator.release(task)) this.round();
    else this.freeSlot(pick);
  }

  private round(): void {
    const { allocator, now } = this;
    for (let decision = allocator.next(now); decision; decision = allocator.next(now)) {
      if (decision.kind === "preempt") for (const task of decision.tasks) allocator.release(task);
      if (decision.kind !== "offer") continue;
      const { id, request = "", pools, framework } = decision.offer;
      allocator.accept(id, [{ id: request, pools }], now);
      this.running.push(request);
      this.served.push(framework);
    }
  }

  private refill(): void {
    for (const team of this.served.splice(0)) {
      const request = this.farm.request(Number(team.slice("team-".length)), 0);
      this.allocator.enqueue(team, request);
    }
  }
}

const repeated = <T>(measure: () => T): T[] => Array.from({ length: REPEATS }, measure);

function reportOffers(): void {
  const stated = repeated(() => offers("stated"));
  const whole = median(repeated(() => offers("unstated")));
  const naive = naiveOffers();
  const work = "allocator: 10,000 offers over 10,000 agents and 1,000 frameworks";
  report(
    {
      work: `${work}, every policy on`,
      figure: `${ms(median(stated))}; ${ms(stated[0])} in a new process`,
      baseline: `the tests' naive allocator, scaled up from ${NAIVE_OFFERS} offers: ${ms(naive)}`,
      target: "under 100 ms",
      met: median(stated) < 100,
    },
    { work: `${work}, whole agents as Mesos offers them`, figure: ms(whole), target: "under 100 ms", met: whole < 100 },
  );
}

function reportFullFarm(): void {
  const farms = [new FullFarm(1), new FullFarm(0.1)];
  const row = (work: string, measure: (farm: FullFarm) => number) => {
    const turns = repeated(() => farms.map(measure));
    const [full, tenth] = farms.map((_, i) => median(turns.map((turn) => turn[i])));
    const baseline = `${round(tenth)} µs at a tenth of the size`;
    return { work, figure: `${round(full)} µs`, baseline, ratio: full / tenth };
  };
  const freed = row("allocator: one slot frees on a full farm with 100,000 queued", (farm) => farm.freeSlots());
  report({ ...freed, target: "at most 2", met: freed.ratio <= 2 });
  report(row("allocator: a round that can place nothing, on that farm", (farm) => farm.idleRounds()));
  report(row("allocator: why 1,000 of its builds wait", (farm) => farm.explainPages()));
}

reportOffers();
reportFullFarm();
