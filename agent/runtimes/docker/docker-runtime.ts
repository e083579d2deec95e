import { chmodSync, writeFileSync } from "node:fs";
import type Docker from "dockerode";
import { messageOf } from "../../../protocol/errors.ts";
import { readProgress } from "../../task/progress.ts";
import { type TaskContext, TaskFailure } from "../../task/stage.ts";
import type { Execution, Inspection, Runtime } from "../runtime.ts";
import { containerScript, taskVariables } from "../task-script.ts";
import type { Attachment, ContainerPlan } from "./attachment.ts";
import { containerConfig, INSIDE } from "./container-config.ts";
import { ContainerExecution, patiently } from "./container-execution.ts";
import { ContainerInspection } from "./container-inspection.ts";
import { engineWords, ifFound, promptly, removeContainer, statusOf } from "./engine.ts";
import { EntrypointExecution } from "./entrypoint-execution.ts";
import type { ImageSource } from "./images/images.ts";
import { containerName, type Owner, taskLabels } from "./labels.ts";
import { WorkspaceOwnership } from "./workspace-ownership.ts";

export interface DockerSetting {
  readonly docker: Docker;
  readonly owner: Owner;
  readonly images: ImageSource;
  readonly attachments: readonly Attachment[];
  readonly pidsLimit: number;
}

/** Runs a task's steps in one container of its image. */
export class DockerRuntime implements Runtime {
  readonly #setting: DockerSetting;
  readonly #ownership: WorkspaceOwnership;

  constructor(setting: DockerSetting) {
    this.#setting = setting;
    this.#ownership = new WorkspaceOwnership(setting.docker, setting.owner);
  }

  async prepare(task: TaskContext): Promise<void> {
    const { id, team, pull, registries } = task.spec;
    const say = (line: string) => {
      task.enter("pulling");
      task.note(line);
    };
    const image = imageOf(task);
    await this.#setting.images.ensure({ image, policy: pull, team, task: id, registries, signal: task.signal, say });
  }

  async start(task: TaskContext): Promise<Execution> {
    const { spec, directory } = task;
    const plan: ContainerPlan = {
      env: {},
      prelude: [],
      mounts: [],
      resources: spec.resources,
      hostConfig: {},
      beforeStart: [],
    };
    // The image's user may be anyone. On the host, the task's directory keeps others out.
    chmodSync(directory.workspace, 0o777);
    chmodSync(directory.output, 0o666);
    chmodSync(directory.progress, 0o666);
    await this.#ownership.handOver(task, imageOf(task)).catch((error: unknown) => {
      task.note(`The workspace's files may not be writable: ${engineWords(error)}`);
    });
    for (const attachment of this.#setting.attachments) await attachment.setUp(task, plan);
    const env = taskVariables(spec, directory.workspace, plan.env);
    writeFileSync(directory.script, containerScript(spec, INSIDE, spec.entrypoint ? {} : env, plan.prelude));
    chmodSync(directory.script, 0o644);

    try {
      task.signal.throwIfAborted();
      const container = await this.#create(task, plan, env);
      for (const prepare of plan.beforeStart) await prepare(container);
      task.signal.throwIfAborted();
      await container.start(promptly());
      return this.#execution(task, container, "started");
    } catch (error) {
      throw error instanceof TaskFailure ? error : startFailure(error);
    }
  }

  async adopt(task: TaskContext): Promise<Execution | undefined> {
    const container = this.#setting.docker.getContainer(this.#nameOf(task));
    const found = await patiently(() => ifFound(container.inspect(promptly())), task.signal);
    if (!found) return undefined;
    if (found.State.Status === "created") {
      // The earlier agent's request to start it may still be under way. Asking again settles that either way.
      const plain = task.spec.docker === "none" && task.spec.services.length === 0;
      if (!plain) return removeContainer(this.#setting.docker, found.Id).then(() => undefined);
      await container.start(promptly()).catch((error: unknown) => {
        if (statusOf(error) !== 304) throw startFailure(error);
      });
    }
    if (found.State.Running) for (const attachment of this.#setting.attachments) await attachment.adopt?.(task);
    return this.#execution(task, container, "found");
  }

  inspect(task: TaskContext): Inspection {
    return new ContainerInspection(this.#setting.docker, this.#nameOf(task), task);
  }

  reclaimWorkspace(task: TaskContext): Promise<void> {
    return this.#ownership.takeBack(task, imageOf(task));
  }

  async release(task: TaskContext): Promise<void> {
    const failures: unknown[] = [];
    const collect = (error: unknown) => failures.push(error);
    await removeContainer(this.#setting.docker, this.#nameOf(task)).catch(collect);
    for (const attachment of this.#setting.attachments.toReversed()) await attachment.cleanUp(task).catch(collect);
    if (failures.length > 0) throw new Error(failures.map(messageOf).join("; "));
  }

  /** Steps that fail may only be the first to notice that something they depend on has died. */
  #execution(task: TaskContext, container: Docker.Container, origin: "started" | "found"): Execution {
    if (task.spec.entrypoint) return new EntrypointExecution(container, task.directory, origin);
    const execution = new ContainerExecution(container, task.directory.progress, origin);
    const exited = execution.exited.then(async (exit) => {
      const failed = exit.kind === "exited" && (readProgress(task.directory.progress).end?.exitCode ?? exit.code) !== 0;
      for (const attachment of failed && !task.signal.aborted ? this.#setting.attachments : []) {
        await attachment.afterFailure?.(task).catch((error: unknown) => {
          task.note(`The build's sidecars could not be examined: ${engineWords(error)}`);
        });
      }
      return exit;
    });
    return { exited, signal: (signal) => execution.signal(signal), detach: () => execution.detach() };
  }

  #nameOf(task: TaskContext): string {
    return containerName(this.#setting.owner, task.spec.id);
  }

  async #create(task: TaskContext, plan: ContainerPlan, env: Record<string, string>): Promise<Docker.Container> {
    const { docker, owner, pidsLimit } = this.#setting;
    const name = this.#nameOf(task);
    const labels = taskLabels(owner, task.spec.id);
    const { directory, spec } = task;
    const image = imageOf(task);
    const ownDir = spec.startIn === "image" && (await docker.getImage(image).inspect()).Config?.WorkingDir;
    const workingDir = ownDir || directory.workspace;
    const config = containerConfig({ name, image, labels, directory, pidsLimit, spec, workingDir, env }, plan);
    const create = () => docker.createContainer({ ...config, ...promptly() });
    return create().catch((error: unknown) => {
      if (statusOf(error) !== 409) throw error;
      // The engine went on with the request of an agent that died. That container was never started.
      return patiently(() => removeContainer(docker, name).then(create), task.signal);
    });
  }
}

function imageOf({ spec }: TaskContext): string {
  if (spec.image === undefined) throw new Error("it names no image.");
  return spec.image;
}

function startFailure(error: unknown): TaskFailure {
  const words = engineWords(error);
  const imageAtFault =
    /unable to find (user|group)|no matching entries in|exec format error|minimum memory|no command specified/i.test(
      words,
    );
  const message = `The container could not be started: ${words}`;
  return new TaskFailure({ state: "failed", reason: "start_failed", fault: imageAtFault ? "build" : "host", message });
}
