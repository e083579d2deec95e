import type { AgentSettings, Request, RoleSettings, TeamSettings } from "../allocator/index.ts";
import { Random } from "../allocator/simulation/random.ts";

const MINUTE = 60_000;
const ROLES = 20;
const IMAGES = 10;

const CONSTRAINTS = [
  {},
  { os: ["linux"] },
  { os: ["linux"], arch: ["arm64"] },
  { os: ["windows"] },
  { zone: ["a", "b"] },
] as const;

/** CPUs and GiB. The last also needs a GPU where there are any. */
const SIZES = [
  [1, 1],
  [1, 2],
  [1, 4],
  [2, 2],
  [2, 4],
  [2, 8],
  [4, 4],
  [4, 8],
  [8, 16],
  [4, 16],
] as const;

const SHAPES = CONSTRAINTS.flatMap((constraints) =>
  SIZES.map(([cpus, gib], size) => ({
    scalars: { cpus: cpus * 1000, mem: gib * 1024, ...(size === 9 && !("os" in constraints) ? { gpus: 1000 } : {}) },
    constraints,
    capabilities: ["docker"],
    timeoutMs: (size % 2 === 0 ? 60 : 15) * MINUTE,
  })),
);

/** A seeded farm that uses every policy: nested weighted roles, limits, reservations, GPUs, warm keys and preemption. */
export class BenchFarm {
  readonly agents: (AgentSettings & { readonly warm: readonly string[] })[];
  readonly roles: RoleSettings[];
  readonly teams: TeamSettings[];
  private readonly random = new Random("allocator");
  private requests = 0;

  constructor(agentCount: number, teamCount: number) {
    this.agents = Array.from({ length: agentCount }, (_, i) => {
      const cpus = 8 * (1 + this.below(2));
      const scalars = { cpus: cpus * 1000, mem: cpus * 4096, ...(this.below(20) === 0 ? { gpus: 2000 } : {}) };
      const reserved = this.below(50) === 0 ? [{ role: "org-0", scalars: { cpus: 4000, mem: 8192 }, ports: [] }] : [];
      return {
        id: `agent-${i}`,
        pools: [{ role: "*", scalars, ports: [[31_000, 32_000]] }, ...reserved],
        attributes: {
          os: this.below(5) === 0 ? "windows" : "linux",
          arch: this.below(3) === 0 ? "arm64" : "amd64",
          zone: "abc".charAt(this.below(3)),
          host: `agent-${i}`,
        },
        capabilities: ["docker"],
        warm: [`image:${this.below(IMAGES)}`, `image:${this.below(IMAGES)}`, `cache:team-${this.below(teamCount)}`],
      };
    });
    this.roles = Array.from({ length: ROLES }, (_, i) => ({
      name: `org-${i % 4}/group-${i}`,
      weight: 1 + (i % 3),
      limit: i % 10 === 1 ? { cpus: agentCount * 400 } : undefined,
    }));
    this.teams = Array.from({ length: teamCount }, (_, i) => ({
      name: `team-${i}`,
      role: `org-${i % 4}/group-${i % ROLES}`,
      weight: 1 + this.below(2),
      limit: this.below(10) === 0 ? { cpus: 48_000 } : undefined,
    }));
  }

  below(bound: number): number {
    return Math.floor(this.random.uniform() * bound);
  }

  /** One of 50 shapes. Each team uses five of them. */
  request(team: number, queuedAt: number): Request {
    const order = this.requests++;
    const shape = SHAPES[(team * 7 + this.below(5) * 11) % SHAPES.length];
    const warm = [`image:${team % IMAGES}`, `cache:team-${team}`];
    return { id: `build-${order}`, order, queuedAt, scalars: {}, ...shape, warm, preemptible: order % 10 === 0 };
  }
}
