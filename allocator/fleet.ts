import { ANY_ROLE } from "../protocol/resources.ts";
import { Host } from "./host.ts";
import { mayUse } from "./pools.ts";
import { RoomIndex } from "./room-index.ts";
import type { Shape } from "./shapes.ts";
import { add, ResourceNames, type Vector, ZERO } from "./vector.ts";
import type { AgentSettings, AttributeValues } from "./vocabulary.ts";
import { WarmHosts } from "./warm-hosts.ts";

/** Building a group reads every host, so groups outlive their last request. Each one kept costs a little per launch. */
const IDLE_GROUPS_KEPT = 64;

/** The hosts that meet one set of constraints and capabilities. */
export class HostGroup {
  readonly index = new RoomIndex();
  readonly shapes: Shape[] = [];

  constructor(
    readonly key: string,
    readonly constraints: AttributeValues,
    readonly capabilities: readonly string[],
  ) {}

  enrolIfMatching(host: Host): void {
    if (!this.capabilities.every((capability) => host.settings.capabilities.includes(capability))) return;
    for (const [name, accepted] of Object.entries(this.constraints)) {
      const value = host.attribute(name);
      if (value === undefined || !accepted.includes(value)) return;
    }
    this.index.add(host);
    host.groups.push(this);
  }

  expel(host: Host): void {
    this.index.delete(host);
    host.groups = host.groups.filter((group) => group !== this);
  }
}

/** Every host, and the indexes over them. */
export class Fleet {
  readonly names = new ResourceNames();
  readonly hosts = new Map<string, Host>();
  readonly warm = new WarmHosts();
  readonly held: Host[] = [];
  /** Hosts that may have more to give than when the last decision was made. */
  readonly freed: Host[] = [];
  total: Vector = ZERO;
  /** Goes up whenever what could ever run where changes. */
  layout = 0;
  private readonly groups = new Map<string, HostGroup>();
  private readonly idleGroups = new Set<HostGroup>();
  private readonly reservedRoles = new Set<string>();

  put(settings: AgentSettings): void {
    const capacity = this.names.holding(settings.pools);
    const known = this.hosts.get(settings.id);
    if (known) {
      this.withdraw(known);
      known.redefine(settings, capacity);
    }
    const host = known ?? new Host(settings, capacity);
    this.hosts.set(host.id, host);
    this.total = add(this.total, capacity.sum);
    for (const role of host.kind.reservedFor) this.reservedRoles.add(role);
    for (const group of this.groups.values()) group.enrolIfMatching(host);
    this.layout++;
    this.gained(host);
  }

  delete(host: Host): void {
    this.setAccepting(host, false);
    this.withdraw(host);
    this.warm.set(host, []);
    this.hosts.delete(host.id);
  }

  setAccepting(host: Host, accepting: boolean): void {
    host.accepting = accepting;
    this.layout++;
    this.gained(host);
  }

  changed(host: Host): void {
    for (const entry of host.entries) RoomIndex.flag(entry);
  }

  gained(host: Host): void {
    this.changed(host);
    if (this.freed.at(-1) !== host) this.freed.push(host);
  }

  get reservedRoleCount(): number {
    return this.reservedRoles.size;
  }

  /** The widest role that may use exactly what `role` may, so that roles without reservations share their shapes. */
  standIn(role: string): string {
    let narrowest: string | undefined;
    for (const reserved of this.reservedRoles) {
      if (mayUse(role, reserved) && reserved.length > (narrowest?.length ?? 0)) narrowest = reserved;
    }
    return narrowest ?? ANY_ROLE;
  }

  group(constraints: AttributeValues, capabilities: readonly string[]): HostGroup {
    const key = JSON.stringify([Object.entries(constraints).sort(), capabilities.toSorted()]);
    let group = this.groups.get(key);
    if (!group) {
      group = new HostGroup(key, constraints, capabilities);
      this.groups.set(key, group);
      for (const host of this.hosts.values()) group.enrolIfMatching(host);
    }
    this.idleGroups.delete(group);
    return group;
  }

  retire(group: HostGroup): void {
    this.idleGroups.add(group);
    if (this.idleGroups.size <= IDLE_GROUPS_KEPT) return;
    const [oldest = group] = this.idleGroups;
    for (const host of oldest.index.hosts()) oldest.expel(host);
    this.idleGroups.delete(oldest);
    this.groups.delete(oldest.key);
  }

  private withdraw(host: Host): void {
    this.total = add(this.total, host.capacity.sum, -1);
    for (const group of host.groups) group.expel(host);
  }
}
