import { z } from "zod";
import { Constraints, Env, ImageName, PullPolicy, Script, TaskResources } from "./build-spec.ts";
import type { Checked, FieldFault } from "./field-errors.ts";
import {
  AttributeName,
  integer,
  list,
  Name,
  object,
  oneOf,
  pattern,
  Switch,
  scalarText,
  seconds,
  text,
  VariableName,
} from "./fields.ts";
import { LIMITS } from "./limits.ts";
import { DEFAULT_RESOURCES } from "./spec-resolution.ts";

export const APP_LIMITS = { perTeam: 100, instances: 500, ports: 16, endedTasks: 20 } as const;

/** In `unique`, the host itself rather than one of its attributes. */
export const HOST = "host";

export const Instances = integer(0, APP_LIMITS.instances);

const ContainerPort = scalarText(16).refine(
  (port) => /^[1-9]\d*(\/(tcp|udp))?$/.test(port) && Number.parseInt(port, 10) <= 65_535,
  "is not a port. Write 8080 or 53/udp.",
);

const Ports = z.union(
  [integer(0, 65_535), list(ContainerPort, APP_LIMITS.ports)],
  "must be a number of ports, or a list of the container's, such as [8080, 53/udp].",
);

const HealthCheck = object({
  http: pattern(/^\/[!-~]*$/, LIMITS.pathLength, "a path. Write it as in a URL, such as /login.")
    .optional()
    .describe("A GET of this path must be answered with a status from 200 to 399"),
  tcp: Switch.optional().describe("The port must accept a connection"),
  run: Script.optional().describe("This script, run beside the app, must exit with 0"),
  port: integer(0, APP_LIMITS.ports - 1)
    .default(0)
    .describe("Which of the app's ports: 0 is PORT0"),
  interval: seconds(0.1, 3600).default(10),
  timeout: seconds(0.1, 600).default(5),
  grace: seconds(0, 86_400).default(120).describe("How long a new instance has to pass before failures count"),
  failures: integer(1, 100).default(3).describe("So many in a row, and the instance is replaced"),
});

const Update = object({
  order: oneOf(["start-first", "stop-first"])
    .optional()
    .describe("stop-first by default for an app with persistent or unique, otherwise start-first"),
  settle: seconds(0, 3600).optional().describe("How long a new instance must stay up to count as good; 5s by default"),
});

/** An app as it is written. `resolveApp` adds the defaults and checks the fields against each other. */
export const AppRequest = object({
  team: Name.optional().describe("Implied by a team token"),
  image: ImageName.optional().describe("Without one, the app needs an agent with the process runtime"),
  pull: PullPolicy.optional(),
  run: Script.optional().describe("A script for sh that stays in the foreground; the image's own command by default"),
  instances: Instances.optional().describe("1 by default"),
  resources: TaskResources.optional().describe("Of each instance; 1 CPU and 1GiB by default"),
  ports: Ports.optional().describe("How many host ports, as PORT0, PORT1, ...; or the container's ports they lead to"),
  constraints: Constraints.optional().describe("Attributes that the agent must have"),
  unique: z
    .union([AttributeName, list(AttributeName, LIMITS.constraints)], "must be host, an attribute's name, or a list.")
    .optional()
    .describe("At most one instance for each host, or for each value of an attribute"),
  env: Env.optional(),
  secrets: list(VariableName, LIMITS.secrets).optional().describe("Team secrets to set as variables"),
  persistent: text(LIMITS.pathLength)
    .optional()
    .describe("Where an instance finds a directory that outlives it, and that pins it to its host"),
  health: HealthCheck.optional(),
  update: Update.optional(),
});
export type AppRequest = z.output<typeof AppRequest>;
export type AppRequestInput = z.input<typeof AppRequest>;

