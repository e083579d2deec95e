import type { AgentSettings, CounterReset, Request, RoleSettings, TeamSettings } from "../../allocator/index.ts";
import { type Pool, type Scalars, sumScalars, totalScalars } from "../../protocol/resources.ts";

interface Node {
  parent: Node | undefined;
  readonly children: Node[];
  weight: number;
  limit: Scalars | undefined;
  counter: number;
  lastOffered: number;
  arrived: number;
  framework?: NaiveFramework;
}

export interface NaiveFramework {
  readonly id: string;
  readonly team: string;
  readonly stated: boolean;
  readonly node: Node;
  queue: Request[];
  suppressed: boolean;
  readonly tasks: Map<string, { agent: string; pools: readonly Pool[] }>;
}

export interface NaiveAgent {
  settings: AgentSettings;
  accepting: boolean;
  readonly tasks: Map<string, readonly Pool[]>;
}

export const portsOf = (pools: readonly Pool[]): number[] =>
  pools.flatMap((pool) =>
    pool.ports.flatMap(([first, last]) => Array.from({ length: last - first + 1 }, (_, i) => first + i)),
  );

export const mayUse = (role: string, pool: Pool): boolean =>
  pool.role === "*" || `${role}/`.startsWith(`${pool.role}/`);

const pathOf = (node: Node): Node[] => (node.parent ? [node, ...pathOf(node.parent)] : []);

const isActive = ({ framework, children }: Node): boolean =>
  framework
    ? framework.queue.length + framework.tasks.size > 0 || (!framework.stated && !framework.suppressed)
    : children.some(isActive);

const heldBy = ({ framework, children }: Node): Scalars =>
  framework
    ? totalScalars([...framework.tasks.values()].flatMap((task) => task.pools))
    : sumScalars(children.map(heldBy));

/** The rules of allocation with no index and no cache: everything is summed and sorted again for each decision. */
export class NaiveAllocator {
  readonly agents = new Map<string, NaiveAgent>();
  readonly frameworks = new Map<string, NaiveFramework>();
  private readonly nodes = new Map<string, Node>();
  private readonly roleOfTeam = new Map<string, string>();
  private readonly definedRoles = new Set<string>();
  private readonly root = this.node("root", undefined);
  private clock = 0;

  constructor(private readonly counterReset: CounterReset = "on-join") {}

  setRole({ name, weight, limit }: RoleSettings): void {
    this.definedRoles.add(name);
    Object.assign(this.role(name), { weight, limit });
  }

  setTeam({ name, role, weight, limit }: TeamSettings): void {
    const parent = this.role(role);
    const team = Object.assign(this.node(`team ${name}`, parent), { weight, limit });
    this.roleOfTeam.set(name, role);
    if (team.parent === parent) return;
    team.parent?.children.splice(team.parent.children.indexOf(team), 1);
    team.parent = parent;
    if (isActive(team)) this.join(team);
    parent.children.push(team);
    this.forgetEmptyRoles();
  }

  addAgent(settings: AgentSettings): void {
    this.agents.set(settings.id, { accepting: true, tasks: new Map(), ...this.agents.get(settings.id), settings });
  }

  removeAgent(id: string): void {
    for (const task of this.agents.get(id)?.tasks.keys() ?? []) this.release(task);
    this.agents.delete(id);
  }

  addFramework(id: string, team: string, stated: boolean): void {
    const node = this.node(`framework ${id}`, this.nodes.get(`team ${team}`));
    if (!stated) this.join(node);
    node.framework = { id, team, stated, node, queue: [], suppressed: false, tasks: new Map() };
    this.frameworks.set(id, node.framework);
  }

  setSuppressed(framework: NaiveFramework, suppressed: boolean): void {
    if (!suppressed && !framework.stated && !isActive(framework.node)) this.join(framework.node);
    framework.suppressed = suppressed;
  }

  enqueue(framework: NaiveFramework, request: Request): void {
    if (!isActive(framework.node)) this.join(framework.node);
    framework.queue.push(request);
  }

  withdraw(id: string): void {
    for (const framework of this.frameworks.values()) framework.queue = framework.queue.filter((r) => r.id !== id);
  }

  countOffer(framework: NaiveFramework): void {
    this.clock++;
    for (const node of pathOf(framework.node))
      Object.assign(node, { counter: node.counter + 1, lastOffered: this.clock });
  }

  launch(framework: NaiveFramework, id: string, agent: string, pools: readonly Pool[]): void {
    framework.queue = framework.queue.filter((request) => request.id !== id);
    framework.tasks.set(id, { agent, pools });
    this.agents.get(agent)?.tasks.set(id, pools);
  }

  release(id: string): void {
    for (const { tasks } of [...this.frameworks.values(), ...this.agents.values()]) tasks.delete(id);
  }

