import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Allocator, FarmReport, ShareReport } from "../../allocator/index.ts";
import { AGENT_STATES } from "../../protocol/agents.ts";
import { hasEnded } from "../../protocol/build-state.ts";
import { isSize, toAmounts } from "../../protocol/resources.ts";
import { MiB } from "../../protocol/units.ts";
import type { Agents } from "../agents/agents.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { Tasks } from "../tasks/tasks.ts";
import { agentsByState, teamsIn } from "./overview.ts";

interface Parts {
  readonly events: FarmEvents;
  readonly allocator: Allocator;
  readonly agents: Agents;
  readonly tasks: Tasks;
}

const WAIT_BUCKETS = [0.01, 0.1, 0.5, 1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600, 14_400];
const ROUND_BUCKETS = [0.00001, 0.00005, 0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1];

const RESOURCE_GAUGES = [
  ["resource_capacity", "What the agents have", "total"],
  ["resource_used", "What tasks hold", "used"],
  ["unmet_demand", "What all that is queued needs", "unmet"],
] as const satisfies readonly (readonly [string, string, keyof FarmReport])[];

const TEAM_GAUGES = [
  ["team_share", "A team's dominant share, 0 to 1", "share"],
  ["team_entitlement", "The part of the farm that a team's weight gives it among the active, 0 to 1", "entitlement"],
  ["team_queued", "A team's queue depth", "queued"],
  ["team_running", "A team's running tasks", "running"],
] as const satisfies readonly (readonly [string, string, keyof ShareReport])[];

/** Prometheus metrics for one term. Only counts and histograms are kept up; gauges are read when they are scraped. */
export class Metrics {
  readonly #parts: Parts;
  readonly #counted = new Registry();

  constructor(parts: Parts) {
    this.#parts = parts;
    const registers = [this.#counted];
    const waits = new Histogram({
      name: "evenkeel_build_wait_seconds",
      help: "From joining the queue to being given to an agent, for each attempt",
      buckets: WAIT_BUCKETS,
      registers,
    });
    const rounds = new Histogram({
      name: "evenkeel_allocation_round_seconds",
      help: "How long each allocation round took",
      buckets: ROUND_BUCKETS,
      registers,
    });
    const ended = new Counter({
      name: "evenkeel_builds_ended_total",
      help: "Builds that have ended",
      labelNames: ["state", "reason"],
      registers,
    });
    parts.events.on("round", (milliseconds) => rounds.observe(milliseconds / 1000));
    parts.events.on("build", ({ state, reason, queuedAt, startedAt }, previous) => {
      if (hasEnded(state)) ended.inc({ state, reason: reason ?? "" });
      else if (previous === "queued" && startedAt !== null) waits.observe(Math.max(0, startedAt - queuedAt) / 1000);
    });
  }

  async scrape(): Promise<string> {
    const { allocator, agents, tasks } = this.#parts;
    const registry = new Registry();
    const gauge = (name: string, help: string, ...labelNames: string[]) =>
      new Gauge({ name: `evenkeel_${name}`, help, labelNames, registers: [registry] });

    const farm = allocator.farm();
    gauge("queue_depth", "Builds and other tasks that are waiting for room").set(farm.queued);
    gauge("tasks_running", "Tasks that hold resources").set(farm.running);

    // An autoscaler must read 0, not find nothing, on a farm with no agents or no queue.
    const resources = Object.keys({ cpus: 0, mem: 0, ...farm.total, ...farm.unmet });
    for (const [name, help, field] of RESOURCE_GAUGES) {
      const amounts = toAmounts(farm[field]);
      const byResource = gauge(name, `${help}: CPUs, bytes of mem and disk, and counts`, "resource");
      for (const resource of resources)
        byResource.set({ resource }, (amounts[resource] ?? 0) * (isSize(resource) ? MiB : 1));
    }

    const teams = teamsIn(allocator.shares());
    for (const [name, help, field] of TEAM_GAUGES) {
      const byTeam = gauge(name, help, "team");
      for (const team of teams) byTeam.set({ team: team.name }, team[field]);
    }

    const counts = agentsByState(agents, tasks);
    const byState = gauge("agents", "Agents in each state", "state");
    for (const state of AGENT_STATES) byState.set({ state }, counts[state] ?? 0);

    return `${await registry.metrics()}\n${await this.#counted.metrics()}`;
  }
}
