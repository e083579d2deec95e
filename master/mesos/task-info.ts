/** Turns Mesos' TaskInfo into an order, or says why it cannot be one. */
import { z } from "zod";
import { listPorts, mergePorts } from "../../allocator/index.ts";
import { ImageName } from "../../protocol/build-spec.ts";
import { check, describeFieldError, toFieldError } from "../../protocol/field-errors.ts";
import { list, oneOf, ResourceName, text, VariableName } from "../../protocol/fields.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { isSize, type PortRange, sumScalars, toScalars } from "../../protocol/resources.ts";
import type { TaskPort } from "../../protocol/task.ts";
import type { Order, Refusal } from "../frameworks/outside/vocabulary.ts";
import type { Instructions } from "../tasks/tasks.ts";
import { Id, type Launch, Numeric, SafeId, toTitle } from "./calls.ts";

const MOST_PORTS = 64;
const MOST_URIS = 32;
/** Linux gives a program about 2 MiB for its arguments and variables together. */
const MOST_VARIABLE_BYTES = 256 * 1024;

const isAbsent = (value: unknown) => value === false || value === "" || (Array.isArray(value) && value.length === 0);

/** A field that may be there only as its default. */
const unsupported = (what: string) => z.unknown().refine(isAbsent, `${what} are not supported.`).optional();

const Port = Numeric.pipe(z.int().min(1, "is not a port.").max(65_535, "is not a port."));

const Range = z
  .object({ begin: Port, end: Port })
  .refine(({ begin, end }) => begin <= end, "ends before it begins.")
  .transform(({ begin, end }): PortRange => [begin, end]);

/** A resource's role is ignored: a task takes what is reserved for its team first, whatever it names. */
const Resource = z
  .object({
    name: z.literal("ports").or(ResourceName),
    scalar: z.object({ value: Numeric.pipe(z.number().min(0, "is negative.").max(LIMITS.amount)) }).optional(),
    ranges: z.object({ range: list(Range, 256).default([]) }).optional(),
    disk: z.object({ persistence: unsupported("persistent volumes"), source: unsupported("disk sources") }).optional(),
    revocable: unsupported("revocable resources"),
  })
  .refine(({ name, scalar, ranges }) => (name === "ports" ? ranges : scalar), "must be a scalar, or ranges of ports.");

const staysInside = (path: string) =>
  !path.startsWith("/") && !path.split("/").includes("..") && !/(^|\/)\.?$/.test(path);

const Uri = z
  .object({
    value: text(8192)
      .trim()
      .pipe(z.url({ protocol: /^https?$/, error: "only http and https URIs can be fetched." })),
    executable: z.boolean().default(false),
    extract: z.boolean().default(true),
    output_file: text(LIMITS.pathLength)
      .refine((path) => path === "" || staysInside(path), "must name a file inside the sandbox.")
      .optional(),
  })
  .transform(({ value: url, executable, extract, output_file }) => {
    return { url, executable, extract: extract && !executable, path: output_file || undefined };
  });

const Variable = z.object({
  name: text(128).regex(/^[^=]+$/, "is not a variable name."),
  value: text(LIMITS.valueLength).default(""),
  secret: unsupported("secret variables"),
});

const Command = z.object({
  shell: z.boolean().default(true),
  value: text(LIMITS.scriptLength).default(""),
  arguments: list(text(LIMITS.scriptLength), 1024).default([]),
  environment: z.object({ variables: list(Variable, LIMITS.envVariables).default([]) }).prefault({}),
  uris: list(Uri, MOST_URIS).default([]),
});

const Mapping = z
  .object({
    host_port: Port,
    container_port: Port,
    protocol: z
      .string()
      .toLowerCase()
      .pipe(oneOf(["tcp", "udp"]))
      .default("tcp"),
  })
  .transform(({ host_port, container_port, protocol }): TaskPort => {
    return { host: host_port, container: container_port, protocol };
  });

const Docker = z.object({
  image: ImageName,
  network: oneOf(["HOST", "BRIDGE", "NONE"]).optional(),
  port_mappings: list(Mapping, MOST_PORTS).default([]),
  force_pull_image: z.boolean().default(false),
  privileged: unsupported("privileged containers"),
  parameters: unsupported("raw Docker parameters"),
  volume_driver: unsupported("volumes"),
});

const Image = z.object({ docker: z.object({ name: ImageName }), cached: z.boolean().default(true) });

const Container = z
  .object({
    type: oneOf(["DOCKER", "MESOS"]),
    docker: Docker.optional(),
    mesos: z.object({ image: Image.optional() }).optional(),
    volumes: unsupported("volumes"),
    network_infos: list(
      z.object({ name: unsupported("named networks"), port_mappings: unsupported("port mappings outside `docker`") }),
      8,
    ).optional(),
    linux_info: unsupported("Linux capabilities and namespace settings"),
    rlimit_info: unsupported("rlimits"),
  })
  .refine(({ type, docker }) => type !== "DOCKER" || docker, "is of type DOCKER, and has no `docker`.");

