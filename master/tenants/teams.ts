import type { Allocator } from "../../allocator/index.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { didYouMean } from "../../protocol/near-miss.ts";
import { Problem } from "../../protocol/problems.ts";
import type { Amounts } from "../../protocol/resources.ts";
import type { Capability } from "../../protocol/task.ts";
import type { Permission, TeamSettings } from "../../protocol/teams.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import { requireRoom } from "./quota.ts";
import { limitOf } from "./roles.ts";

export interface Tenant {
  readonly name: string;
  readonly role: string;
  readonly weight: number;
  readonly limit: Amounts | null;
  readonly allow: Permission[];
}

/** What a team still has that keeps it from being deleted, such as "3 builds that have not ended". */
export type Belongings = (team: string) => string | undefined;

const NEEDS_PERMISSION = {
  process: { field: "image", what: "run without an image, directly on a build host" },
  shared: { field: "docker", what: "use a build host's Docker engine" },
  dind: { field: "docker", what: "use Docker-in-Docker" },
} as const satisfies Record<Permission, unknown>;

export class Teams {
  readonly #store: Store;
  readonly #events: FarmEvents;
  readonly #allocator: Allocator;
  readonly #contact: string;
  readonly #teams = new Map<string, Tenant>();
  readonly #belongings: Belongings[] = [];

  constructor(store: Store, events: FarmEvents, allocator: Allocator, contact: string) {
    this.#store = store;
    this.#events = events;
    this.#allocator = allocator;
    this.#contact = contact;
  }

  async restore(): Promise<void> {
    for (const row of await this.#store.db.selectFrom("teams").selectAll().execute()) {
      this.#apply({ ...row, limit: JSON.parse(row.limit), allow: JSON.parse(row.allow) });
    }
  }

  list(): Tenant[] {
    return [...this.#teams.values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  has(name: string): boolean {
    return this.#teams.has(name);
  }

  /** `field` is the field of a request body that named it, if one did. */
  get(name: string, field?: string): Tenant {
    const team = this.#teams.get(name);
    if (team) return team;
    const advice = didYouMean(name, this.#teams.keys()) || " `evenkeel teams` lists them.";
    throw field
      ? Problem.inField(field, `there is no team ${name}.${advice}`, "unknown_team")
      : new Problem("not_found", `There is no team ${name}.${advice}`);
  }

  put(name: string, { role, weight, limit = null, allow }: TeamSettings): Tenant {
    if (!this.has(name)) requireRoom("The farm", this.#teams.size, "teams", LIMITS.teams);
    const team = { name, role, weight, limit, allow: [...new Set(allow)] };
    this.#apply(team);
    this.#store.put("teams", { ...team, limit: JSON.stringify(limit), allow: JSON.stringify(team.allow) });
    this.#events.emit("settings");
    return team;
  }

  /** Lets each kind of framework refuse the deletion of a team that it has work for. */
  guardRemoval(belongings: Belongings): void {
    this.#belongings.push(belongings);
  }

  remove(name: string): void {
    this.get(name);
    const left = this.#belongings.flatMap((belongings) => belongings(name) ?? []);
    if (left.length > 0) throw new Problem("in_use", `Team ${name} still has ${left.join(" and ")}.`);
    this.#events.emit("teamRemoved", name);
    this.#teams.delete(name);
    this.#allocator.removeTeam(name);
    this.#store.remove("teams", { name });
    this.#events.emit("settings");
  }

  /** Refuses capabilities that the team's `allow` does not cover. */
  permit(name: string, capabilities: readonly Capability[]): void {
    const { allow } = this.get(name);
    for (const capability of capabilities) {
      if (capability === "docker" || allow.includes(capability)) continue;
      const { field, what } = NEEDS_PERMISSION[capability];
      const advice = `Ask ${this.#contact} to add "${capability}" to the team's allow list.`;
      throw Problem.inField(field, `team ${name} may not ${what}. ${advice}`, "not_allowed");
    }
  }

  #apply(team: Tenant): void {
    this.#teams.set(team.name, team);
    this.#allocator.setTeam({ ...team, limit: limitOf(team.limit) });
  }
}