/** An app as it is stored and run. It is also a valid request. */
export const AppSpec = z.object({
  team: z.string(),
  image: z.string().optional(),
  pull: PullPolicy,
  run: z.string().optional(),
  instances: z.int(),
  resources: z.record(z.string(), z.number()),
  ports: z.union([z.int(), z.array(z.string())]),
  constraints: z.record(z.string(), z.union([z.string(), z.array(z.string())])),
  unique: z.array(z.string()),
  env: z.record(z.string(), z.string()),
  secrets: z.array(z.string()),
  persistent: z.string().optional(),
  health: z
    .object({
      http: z.string().optional(),
      tcp: z.boolean().optional(),
      run: z.string().optional(),
      port: z.int(),
      interval: z.number(),
      timeout: z.number(),
      grace: z.number(),
      failures: z.int(),
    })
    .optional(),
  update: z.object({ order: z.enum(["start-first", "stop-first"]), settle: z.number() }),
});
export type AppSpec = z.output<typeof AppSpec>;

export const portCount = ({ ports }: Pick<AppSpec, "ports">): number =>
  typeof ports === "number" ? ports : ports.length;

export function resolveApp(request: AppRequest, team: string): Checked<AppSpec> {
  const unique = [...new Set([request.unique ?? []].flat())];
  const exclusive = request.persistent !== undefined || unique.length > 0;
  const spec: AppSpec = {
    pull: "if-missing",
    instances: 1,
    ports: 0,
    constraints: {},
    env: {},
    secrets: [],
    ...request,
    team,
    unique,
    resources: { ...DEFAULT_RESOURCES, ...request.resources },
    update: { order: exclusive ? "stop-first" : "start-first", settle: 5, ...request.update },
  };
  const faults = [...commandFaults(spec), ...portFaults(spec), ...healthFaults(spec), ...persistenceFaults(spec)];
  return faults.length === 0 ? { ok: true, value: spec } : { ok: false, faults };
}

function* commandFaults({ image, run, secrets, env }: AppSpec): Generator<FieldFault> {
  if (image === undefined && run === undefined) yield { keys: ["run"], message: "is required when there is no image." };
  for (const [i, name] of secrets.entries()) {
    if (name in env) yield { keys: ["secrets", i], message: `${name} is also set in env. Remove one of them.` };
  }
}

function* portFaults({ ports, image }: AppSpec): Generator<FieldFault> {
  if (typeof ports === "number" && ports > APP_LIMITS.ports) {
    const advice = `To publish the container's port ${ports}, write [${ports}].`;
    yield { keys: ["ports"], message: `is a number of ports, and the limit is ${APP_LIMITS.ports}. ${advice}` };
  }
  if (typeof ports !== "number" && image === undefined) {
    yield { keys: ["ports"], message: "names a container's ports, but there is no image. Write how many it needs." };
  }
}

function* healthFaults(spec: AppSpec): Generator<FieldFault> {
  if (!spec.health) return;
  const { http, tcp, run, port } = spec.health;
  if ([http, tcp, run].filter(Boolean).length !== 1) {
    yield { keys: ["health"], message: "needs exactly one of http, tcp and run." };
  } else if (run === undefined && port >= portCount(spec)) {
    yield { keys: ["health", "port"], message: `the app has no PORT${port}. Ask for it in ports.` };
  } else if (run === undefined && Array.isArray(spec.ports) && spec.ports[port]?.endsWith("/udp")) {
    yield { keys: ["health", "port"], message: `PORT${port} is a UDP port. Choose another, or check with run.` };
  }
}

function* persistenceFaults({ persistent, image, update }: AppSpec): Generator<FieldFault> {
  if (persistent === undefined) return;
  const names = persistent.split("/").filter(Boolean);
  const keys = ["persistent"];
  if (names.length === 0 || names.some((name) => [".", "..", ".evenkeel"].includes(name))) {
    yield { keys, message: 'must name a directory of the app\'s own, without "." or "..".' };
  } else if (image !== undefined && !persistent.startsWith("/")) {
    yield { keys, message: "must be an absolute path in the container, such as /data." };
  } else if (image === undefined && persistent.startsWith("/")) {
    yield { keys, message: "must be relative to the workspace, such as data, since the app has no image." };
  }
  if (update.order === "start-first") {
    yield { keys: ["update", "order"], message: "must be stop-first: two tasks cannot share a persistent directory." };
  }
}
