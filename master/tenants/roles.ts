import type { Allocator } from "../../allocator/index.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { Problem } from "../../protocol/problems.ts";
import { type Amounts, toLimit } from "../../protocol/resources.ts";
import type { Role, RoleSettings } from "../../protocol/teams.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import { requireRoom } from "./quota.ts";

export const limitOf = (limit: Amounts | null) => (limit === null ? undefined : toLimit(limit));

/** The roles that have been given a weight or a limit. Any other name is a role too, of weight 1. */
export class Roles {
  readonly #store: Store;
  readonly #events: FarmEvents;
  readonly #allocator: Allocator;
  readonly #roles = new Map<string, Role>();

  constructor(store: Store, events: FarmEvents, allocator: Allocator) {
    this.#store = store;
    this.#events = events;
    this.#allocator = allocator;
  }

  async restore(): Promise<void> {
    for (const row of await this.#store.db.selectFrom("roles").selectAll().execute()) {
      this.#apply({ ...row, limit: JSON.parse(row.limit) });
    }
  }

  list(): Role[] {
    return [...this.#roles.values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  get(name: string): Role {
    return this.#roles.get(name) ?? { name, weight: 1, limit: null };
  }

  put(name: string, { weight, limit = null }: RoleSettings): Role {
    if (!this.#roles.has(name)) requireRoom("The farm", this.#roles.size, "roles", LIMITS.roles);
    const role = { name, weight, limit };
    this.#apply(role);
    this.#store.put("roles", { ...role, limit: JSON.stringify(limit) });
    this.#events.emit("settings");
    return role;
  }

  remove(name: string): void {
    if (!this.#roles.delete(name)) throw new Problem("not_found", `The role ${name} has no settings to delete.`);
    this.#allocator.removeRole(name);
    this.#store.remove("roles", { name });
    this.#events.emit("settings");
  }

  #apply(role: Role): void {
    this.#roles.set(role.name, role);
    this.#allocator.setRole({ ...role, limit: limitOf(role.limit) });
  }
}
