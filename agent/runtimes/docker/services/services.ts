import type Docker from "dockerode";
import type { TaskService } from "../../../../protocol/task.ts";
import type { TaskContext } from "../../../task/stage.ts";
import type { Attachment } from "../attachment.ts";
import { type Portion, splitResources } from "../resource-split.ts";
import { Sidecar, type SidecarSetting } from "../sidecar.ts";
import { probeCommand, probeHealth } from "./readiness.ts";

const SECOND_NS = 1e9;

/** The containers that a build's steps reach by name. They start together, and the steps wait for all of them. */
export class Services implements Attachment {
  constructor(private readonly setting: SidecarSetting) {}

  async setUp(task: TaskContext): Promise<void> {
    if (task.spec.services.length === 0) return;
    task.enter("services");
    const portions = splitResources(task.spec).services;
    await allOrFirstFailure(task, portions, (scoped, { service, portion }) => this.start(scoped, service, portion));
    await this.adopt(task);
  }

  async adopt(task: TaskContext): Promise<void> {
    for (const service of task.spec.services) this.sidecar(task, service).watch();
  }

  async afterFailure(task: TaskContext): Promise<void> {
    for (const service of task.spec.services) await this.sidecar(task, service).failTaskIfDead();
  }

  cleanUp(task: TaskContext): Promise<void> {
    return this.setting.vigils.end(task);
  }

  private async start(task: TaskContext, service: TaskService, portion: Portion): Promise<void> {
    const { id, team, pull: policy, registries } = task.spec;
    const { name, image, ready } = service;
    const say = (line: string) => task.note(`${name}: ${line}`);
    await this.setting.images.ensure({ image, policy, team, task: id, registries, signal: task.signal, say });

    const sidecar = this.sidecar(task, service);
    await sidecar.start(serviceConfig(service, task.directory.workspace, this.setting.network.nameOf(task)), portion);
    await sidecar.untilReady(service.readyTimeoutMs, (signal) =>
      ready === undefined ? probeHealth(sidecar.container, signal) : probeCommand(sidecar.container, ready, signal),
    );
    task.note(`Service ${name} is ready.`);
  }

  private sidecar(task: TaskContext, { name }: TaskService): Sidecar {
    return new Sidecar(this.setting, task, {
      key: `service-${name}`,
      title: `Service ${name}`,
      memoryField: "the service's own",
      startFault: "build",
      mayFinish: true,
    });
  }
}

function serviceConfig(service: TaskService, workspace: string, network: string): Docker.ContainerCreateOptions {
  const { name, image, env, run, ready, readyTimeoutMs } = service;
  return {
    Image: image,
    Hostname: name,
    Env: Object.entries({ ...env, EVENKEEL_WORKSPACE: workspace }).map(([key, value]) => `${key}=${value}`),
    ...(run !== undefined && { Entrypoint: ["/bin/sh", "-ec", "--", run], Cmd: [] }),
    // An image's own check usually runs every 30 s, and would hold up every build for that long.
    Healthcheck: ready === undefined ? { Interval: SECOND_NS, StartPeriod: readyTimeoutMs * 1e6 } : { Test: ["NONE"] },
    NetworkingConfig: { EndpointsConfig: { [network]: { Aliases: [name] } } },
  };
}

/** Runs all at once. The first failure stops the others, and is thrown when none is still making anything. */
async function allOrFirstFailure<Item>(
  task: TaskContext,
  items: readonly Item[],
  work: (task: TaskContext, item: Item) => Promise<void>,
): Promise<void> {
  const failed = new AbortController();
  const scoped: TaskContext = {
    spec: task.spec,
    directory: task.directory,
    signal: AbortSignal.any([task.signal, failed.signal]),
    enter: (phase) => task.enter(phase),
    note: (line) => task.note(line),
    report: (findings) => task.report(findings),
    fail: (failure) => task.fail(failure),
  };
  await Promise.all(items.map((item) => work(scoped, item).catch((error: unknown) => failed.abort(error))));
  failed.signal.throwIfAborted();
}
