/** What each team would hold if the farm could be divided as finely as water, and at any moment. */
import { type Scalars, sumScalars } from "../../protocol/resources.ts";
import type { Scenario } from "./scenario.ts";

/** A team's tasks, and its tasks and queue together. */
export interface Usage {
  readonly held: Record<string, number>;
  readonly wanted: Record<string, number>;
}

interface Claimant {
  readonly weight: number;
  readonly limit: Scalars;
  readonly children: Claimant[];
  readonly usage?: Usage | undefined;
  /** The share it could use. */
  appetite: number;
}

export class FairDivision {
  private readonly root: Claimant = { weight: 1, limit: {}, children: [], appetite: 0 };
  private readonly roles = new Map([["", this.root]]);

  constructor(
    private readonly scenario: Scenario,
    private readonly total: Scalars,
    private readonly usages: ReadonlyMap<string, Usage>,
  ) {
    for (const { name, role, weight, limit = {} } of scenario.teams) {
      this.role(role).children.push({ weight, limit, children: [], usage: usages.get(name), appetite: 0 });
    }
  }

  /** Of all that is in use, the part that a fair division by weight would have given to other teams: 0 to 1. */
  distance(): number {
    let inUse = 0;
    for (const { held } of this.usages.values()) inUse += this.share(held);
    if (inUse === 0) return 0;
    this.measure(this.root);
    return this.shortfall(this.root, inUse) / inUse;
  }

  private share(scalars: Scalars): number {
    let share = 0;
    for (const [resource, units] of Object.entries(this.total))
      share = Math.max(share, (scalars[resource] ?? 0) / units);
    return share;
  }

  /** Sets appetites, and returns what the claimant wants, scaled down to its limit. */
  private measure(claimant: Claimant): Scalars {
    const { usage, children, limit } = claimant;
    const wanted = usage?.wanted ?? sumScalars(children.map((child) => this.measure(child)));
    let scale = 1;
    for (const [resource, most] of Object.entries(limit)) {
      const units = wanted[resource] ?? 0;
      if (units > most) scale = Math.min(scale, most / units);
    }
    claimant.appetite = scale * children.reduce((sum, child) => sum + child.appetite, usage ? this.share(wanted) : 0);
    if (scale === 1) return wanted;
    return Object.fromEntries(Object.entries(wanted).map(([resource, units]) => [resource, units * scale]));
  }

  private shortfall({ usage, children }: Claimant, due: number): number {
    if (usage) return Math.max(0, due - this.share(usage.held));
    const hungry = children.filter(({ appetite }) => appetite > 0);
    let left = due;
    let weights = hungry.reduce((sum, { weight }) => sum + weight, 0);
    let shortfall = 0;
    for (const child of hungry.sort((a, b) => a.appetite / a.weight - b.appetite / b.weight)) {
      const portion = Math.min(child.appetite, (left * child.weight) / weights);
      shortfall += this.shortfall(child, portion);
      left -= portion;
      weights -= child.weight;
    }
    return shortfall;
  }

  private role(name: string): Claimant {
    const known = this.roles.get(name);
    if (known) return known;
    const { weight = 1, limit = {} } = this.scenario.roles.find((role) => role.name === name) ?? {};
    const role = { weight, limit, children: [], appetite: 0 };
    this.roles.set(name, role);
    this.role(name.slice(0, Math.max(0, name.lastIndexOf("/")))).children.push(role);
    return role;
  }
}
