import { fork } from "node:child_process";
import { mkdir, readFile } from "node:fs/promises";
import type { Socket } from "node:net";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { dial } from "../socket-dialer.ts";
import { ImageUse, PROXY_FILES, type ProxyPlan } from "./proxy-plan.ts";

const PROGRAM = fileURLToPath(new URL("./proxy-main.js", import.meta.url));

/** The agent's handle on the proxy that runs in a directory. Any run of the agent can make one. */
export class ProxyProcess {
  readonly socket: string;

  constructor(private readonly directory: string) {
    this.socket = join(directory, PROXY_FILES.socket);
  }

  /** Does nothing if it is running already. */
  async start(plan: ProxyPlan): Promise<void> {
    const control = await this.control();
    if (control) return void control.destroy();

    await mkdir(dirname(this.socket), { recursive: true });
    const child = fork(PROGRAM, [JSON.stringify(plan)], {
      cwd: this.directory,
      detached: true,
      env: {},
      execArgv: ["--max-semi-space-size=2"],
      stdio: "ignore",
    });
    await new Promise((resolve, reject) => {
      child.once("message", resolve).once("error", reject);
      child.once("exit", (code, signal) => reject(new Error(`the Docker socket's proxy ended with ${code ?? signal}`)));
    });
    child.disconnect();
    child.unref();
  }

  /** Starts it again whenever it has died, until the signal aborts. */
  async keepRunning(plan: ProxyPlan, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.start(plan);
      const control = await this.control();
      if (!control) throw new Error("the Docker socket's proxy ended as soon as it had started");
      await closed(control, signal);
    }
  }

  /** Once this resolves, the build can create nothing more. */
  async stop(): Promise<void> {
    const control = await this.control();
    control?.write("stop");
    if (control) await closed(control, AbortSignal.timeout(60_000));
  }

  async imagesUsed(): Promise<ImageUse[]> {
    // There is no file until the build uses an image. The last piece is empty, or a line that a kill cut short.
    const lines = (await readFile(join(this.directory, PROXY_FILES.images), "utf8").catch(() => "")).split("\n");
    return lines.slice(0, -1).map((line) => ImageUse.parse(JSON.parse(line)));
  }

  private control(): Promise<Socket | undefined> {
    return dial(join(this.directory, PROXY_FILES.control));
  }
}

async function closed(socket: Socket, signal: AbortSignal): Promise<void> {
  if (socket.closed) return;
  const hangUp = () => socket.destroy();
  signal.addEventListener("abort", hangUp);
  if (signal.aborted) hangUp();
  await new Promise((resolve) => socket.resume().once("close", resolve));
  signal.removeEventListener("abort", hangUp);
}
