import type Docker from "dockerode";
import type { Amounts } from "../../../protocol/resources.ts";
import type { TaskPort, TaskSpec } from "../../../protocol/task.ts";
import { MiB } from "../../../protocol/units.ts";
import type { TaskDirectory } from "../../task/task-directory.ts";
import type { ContainerPlan } from "./attachment.ts";
import { ENGINE_LOG } from "./engine-log.ts";

/** Where a container sees its task's files. Each is mounted by itself, so that it cannot be swapped for a link. */
export const INSIDE = { script: "/.evenkeel/script", output: "/.evenkeel/output", progress: "/.evenkeel/progress" };

const CPU_PERIOD_MICROSECONDS = 100_000;

/** A quota rather than `NanoCpus`, which the engine refuses when an agent offers more CPUs than its host has. */
export function resourceLimits({ cpus, mem }: Amounts, pidsLimit: number): Docker.HostConfig {
  return {
    ...(cpus && {
      CpuPeriod: CPU_PERIOD_MICROSECONDS,
      CpuQuota: Math.max(1000, Math.round(cpus * CPU_PERIOD_MICROSECONDS)),
    }),
    // Equal to the memory limit, this means no swap.
    ...(mem && { Memory: Math.round(mem * MiB), MemorySwap: Math.round(mem * MiB) }),
    PidsLimit: pidsLimit,
  };
}

export const bindMount = (Source: string, Target = Source, ReadOnly = false): Docker.MountSettings => ({
  Type: "bind",
  Source,
  Target,
  ReadOnly,
});

/** On all of the host's addresses. Several host ports may lead to one of the container's. */
function portBindings(ports: readonly TaskPort[]): Record<string, { HostPort: string }[]> {
  const bindings: Record<string, { HostPort: string }[]> = {};
  for (const { host, container, protocol } of ports) {
    const inside = `${container}/${protocol}`;
    bindings[inside] = [...(bindings[inside] ?? []), { HostPort: String(host) }];
  }
  return bindings;
}

export interface ContainerSetting {
  readonly name: string;
  readonly image: string;
  readonly labels: Record<string, string>;
  readonly directory: TaskDirectory;
  readonly pidsLimit: number;
  readonly spec: Pick<TaskSpec, "ports" | "network" | "entrypoint">;
  readonly workingDir: string;
  /** For an entrypoint. A script sets its own. */
  readonly env: Readonly<Record<string, string>>;
}

function whatToRun({ spec: { entrypoint }, env }: ContainerSetting): Docker.ContainerCreateOptions {
  // The variable has the init process pass a signal on to the script's whole process group.
  if (!entrypoint) return { Entrypoint: ["/bin/sh"], Cmd: [INSIDE.script], Env: ["TINI_KILL_PROCESS_GROUP=1"] };
  return {
    Entrypoint: entrypoint.program === undefined ? undefined : [entrypoint.program],
    Cmd: entrypoint.args.length > 0 ? entrypoint.args : undefined,
    Env: Object.entries(env).map(([name, value]) => `${name}=${value}`),
  };
}

export function containerConfig(setting: ContainerSetting, plan: ContainerPlan): Docker.ContainerCreateOptions {
  const { name, image, labels, directory, pidsLimit, spec } = setting;
  const PortBindings = portBindings(spec.ports);
  return {
    name,
    Image: image,
    Labels: labels,
    ...whatToRun(setting),
    WorkingDir: setting.workingDir,
    // What an engine that shuts down sends. The script does not catch it, so it is never taken for a step's failure.
    StopSignal: "SIGUSR2",
    Healthcheck: { Test: ["NONE"] },
    ExposedPorts: Object.fromEntries(Object.keys(PortBindings).map((inside) => [inside, {}])),
    HostConfig: {
      Init: true,
      PortBindings,
      ...(spec.network !== "bridge" && { NetworkMode: spec.network }),
      LogConfig: spec.entrypoint ? ENGINE_LOG : { Type: "none", Config: {} },
      Mounts: [
        bindMount(directory.workspace),
        bindMount(directory.script, INSIDE.script, true),
        bindMount(directory.output, INSIDE.output),
        bindMount(directory.progress, INSIDE.progress),
        ...plan.mounts,
      ],
      ...resourceLimits(plan.resources, pidsLimit),
      ...plan.hostConfig,
    },
  };
}
