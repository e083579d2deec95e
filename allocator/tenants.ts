import { limitOf } from "./limits.ts";
import { ShareNode } from "./share-node.ts";
import type { ShareTree } from "./share-tree.ts";
import type { ResourceNames } from "./vector.ts";
import type { RoleSettings, TeamSettings } from "./vocabulary.ts";

function checkWeight({ name, weight }: RoleSettings): void {
  if (!(weight >= 1e-6 && Number.isFinite(weight))) throw new RangeError(`${name} cannot have a weight of ${weight}.`);
}

/** Roles and teams by name. A role nobody defined exists, with weight 1, for as long as something is under it. */
export class Tenants {
  readonly teams = new Map<string, ShareNode>();
  private readonly roles = new Map<string, ShareNode>();
  private readonly defined = new Set<string>();

  constructor(
    private readonly tree: ShareTree,
    private readonly names: ResourceNames,
  ) {}

  setRole(settings: RoleSettings): void {
    checkWeight(settings);
    this.defined.add(settings.name);
    this.tree.configure(this.role(settings.name), settings.weight, limitOf(settings.limit, this.names));
  }

  removeRole(name: string): void {
    if (!this.defined.delete(name)) return;
    const role = this.role(name);
    this.tree.configure(role, 1, undefined);
    this.prune(role);
  }

  setTeam(settings: TeamSettings): ShareNode {
    checkWeight(settings);
    const team = this.teams.get(settings.name) ?? new ShareNode("team", settings.name);
    const formerRole = team.parent;
    this.teams.set(settings.name, team);
    this.tree.attach(team, this.role(settings.role));
    this.tree.configure(team, settings.weight, limitOf(settings.limit, this.names));
    this.prune(formerRole);
    return team;
  }

  removeTeam(team: ShareNode): void {
    const role = team.parent;
    this.teams.delete(team.name);
    this.tree.attach(team, undefined);
    this.prune(role);
  }

  private role(name: string): ShareNode {
    const known = this.roles.get(name);
    if (known) return known;
    const role = new ShareNode("role", name);
    const slash = name.lastIndexOf("/");
    this.roles.set(name, role);
    this.tree.attach(role, slash < 0 ? this.tree.root : this.role(name.slice(0, slash)));
    return role;
  }

  private prune(role: ShareNode | undefined): void {
    const parent = role?.parent;
    if (!parent || role.children.size > 0 || this.defined.has(role.name)) return;
    this.roles.delete(role.name);
    this.tree.attach(role, undefined);
    this.prune(parent);
  }
}
