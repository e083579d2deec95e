import { finished } from "node:stream/promises";
import type Docker from "dockerode";
import { z } from "zod";
import type { TaskContext } from "../../task/stage.ts";
import type { Address, Inspection } from "../runtime.ts";
import { taskVariables } from "../task-script.ts";
import { promptly } from "./engine.ts";

const EngineInfo = z.object({ OperatingSystem: z.string(), SecurityOptions: z.array(z.string()).nullish() });

/** The engine cannot kill an exec, so where the image has `timeout`, that ends a script which the agent has given up. */
const BOUNDED =
  'if timeout -s KILL 9 true 2>/dev/null; then exec timeout -s KILL "$1" /bin/sh -ec "$2"; fi; exec /bin/sh -ec "$2"';

export class ContainerInspection implements Inspection {
  readonly #docker: Docker;
  readonly #container: Docker.Container;
  readonly #task: TaskContext;
  #ownAddress: { readonly ip: string | undefined } | undefined;

  constructor(docker: Docker, name: string, task: TaskContext) {
    this.#docker = docker;
    this.#container = docker.getContainer(name);
    this.#task = task;
  }

  /** The container's own where possible: the engine's proxy on a published port accepts even when nothing is behind it. */
  async addressOf(hostPort: number): Promise<Address> {
    this.#ownAddress ??= { ip: await this.#reachableIp() };
    const { ip } = this.#ownAddress;
    const port = this.#task.spec.ports.find(({ host }) => host === hostPort)?.container;
    return ip && port ? { host: ip, port } : { host: "127.0.0.1", port: hostPort };
  }

  async run(script: string, timeoutMs: number): Promise<{ code: number } | undefined> {
    const { spec, directory } = this.#task;
    const exec = await this.#container.exec({
      Cmd: ["/bin/sh", "-c", BOUNDED, "sh", String(Math.ceil(timeoutMs / 1000) + 1), script],
      Env: Object.entries(taskVariables(spec, directory.workspace)).map(([name, value]) => `${name}=${value}`),
      AttachStdout: true,
      AttachStderr: true,
      ...promptly(),
    });
    const output = await exec.start({ ...promptly() });
    const signal = AbortSignal.timeout(Math.ceil(timeoutMs));
    try {
      await finished(output.resume(), { signal, writable: false });
    } catch (error) {
      if (signal.aborted) return undefined;
      throw error;
    } finally {
      output.destroy();
    }
    const { ExitCode } = await exec.inspect(promptly());
    if (ExitCode === null) throw new Error("the engine has no exit code for the script.");
    return { code: ExitCode };
  }

  /** A rootless engine, and one in a virtual machine, keep their networks to themselves. */
  async #reachableIp(): Promise<string | undefined> {
    const { OperatingSystem, SecurityOptions } = EngineInfo.parse(await this.#docker.info());
    const apart = OperatingSystem.includes("Docker Desktop") || SecurityOptions?.includes("name=rootless");
    if (apart || process.platform !== "linux") return undefined;
    const { NetworkSettings } = await this.#container.inspect(promptly());
    return Object.values(NetworkSettings.Networks).find(({ IPAddress }) => IPAddress)?.IPAddress;
  }
}