  /** The first framework in the order that can be served, with its first request that fits and the first agent for it. */
  next(): { framework: NaiveFramework; request: Request | undefined; agent: NaiveAgent } | undefined {
    const agents = [...this.agents.values()];
    const total = totalScalars(agents.flatMap((agent) => agent.settings.pools));
    for (const framework of this.inOrder(this.root, total)) {
      const queue = framework.queue.toSorted((a, b) => (b.priority ?? 0) - (a.priority ?? 0) || a.order - b.order);
      for (const request of framework.suppressed ? [] : framework.stated ? queue : [undefined]) {
        const agent = agents.find((candidate) => this.canLaunch(framework, request, candidate));
        if (agent) return { framework, request, agent };
      }
    }
    return undefined;
  }

  /** With no request: whether there is any CPU and memory to offer. */
  canLaunch(framework: NaiveFramework, request: Request | undefined, agent: NaiveAgent): boolean {
    const need = request ?? { id: "", order: 0, queuedAt: 0, scalars: { cpus: 1, mem: 1 } };
    const role = this.roleOf(framework);
    if (!this.fits(role, need, agent, [...agent.tasks.values()].flat())) return false;
    const avoided = (other: NaiveAgent) => need.avoid?.includes(other.settings.id);
    const elsewhere = (other: NaiveAgent) => !avoided(other) && this.fits(role, need, other, []);
    return this.withinLimits(framework, need.scalars) && !(avoided(agent) && [...this.agents.values()].some(elsewhere));
  }

  roleOf(framework: NaiveFramework): string {
    return this.roleOfTeam.get(framework.team) ?? "*";
  }

  withinLimits(framework: NaiveFramework, scalars: Scalars): boolean {
    return pathOf(framework.node).every((node) =>
      Object.entries(node.limit ?? {}).every(([name, most]) => {
        const needed = scalars[name] ?? 0;
        return needed === 0 || (heldBy(node)[name] ?? 0) + needed <= most;
      }),
    );
  }

  private fits(role: string, request: Request, { accepting, settings }: NaiveAgent, used: Pool[]): boolean {
    const { id, pools, attributes, capabilities } = settings;
    const has = ([name, values]: [string, readonly string[]]) => values.includes(attributes[name] ?? "");
    const left = (name: string, whole: readonly Pool[], taken: Pool[]) =>
      (totalScalars(whole)[name] ?? 0) - (totalScalars(taken)[name] ?? 0);
    const usable = pools.filter((pool) => mayUse(role, pool));
    const leftIn = (name: string, pool: Pool) =>
      Math.max(
        0,
        left(
          name,
          [pool],
          used.filter((p) => p.role === pool.role),
        ),
      );
    const hasRoom = ([name, units]: [string, number]) =>
      units <= left(name, pools, used) && units <= usable.reduce((sum, pool) => sum + leftIn(name, pool), 0);
    return (
      accepting &&
      Object.entries(request.constraints ?? {}).every(has) &&
      !Object.entries(request.exceptAttributes ?? {}).some(has) &&
      (request.capabilities ?? []).every((capability) => capabilities.includes(capability)) &&
      (request.only ?? [id]).includes(id) &&
      !request.except?.includes(id) &&
      Object.entries(request.scalars).every(hasRoom) &&
      portsOf(usable).filter((port) => !portsOf(used).includes(port)).length >= (request.ports ?? 0)
    );
  }

  private inOrder(node: Node, total: Scalars): NaiveFramework[] {
    if (node.framework) return [node.framework];
    const shareOf = (child: Node) =>
      Math.max(
        0,
        ...Object.entries(heldBy(child)).map(([name, n]) => (total[name] ? n / (total[name] * child.weight) : 0)),
      );
    return node.children
      .map((child) => ({ child, share: shareOf(child), ...child }))
      .sort(
        (a, b) => a.share - b.share || a.counter - b.counter || a.lastOffered - b.lastOffered || a.arrived - b.arrived,
      )
      .flatMap(({ child }) => this.inOrder(child, total));
  }

  /** Called just before the node becomes active where it is. */
  private join(leaf: Node): void {
    if (this.counterReset === "on-join") for (const node of this.nodes.values()) node.counter = 0;
    for (const node of pathOf(leaf).filter((above) => above === leaf || !isActive(above))) {
      const counters = node.parent?.children.filter(isActive).map((sibling) => sibling.counter) ?? [];
      node.counter = counters.length > 0 ? Math.min(...counters) : 0;
      node.arrived = ++this.clock;
    }
  }

  private forgetEmptyRoles(): void {
    for (const [key, node] of [...this.nodes].reverse()) {
      if (!key.startsWith("role ") || node.children.length > 0 || this.definedRoles.has(key.slice(5))) continue;
      node.parent?.children.splice(node.parent.children.indexOf(node), 1);
      this.nodes.delete(key);
    }
  }

  private role(name: string): Node {
    return this.node(`role ${name}`, name.includes("/") ? this.role(name.replace(/\/[^/]*$/, "")) : this.root);
  }

  private node(key: string, parent: Node | undefined): Node {
    const known = this.nodes.get(key);
    if (known) return known;
    const node = { parent, children: [], weight: 1, limit: undefined, counter: 0, lastOffered: 0, arrived: 0 };
    this.nodes.set(key, node);
    parent?.children.push(node);
    return node;
  }
}