const TaskInfo = z.object({
  name: text(1024).default(""),
  task_id: SafeId,
  agent_id: Id,
  resources: list(Resource, 64).default([]),
  executor: unsupported("custom executors"),
  health_check: unsupported("health checks"),
  check: unsupported("checks"),
  command: Command.prefault({ shell: false }),
  container: Container.optional(),
  max_completion_time: z.object({ nanoseconds: Numeric.pipe(z.number().min(0, "is negative.")) }).optional(),
});
type TaskInfo = z.output<typeof TaskInfo>;

const quote = (word: string) => `'${word.replaceAll("'", `'\\''`)}'`;

/** Mesos runs `sh -c`, without the `-e` of a build's steps. Of a program's arguments, the first is its own name. */
function scriptOf({ shell, value, arguments: args }: TaskInfo["command"]): string {
  return shell ? `set +e; ${value}` : `exec ${[value, ...args.slice(1)].map(quote).join(" ")}`;
}

const NETWORKS = { HOST: "host", BRIDGE: "bridge", NONE: "none" } as const;

/** Mesos' default is the host's network. Publishing each port as itself gives such a task what it expects, without that trust. */
const mirror = (ports: readonly PortRange[]): TaskPort[] =>
  listPorts(ports).flatMap((port) =>
    (["tcp", "udp"] as const).map((protocol) => ({ host: port, container: port, protocol })),
  );

/** A string says what is wrong. */
function placeOf({ container }: TaskInfo, ports: readonly PortRange[]): Partial<Instructions> | string {
  const docker = container?.type === "DOCKER" ? container.docker : undefined;
  const image = docker?.image ?? container?.mesos?.image?.docker.name;
  if (image === undefined) return {};
  const { network, port_mappings: mappings = [] } = docker ?? {};
  const mirrored = network === undefined && mappings.length === 0;
  if (mappings.length > 0 && (network ?? "BRIDGE") !== "BRIDGE") return "Port mappings need the BRIDGE network.";
  if (new Set(mappings.map(({ host, protocol }) => host + protocol)).size < mappings.length) {
    return "Two port mappings use the same port of the host.";
  }
  if (mirrored && ports.reduce((count, [first, last]) => count + last - first + 1, 0) > MOST_PORTS) {
    return `A container can have up to ${MOST_PORTS} ports published.`;
  }
  return {
    image,
    pull: docker?.force_pull_image || container?.mesos?.image?.cached === false ? "always" : "if-missing",
    network: NETWORKS[network ?? "BRIDGE"],
    ports: mirrored ? mirror(ports) : mappings,
    startIn: "image",
  };
}

function instructionsOf(task: TaskInfo, ports: readonly PortRange[]): Instructions | string {
  const place = placeOf(task, ports);
  if (typeof place === "string") return place;
  const { shell, value, arguments: args, environment, uris } = task.command;
  const direct = place.image !== undefined && !shell;
  const run = scriptOf(task.command);
  const env = Object.fromEntries(environment.variables.map((variable) => [variable.name, variable.value]));
  const unfit = direct ? undefined : Object.keys(env).find((name) => !VariableName.safeParse(name).success);
  if (!direct && value.trim() === "") return "command.value: is required.";
  if (Buffer.byteLength(run) > LIMITS.scriptLength) return `command: is over ${LIMITS.scriptLength} bytes, the limit.`;
  if (Buffer.byteLength(JSON.stringify(env)) > MOST_VARIABLE_BYTES) {
    return `command.environment: is over ${MOST_VARIABLE_BYTES} bytes, the limit.`;
  }
  if (unfit !== undefined) return `command.environment: a shell cannot set a variable named ${JSON.stringify(unfit)}.`;
  return {
    ...place,
    steps: [{ name: "command", run: direct ? "" : run }],
    entrypoint: direct ? { program: value || undefined, args } : undefined,
    env: { ...env, MESOS_TASK_ID: task.task_id },
    workspaceVariables: ["MESOS_SANDBOX"],
    downloads: uris,
  };
}

/** Sizes are whole MiB. They are rounded down, so that thirds of an offer still fit in it. */
const scalarsOf = ({ name, scalar }: TaskInfo["resources"][number]) =>
  scalar && name !== "ports" ? toScalars({ [name]: isSize(name) ? Math.floor(scalar.value) : scalar.value }) : {};

export function refusalOf(launch: Launch, message: string): Refusal {
  return { clientId: launch.task_id.value, agent: Id.safeParse(launch.agent_id).data, cause: "invalid", message };
}

export function toOrder(launch: Launch): Order | Refusal {
  const checked = check(TaskInfo, launch);
  if (!checked.ok)
    return refusalOf(launch, checked.faults.slice(0, 3).map(toFieldError).map(describeFieldError).join(" "));
  const task = checked.value;
  const ports = task.resources.flatMap(({ name, ranges }) => (name === "ports" ? (ranges?.range ?? []) : []));
  const instructions = instructionsOf(task, mergePorts(ports, []));
  if (typeof instructions === "string") return refusalOf(launch, instructions);
  const limit = task.max_completion_time?.nanoseconds;
  return {
    clientId: task.task_id,
    name: toTitle(task.name || task.task_id),
    agent: task.agent_id,
    scalars: sumScalars(task.resources.map(scalarsOf)),
    ports,
    timeoutMs: limit === undefined ? null : Math.ceil(Math.min(limit, 2 ** 63) / 1e6),
    instructions,
  };
}
