import { z } from "zod";
import {
  AttributeName,
  integer,
  list,
  map,
  Name,
  object,
  oneOf,
  pattern,
  ResourceAmounts,
  Switch,
  scalarText,
  seconds,
  Title,
  text,
  VariableName,
} from "./fields.ts";
import { LIMITS } from "./limits.ts";
import { Source } from "./source.ts";

export const DockerMode = oneOf(["none", "shared", "dind"]);
export type DockerMode = z.output<typeof DockerMode>;

export const PullPolicy = oneOf(["always", "if-missing", "never"]);
export type PullPolicy = z.output<typeof PullPolicy>;

export const ImageName = pattern(
  /^(?:[\w.-]+(?::\d+)?\/)?[a-z0-9]+(?:(?:[._/]|__|-+)[a-z0-9]+)*(?::\w[\w.-]{0,127})?(?:@sha256:[0-9a-f]{64})?$/,
  400,
  "an image name. Write [registry/]name[:tag], with the name in lower case.",
);

/** A carriage return before a line break would reach the shell as part of the line's last word. */
export const Script = text(LIMITS.scriptLength)
  .refine((script) => script.trim() !== "", "is empty.")
  .overwrite((script) => script.replace(/(?<!\r)\r+(\n|$)/g, "$1"));

export const Env = map(VariableName, scalarText(LIMITS.valueLength), LIMITS.envVariables);

const ConstraintValue = scalarText(LIMITS.titleLength);

export const Constraints = map(
  AttributeName,
  z.union(
    [ConstraintValue, list(ConstraintValue, 64).min(1, "accepts no value at all.")],
    "must be a value, or a list of accepted values.",
  ),
  LIMITS.constraints,
);
export type Constraints = z.output<typeof Constraints>;

export const WorkspacePath = text(LIMITS.pathLength)
  .min(1, "is empty.")
  .refine(
    (path) => !/^!?[/~]/.test(path) && !path.split(/[/{},!]/).includes(".."),
    'must stay inside the workspace: no leading "/" or "~", and no "..".',
  );

/** Less than this and Docker refuses to start a container. */
const LEAST = { cpus: 0.01, mem: 6 };

export const TaskResources = ResourceAmounts.check(
  z.superRefine((amounts, context) => {
    for (const [resource, least] of Object.entries(LEAST)) {
      if ((amounts[resource] ?? least) >= least) continue;
      const message = `must be at least ${least}${resource === "mem" ? " MiB. A bare number is MiB" : ""}.`;
      context.addIssue({ code: "custom", path: [resource], message });
    }
  }),
);

export const Cache = object({
  key: pattern(/^[A-Za-z0-9][\w.+@=-]*$/, 128, "a cache key. Use letters, digits and . _ + @ = -"),
  path: WorkspacePath,
});

export const Service = object({
  name: pattern(/^[a-z]([a-z0-9-]*[a-z0-9])?$/, LIMITS.nameLength, "a host name. Use a-z, digits and dashes."),
  image: ImageName,
  env: Env.optional(),
  run: Script.optional().describe("Replaces the image's own command"),
  ready: Script.optional().describe("Run in the service until it succeeds; the steps wait for that"),
  readyTimeout: seconds(1, 3600).optional().describe("How long the steps wait; 60s by default"),
  resources: TaskResources.optional().describe("The part of the build's cpus and mem that goes to this service"),
});
export type Service = z.output<typeof Service>;

const Step = object({ name: Title.optional(), run: Script });

const presetFields = {
  name: Title.optional(),
  image: ImageName.optional().describe("Without one, the build needs an agent with the process runtime"),
  pull: PullPolicy.optional(),
  run: Script.optional().describe("A script for sh, which stops at the first command that fails"),
  steps: list(Step, LIMITS.steps).min(1, "is empty.").optional().describe("Scripts run in order in one workspace"),
  resources: TaskResources.optional().describe("cpus, mem, disk and custom scalars; 1 CPU and 1GiB by default"),
  constraints: Constraints.optional().describe("Attributes that the agent must have"),
  env: Env.optional(),
  docker: DockerMode.optional(),
  dindResources: TaskResources.optional().describe("The part of the build's cpus and mem that goes to its dind engine"),
  timeout: seconds(0.1, LIMITS.timeoutSeconds).optional().describe("1h by default; a bare number is seconds"),
  retries: integer(0, LIMITS.retries).optional().describe("For the farm's failures only; 2 by default"),
  priority: integer(-LIMITS.priority, LIMITS.priority).optional().describe("Within the team; higher first"),
  preemptible: Switch.optional().describe("May be stopped and requeued for a team below its fair share"),
  source: Source.optional(),
  secrets: list(VariableName, LIMITS.secrets).optional().describe("Team secrets to set as variables"),
  caches: list(Cache, LIMITS.caches).optional(),
  artifacts: list(WorkspacePath, LIMITS.globs).optional().describe("Globs of files to keep"),
  reports: list(WorkspacePath, LIMITS.globs).optional().describe("Globs of JUnit XML files"),
  services: list(Service, LIMITS.services).optional(),
};

/** What a label holds: any part of a spec but the team and another label. */
export const Preset = object(presetFields);
export type Preset = z.output<typeof Preset>;

/** A build as it is submitted. `resolveSpec` adds its label and the defaults, and checks the fields against each other. */
export const BuildRequest = object({
  team: Name.optional().describe("Implied by a team token"),
  label: Name.optional().describe("A preset, which the other fields override"),
  ...presetFields,
});
export type BuildRequest = z.output<typeof BuildRequest>;
export type BuildRequestInput = z.input<typeof BuildRequest>;

/** A build as it is stored and run. It is also a valid request. */
export const BuildSpec = BuildRequest.required({
  team: true,
  name: true,
  pull: true,
  resources: true,
  constraints: true,
  env: true,
  docker: true,
  timeout: true,
  retries: true,
  priority: true,
  preemptible: true,
  secrets: true,
  caches: true,
  artifacts: true,
  reports: true,
  services: true,
});
export type BuildSpec = z.output<typeof BuildSpec>;
