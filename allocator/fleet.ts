import { ANY_ROLE } from "../protocol/resources.ts";
import { Host, type HostKind } from "./host.ts";
import { HostGroup } from "./host-group.ts";
import { mayUse } from "./pools.ts";
import { RoomIndex } from "./room-index.ts";
import { add, FIRST_CUSTOM, type Holding, ResourceNames, type Vector, ZERO } from "./vector.ts";
import type { AgentSettings, AttributeValues } from "./vocabulary.ts";
import { WarmHosts } from "./warm-hosts.ts";

/** Building a group reads every host, so groups outlive their last request. */
const IDLE_GROUPS_KEPT = 128;

/** Every host, and the indexes over them. */
export class Fleet {
  readonly names = new ResourceNames();
  readonly hosts = new Map<string, Host>();
  readonly bySlot: (Host | undefined)[] = [];
  readonly index = new RoomIndex(this.bySlot);
  readonly warm = new WarmHosts();
  readonly held: Host[] = [];
  readonly notAccepting = new Set<Host>();
  /** Hosts that may have more to give than when the last decision was made. */
  readonly freed: Host[] = [];
  total: Vector = ZERO;
  /** Goes up whenever what could ever run where changes. */
  layout = 0;
  private readonly freeSlots: number[] = [];
  private readonly kinds = new Map<string, HostKind>();
  private readonly groups = new Map<string, HostGroup>();
  private readonly idleGroups = new Set<HostGroup>();
  private readonly reservedRoles = new Set<string>();

  put(settings: AgentSettings): void {
    const capacity = this.names.holding(settings.pools);
    const kind = this.kindOf(capacity);
    const known = this.hosts.get(settings.id);
    this.total = add(add(this.total, known?.capacity.sum ?? ZERO, -1), capacity.sum);
    known?.redefine(kind, settings, capacity);
    const host = known ?? new Host(this.freeSlots.pop() ?? this.bySlot.length, kind, settings, capacity);
    this.hosts.set(host.id, host);
    this.bySlot[host.slot] = host;
    for (const role of kind.reservedFor) this.reservedRoles.add(role);
    for (const group of this.groups.values()) group.consider(host);
    this.layout++;
    this.gained(host);
  }

  delete(host: Host): void {
    this.setAccepting(host, false);
    this.total = add(this.total, host.capacity.sum, -1);
    for (const group of this.groups.values()) group.members.delete(host.slot);
    this.warm.set(host, []);
    this.notAccepting.delete(host);
    this.hosts.delete(host.id);
    this.bySlot[host.slot] = undefined;
    this.freeSlots.push(host.slot);
  }

  setAccepting(host: Host, accepting: boolean): void {
    host.accepting = accepting;
    if (accepting) this.notAccepting.delete(host);
    else this.notAccepting.add(host);
    this.layout++;
    this.gained(host);
  }

  /** For any change that may let more run on a host. */
  gained(host: Host): void {
    // A filter can expire after its host has gone, and the slot may be another's by then.
    if (this.bySlot[host.slot] !== host) return;
    this.index.update(host);
    if (this.freed.at(-1) !== host) this.freed.push(host);
  }

  *membersOf({ members }: HostGroup): Generator<Host> {
    for (const slot of members.slots) {
      const host = this.bySlot[slot];
      if (host) yield host;
    }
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
      for (const host of this.hosts.values()) group.consider(host);
    }
    this.idleGroups.delete(group);
    return group;
  }

  retire(group: HostGroup): void {
    this.idleGroups.add(group);
    if (this.idleGroups.size <= IDLE_GROUPS_KEPT) return;
    const [oldest = group] = this.idleGroups;
    this.idleGroups.delete(oldest);
    this.groups.delete(oldest.key);
  }

  private kindOf({ sum, pools }: Holding): HostKind {
    const scarce = sum.flatMap((units, position) => (position >= FIRST_CUSTOM && units > 0 ? [position] : []));
    const reservedFor = pools.map((pool) => pool.role).filter((role) => role !== ANY_ROLE);
    const key = JSON.stringify([scarce, reservedFor]);
    const kind = this.kinds.get(key) ?? { number: this.kinds.size, scarce, reservedFor };
    this.kinds.set(key, kind);
    return kind;
  }
}
