import { listPorts, type Request } from "../../allocator/index.ts";
import { HOST, portCount } from "../../protocol/app-spec.ts";
import { toScalars } from "../../protocol/resources.ts";
import { capabilitiesFor } from "../../protocol/spec-resolution.ts";
import type { TaskHealthCheck, TaskPort, TaskProbe } from "../../protocol/task.ts";
import { warmImage } from "../../protocol/warmth.ts";
import type { Task } from "../tasks/task.ts";
import type { Instructions } from "../tasks/tasks.ts";
import type { Secrets } from "../tenants/secrets.ts";
import { persistentKey, placeOf, revisionToStart, type StoredApp, slotOf, type Template, templateOf } from "./app.ts";

/* What an instance of an app asks of the allocator, and of its agent. */

export type Needs = Omit<Request, "id" | "order" | "queuedAt">;

/** Every agent's attributes, by its name. */
export type Fleet = () => ReadonlyMap<string, Readonly<Record<string, string>>>;

export const hostPorts = (task: Task): number[] =>
  task.pools.flatMap((pool) => listPorts(pool.ports)).sort((a, b) => a - b);

/** The needs of those of `instances` that may ask for room now. */
export function demand(
  app: StoredApp,
  instances: readonly number[],
  tasks: readonly Task[],
  fleet: Fleet,
): Map<number, Needs> {
  const template = templateOf(app, revisionToStart(app));
  const common: Needs = {
    scalars: toScalars(template.resources),
    ports: portCount(template),
    constraints: Object.fromEntries(Object.entries(template.constraints).map(([name, ok]) => [name, [ok].flat()])),
    capabilities: capabilitiesFor(template),
    warm: template.image === undefined ? [] : [warmImage(template.image)],
  };
  const pinOf = (instance: number) => (template.persistent === undefined ? undefined : slotOf(app, instance).pin);
  // Where one instance lands decides where the next may, so those of a unique app ask one at a time.
  const first = instances.find((instance) => pinOf(instance) === undefined);
  const needs = new Map<number, Needs>();
  for (const instance of instances) {
    const pin = pinOf(instance);
    const { avoid } = slotOf(app, instance);
    const own = { ...common, only: pin === undefined ? undefined : [pin], avoid: avoid === undefined ? [] : [avoid] };
    if (template.unique.length === 0) needs.set(instance, own);
    else if (pin !== undefined || instance === first) {
      // A pinned instance keeps its place while it is down, unless it shares that place with one that comes before it.
      const rivals = Array.from({ length: pin === undefined ? app.instances : instance }, (_, other) => other);
      const taken = [...tasks.map(({ agent }) => agent), ...rivals.flatMap((other) => pinOf(other) ?? [])];
      needs.set(instance, { ...own, ...exclusions(template.unique, taken, fleet) });
    }
  }
  return needs;
}

/** A host that lacks a unique attribute is not used, since nothing says what it has in common with the others. */
function exclusions(unique: readonly string[], taken: readonly string[], fleet: Fleet): Partial<Needs> {
  const names = unique.filter((name) => name !== HOST);
  if (names.length === 0) return { except: taken };
  const hosts = fleet();
  const lacking = [...hosts].filter(([, attributes]) => names.some((name) => attributes[name] === undefined));
  const valuesOf = (name: string) => taken.flatMap((agent) => hosts.get(agent)?.[name] ?? []);
  return {
    except: [...taken, ...lacking.map(([agent]) => agent)],
    exceptAttributes: Object.fromEntries(names.map((name) => [name, valuesOf(name)])),
  };
}

function mapPorts({ ports }: Template, hosts: readonly number[]): TaskPort[] {
  return hosts.map((host, i) => {
    const [container = host, protocol] = typeof ports === "number" ? [] : (ports[i]?.split("/") ?? []);
    return { host, container: Number(container), protocol: protocol === "udp" ? "udp" : "tcp" };
  });
}

function healthCheck({ health }: Template, hosts: readonly number[]): TaskHealthCheck | undefined {
  if (!health) return undefined;
  const { http, run, interval, timeout, grace, failures } = health;
  const port = hosts[health.port] ?? 0;
  let probe: TaskProbe = { kind: "tcp", port };
  if (http !== undefined) probe = { kind: "http", port, path: http };
  if (run !== undefined) probe = { kind: "command", run };
  return { probe, intervalMs: interval * 1000, timeoutMs: timeout * 1000, graceMs: grace * 1000, failures };
}

export function instructionsFor(app: StoredApp, task: Task, host: string, secrets: Secrets): Instructions {
  const { instance, revision } = placeOf(task.id);
  const template = templateOf(app, revision);
  const { image, pull, run, persistent } = template;
  const ports = hostPorts(task);
  return {
    image,
    pull,
    steps: [{ name: app.name, run: run ?? "" }],
    entrypoint: run === undefined ? { args: [] } : undefined,
    startIn: "image",
    env: {
      ...template.env,
      ...Object.fromEntries(ports.map((port, i) => [`PORT${i}`, String(port)])),
      EVENKEEL_APP: app.name,
      EVENKEEL_INSTANCE: String(instance),
      EVENKEEL_HOST: host,
    },
    secrets: Object.fromEntries(template.secrets.map((key) => [key, secrets.reveal(app.team, key)])),
    registries: image === undefined ? [] : secrets.logins(app.team),
    ports: mapPorts(template, ports),
    health: healthCheck(template, ports),
    persistent: persistent === undefined ? undefined : { key: persistentKey(app, instance), path: persistent },
  };
}
