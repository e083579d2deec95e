import { type Scalars, totalScalars } from "../../protocol/resources.ts";
import { FairDivision, type Usage } from "./fair-division.ts";
import type { BuildKind, Scenario, ScenarioHost } from "./scenario.ts";

/** In milliseconds. A preempted build's wait includes all its spells in the queue. */
export interface Waits {
  readonly builds: number;
  readonly p50: number;
  readonly p95: number;
  readonly max: number;
}

export interface Outcome {
  readonly hosts: number;
  readonly waits: Waits;
  readonly teams: readonly (Waits & { readonly name: string; readonly teams: number })[];
  /** Builds that no host or limit could ever take. They are left out of every other figure. */
  readonly unrunnable: number;
  /** From the first submission to the last ending. */
  readonly spanMs: number;
  /** Of the busiest resource, over the span, 0 to 1. Work lost to preemption does not count. */
  readonly utilisation: number;
  /** While builds waited, the mean part of the resources in use that a fair division would give to others, 0 to 1. */
  readonly distanceFromFair: number;
  /** Of the builds that use an image or a cache, the part that found all of them on the host. */
  readonly warmStarts: number | null;
  readonly preemptions: number;
  /** How many builds were waiting, at even steps from the first submission on. */
  readonly queue: { readonly stepMs: number; readonly lengths: readonly number[] };
}

/** The span is not known beforehand, so the step doubles whenever there are this many samples. */
const MOST_SAMPLES = 1024;

export function summariseWaits(waits: readonly number[]): Waits {
  const sorted = Float64Array.from(waits).sort();
  const percentile = (part: number) => sorted[Math.ceil(part * sorted.length) - 1] ?? 0;
  return { builds: sorted.length, p50: percentile(0.5), p95: percentile(0.95), max: percentile(1) };
}

function addTo(sum: Record<string, number>, scalars: Scalars, times: number): void {
  for (const [resource, units] of Object.entries(scalars)) sum[resource] = (sum[resource] ?? 0) + units * times;
}

/** Watches a simulation and works out its outcome. */
export class Measurements {
  unrunnable = 0;
  private readonly total: Scalars;
  private readonly teams: ReadonlyMap<string, Usage & { readonly waits: number[] }>;
  private readonly division: FairDivision;
  private readonly work: Record<string, number> = {};
  private readonly starts = { warm: 0, cold: 0, preempted: 0 };
  private readonly begunAt: number;
  private endedAt: number;
  private queued = 0;
  private stepMs = 1;
  private samples: { queued: number; distance: number }[] = [];

  constructor(
    private readonly scenario: Scenario,
    private readonly hosts: readonly ScenarioHost[],
  ) {
    this.total = totalScalars(hosts.flatMap(({ pools }) => pools));
    this.teams = new Map(scenario.teams.map(({ name }) => [name, { held: {}, wanted: {}, waits: [] }]));
    this.division = new FairDivision(scenario, this.total, this.teams);
    this.begunAt = scenario.builds[0]?.submittedAt ?? 0;
    this.endedAt = this.begunAt;
  }

  /** Call before anything happens at `now`. */
  advanceTo(now: number): void {
    let sample: { queued: number; distance: number } | undefined;
    while (this.begunAt + this.samples.length * this.stepMs < now) {
      sample ??= { queued: this.queued, distance: this.queued > 0 ? this.division.distance() : 0 };
      if (this.samples.push(sample) < MOST_SAMPLES) continue;
      this.samples = this.samples.filter((_, i) => i % 2 === 0);
      this.stepMs *= 2;
    }
  }

  submitted(kind: BuildKind): void {
    this.queued++;
    this.count(kind, "wanted", 1);
  }

  started(kind: BuildKind, warm: boolean): void {
    this.queued--;
    this.count(kind, "held", 1);
    if (kind.warm.length > 0) this.starts[warm ? "warm" : "cold"]++;
  }

  preempted(kind: BuildKind): void {
    this.queued++;
    this.starts.preempted++;
    this.count(kind, "held", -1);
  }

  finished(kind: BuildKind, waitedMs: number, ranMs: number, now: number): void {
    this.count(kind, "held", -1);
    this.count(kind, "wanted", -1);
    this.teams.get(kind.team)?.waits.push(waitedMs);
    addTo(this.work, kind.scalars, ranMs);
    this.endedAt = now;
  }

  outcome(): Outcome {
    const groups = new Map<string, number[][]>();
    for (const { name, group } of this.scenario.teams) {
      groups.set(group, [...(groups.get(group) ?? []), this.teams.get(name)?.waits ?? []]);
    }
    const spanMs = this.endedAt - this.begunAt;
    const used = Object.entries(this.total).map(([name, units]) => (this.work[name] ?? 0) / (units * (spanMs || 1)));
    const contended = this.samples.filter(({ queued }) => queued > 0);
    const { warm, cold, preempted } = this.starts;
    return {
      hosts: this.hosts.length,
      waits: summariseWaits([...groups.values()].flat(2)),
      teams: [...groups].map(([name, waits]) => ({ name, teams: waits.length, ...summariseWaits(waits.flat()) })),
      unrunnable: this.unrunnable,
      spanMs,
      utilisation: Math.max(0, ...used),
      distanceFromFair: contended.reduce((sum, { distance }) => sum + distance, 0) / (contended.length || 1),
      warmStarts: warm + cold > 0 ? warm / (warm + cold) : null,
      preemptions: preempted,
      queue: { stepMs: this.stepMs, lengths: this.samples.map(({ queued }) => queued) },
    };
  }

  private count({ team, scalars }: BuildKind, what: keyof Usage, sign: 1 | -1): void {
    addTo(this.teams.get(team)?.[what] ?? {}, scalars, sign);
  }
}
