import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import type { AgentOptions } from "../../../protocol/options.ts";
import { formatMiB } from "../../../protocol/resources.ts";
import type { Fault } from "../../../protocol/task.ts";
import { formatDuration, MiB } from "../../../protocol/units.ts";
import { type Failure, type TaskContext, TaskFailure } from "../../task/stage.ts";
import type { BuildNetwork } from "./build-network.ts";
import { bindMount, resourceLimits } from "./container-config.ts";
import { patiently } from "./container-execution.ts";
import { engineWords, ifFound, promptly, waitFor } from "./engine.ts";
import type { ImageSource } from "./images/images.ts";
import { containerName, type Owner, taskLabels } from "./labels.ts";
import type { Portion } from "./resource-split.ts";
import type { Vigils } from "./vigils.ts";

const LOG_LINES = 100;
const LOG_LINE_LENGTH = 2000;
/** An engine that shuts down stops all its containers within this time of each other. */
const SHUTDOWN_SPREAD_MS = 1000;

/** What the attachments that run containers have in common. */
export interface SidecarSetting {
  readonly docker: Docker;
  readonly owner: Owner;
  readonly options: AgentOptions;
  readonly images: ImageSource;
  readonly network: BuildNetwork;
  readonly vigils: Vigils;
}

export interface SidecarRole {
  /** Ends the container's name. */
  readonly key: string;
  /** Begins a sentence: "Service db". */
  readonly title: string;
  /** The field of the spec that gives it more memory. */
  readonly memoryField: string;
  /** Who is to blame if it never becomes ready. */
  readonly startFault: Fault;
  /** Whether it may end, with exit code 0, before the steps do. */
  readonly mayFinish: boolean;
}

/** A container that a task's steps depend on. All is read from the engine, so any run of the agent can make one. */
export class Sidecar {
  readonly container: Docker.Container;
  private mourned = false;

  constructor(
    private readonly setting: SidecarSetting,
    private readonly task: TaskContext,
    private readonly role: SidecarRole,
  ) {
    this.container = setting.docker.getContainer(`${containerName(setting.owner, task.spec.id)}.${role.key}`);
  }

  async start(config: Docker.ContainerCreateOptions, portion: Portion): Promise<void> {
    const { docker, owner, options, network } = this.setting;
    const { task, role } = this;
    task.signal.throwIfAborted();
    try {
      await docker.createContainer({
        ...config,
        name: this.container.id,
        Labels: taskLabels(owner, task.spec.id),
        HostConfig: {
          Init: true,
          NetworkMode: network.nameOf(task),
          LogConfig: { Type: "json-file", Config: { "max-size": "1m", "max-file": "2" } },
          ...resourceLimits({ ...portion }, options.pidsLimit),
          ...config.HostConfig,
          Mounts: [bindMount(task.directory.workspace), ...(config.HostConfig?.Mounts ?? [])],
        },
        ...promptly(),
      });
      await this.container.start(promptly());
    } catch (error) {
      const words = engineWords(error);
      const imageAtFault = /no command specified|unable to find (user|group)|exec format error/i.test(words);
      const message = `${role.title} could not be started: ${words}`;
      throw new TaskFailure(failure(message, imageAtFault ? role.startFault : "host"));
    }
  }

  /** Repeats `probe`, which says what is still wrong, until nothing is. */
  async untilReady(timeoutMs: number, probe: (signal: AbortSignal) => Promise<string | undefined>): Promise<void> {
    const { task, role } = this;
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(), timeoutMs);
    const signal = AbortSignal.any([task.signal, late.signal]);
    let complaint: string | undefined = "It never answered.";
    try {
      for (let pause = 50; !signal.aborted; pause = Math.min(pause * 1.2, 1000)) {
        complaint = await probe(signal).catch((error: unknown) => (signal.aborted ? complaint : engineWords(error)));
        if (complaint === undefined) return;
        const death = await this.death("before it was ready", role.startFault);
        if (death) throw new TaskFailure(death);
        await sleep(pause);
      }
    } finally {
      clearTimeout(timer);
    }
    task.signal.throwIfAborted();
    await this.noteLog();
    const message = `${role.title} was not ready within ${formatDuration(timeoutMs)}. ${complaint}`;
    throw new TaskFailure(failure(message, role.startFault));
  }

  /** Fails the task should the sidecar die under its steps. */
  watch(): void {
    const { docker, owner, vigils } = this.setting;
    const running = async (container: Docker.Container, signal: AbortSignal) =>
      (await patiently(() => ifFound(container.inspect({ abortSignal: signal })), signal))?.State.Running;
    vigils.keep(this.task, async (signal) => {
      do {
        // A wait that breaks says nothing about the container: the inspection below does.
        await waitFor(this.container, signal).catch(() => undefined);
        await sleep(SHUTDOWN_SPREAD_MS, undefined, { signal });
      } while (await running(this.container, signal));
      // Steps that are over too may have gone with the whole engine, which is the farm's failure and earns a retry.
      const steps = docker.getContainer(containerName(owner, this.task.spec.id));
      while (["created", undefined].includes((await ifFound(steps.inspect(promptly())))?.State.Status)) {
        await sleep(SHUTDOWN_SPREAD_MS, undefined, { signal });
      }
      if (await running(steps, signal)) await this.failTaskIfDead();
    });
  }

  async failTaskIfDead(): Promise<void> {
    const death = await this.death("while the build was running", "build", this.role.mayFinish);
    if (death) this.task.fail(death);
  }

  /** How it ended, if it has. Its last words then go to the task's log. */
  private async death(when: string, fault: Fault, mayFinish = false): Promise<Failure | undefined> {
    const { title, memoryField } = this.role;
    const found = await ifFound(this.container.inspect(promptly()));
    if (!found) return failure(`${title} was removed ${when}.`, "host");
    const { Running, OOMKilled, ExitCode } = found.State;
    if (Running || (mayFinish && ExitCode === 0)) return undefined;
    await this.noteLog();
    if (!OOMKilled) return failure(`${title} exited with code ${ExitCode} ${when}.`, fault);
    const limit = formatMiB((found.HostConfig.Memory ?? 0) / MiB);
    const message = `${title} ran out of memory: its limit is ${limit}. Raise resources.mem or ${memoryField}.`;
    return { state: "failed", reason: "out_of_memory", message };
  }

  private async noteLog(): Promise<void> {
    if (this.mourned) return;
    this.mourned = true;
    const log = await this.container.logs({
      stdout: true,
      stderr: true,
      tail: LOG_LINES,
      follow: false,
      ...promptly(),
    });
    const text = unframe(log).trimEnd();
    // A long line is left out whole: half a secret would not be masked.
    const lines = text.split("\n").map((line) => `  ${line.length > LOG_LINE_LENGTH ? "[a long line]" : line}`);
    const { title } = this.role;
    this.task.note(text === "" ? `${title} wrote nothing.` : [`${title} last wrote:`, ...lines].join("\n"));
  }
}

const failure = (message: string, fault: Fault): Failure => ({
  state: "failed",
  reason: "service_failed",
  fault,
  message,
});

/** The engine sends a container's two outputs as frames, each with its length in bytes 4 to 7 of an 8-byte header. */
export function unframe(frames: Buffer): string {
  const pieces: Buffer[] = [];
  for (let at = 0; at + 8 <= frames.length; ) {
    const end = at + 8 + frames.readUInt32BE(at + 4);
    pieces.push(frames.subarray(at + 8, end));
    at = end;
  }
  return Buffer.concat(pieces).toString();
}
