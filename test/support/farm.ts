import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { join } from "node:path";
import { Api } from "./api.ts";
import { until } from "./eventually.ts";
import { freePort } from "./free-port.ts";
import { tempDir } from "./temp-dir.ts";

export const EVENKEEL = join(import.meta.dirname, "../../dist/cli/main.js");
export const ADMIN_TOKEN = "admin-token-for-tests-0123456789";
export const JOIN_TOKEN = "join-token-for-tests-0123456789";

/** The built `evenkeel` command, running until it is stopped. It can be started again with the same arguments. */
export class Program {
  readonly args: string[];
  readonly #options: SpawnOptions;
  readonly #command: string[];
  /** All that it has written, over all its runs. */
  output = "";
  child: ChildProcess;
  exited: Promise<number | null>;

  constructor(args: string[], options: SpawnOptions = {}, command = [process.execPath, EVENKEEL]) {
    this.args = args;
    this.#command = command;
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("EVENKEEL_"));
    this.#options = { ...options, env: { ...Object.fromEntries(inherited), ...options.env } };
    this.start();
  }

  get running() {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  start() {
    const [file, ...args] = [...this.#command, ...this.args];
    const child = spawn(file, args, { stdio: "pipe", ...this.#options });
    for (const stream of [child.stdout, child.stderr]) stream?.on("data", (bytes) => (this.output += bytes));
    this.child = child;
    this.exited = new Promise((resolve) => child.on("close", resolve));
  }

  signal(signal: NodeJS.Signals) {
    this.child.kill(signal);
  }

  async stop(signal: NodeJS.Signals = "SIGTERM") {
    this.signal(signal);
    this.signal("SIGCONT");
    return await this.exited;
  }

  async restart(signal: NodeJS.Signals = "SIGTERM") {
    await this.stop(signal);
    this.start();
  }

  /** Waits for `probe`, but fails at once, with the program's output, if it exits. */
  async ready(probe: () => Promise<unknown>) {
    await until(() => !this.running || probe());
    if (!this.running) throw new Error(`evenkeel ${this.args.join(" ")} exited:\n${this.output}`);
  }
}

interface Start {
  args?: string[];
  env?: Record<string, string>;
  nodeFlags?: string[];
}

/** Masters and agents as separate processes. Call `stop` when done. */
export class Farm {
  readonly masters: (Program & { url: string; dataDir: string; api: Api })[] = [];
  readonly agents: (Program & { name: string; workDir: string })[] = [];

  get master() {
    return this.masters[0];
  }

  get url() {
    return this.master.url;
  }

  /** The first master, with the admin token. */
  get admin() {
    return this.master.api;
  }

  /** Resolves once it answers, as leader or standby. */
  async addMaster({
    args = [],
    env = {},
    nodeFlags = [],
    dataDir = tempDir("master"),
  }: Start & { dataDir?: string } = {}) {
    const address = `127.0.0.1:${await freePort()}`;
    const program = new Program(
      ["master", "--listen", address, "--data-dir", dataDir, ...args],
      {
        env: { EVENKEEL_ADMIN_TOKEN: ADMIN_TOKEN, EVENKEEL_JOIN_TOKEN: JOIN_TOKEN, ...env },
      },
      [process.execPath, ...nodeFlags, EVENKEEL],
    );
    const url = `http://${address}`;
    const master = Object.assign(program, { url, dataDir, api: new Api(url, ADMIN_TOKEN) });
    this.masters.push(master);
    await master.ready(() => master.api.get("/healthz?standby=ok"));
    return master;
  }

  /** The master that leads, once one does. */
  leader() {
    const leads = async (master) => {
      const response = await fetch(`${master.url}/healthz`, { signal: AbortSignal.timeout(2000) });
      if ((await response.json()).role !== "leader") throw new Error("not the leader");
      return master;
    };
    return until(() => Promise.any(this.masters.map(leads)));
  }

  /** Restarts the first master, and resolves once it leads again. */
  async restartMaster(signal: NodeJS.Signals = "SIGTERM") {
    await this.master.restart(signal);
    await this.master.ready(() => this.admin.get("/healthz"));
  }

  /** Resolves once it is online, unless `wait` is false. */
  async addAgent({
    name = `agent-${this.agents.length + 1}`,
    runtimes = "process",
    resources = "cpus:8;mem:16384",
    workDir = tempDir("agent"),
    masters = this.masters.map(({ url }) => url),
    args = [] as string[],
    env = {},
    command = undefined as string[] | undefined,
    wait = true,
  } = {}) {
    const flags = ["--name", name, "--work-dir", workDir, "--runtimes", runtimes, "--resources", resources];
    const program = new Program(
      ["agent", "--master", masters.join(), ...flags, ...args],
      { env: { EVENKEEL_JOIN_TOKEN: JOIN_TOKEN, ...env } },
      command,
    );
    const agent = Object.assign(program, { name, workDir });
    this.agents.push(agent);
    if (wait) {
      const { api } = await this.leader();
      await agent.ready(async () => (await api.get(`/v1/agents/${name}`)).state === "online");
    }
    return agent;
  }

  /** Runs a client command to its end, with the admin token unless `env` has another. */
  async cli(args: string[], { env = {}, cwd = undefined as string | undefined, input = "" } = {}) {
    const urls = this.masters.map(({ url }) => url).join();
    const program = new Program(args, { cwd, env: { EVENKEEL_URL: urls, EVENKEEL_TOKEN: ADMIN_TOKEN, ...env } });
    const written = { stdout: "", stderr: "" };
    for (const name of ["stdout", "stderr"]) program.child[name].on("data", (bytes) => (written[name] += bytes));
    program.child.stdin.end(input);
    return { code: await program.exited, ...written };
  }

  async stop() {
    await Promise.all(this.agents.map((agent) => agent.stop()));
    await Promise.all(this.masters.map((master) => master.stop()));
  }
}

/** A farm of one master and, so far, no agents. */
export async function startFarm(master: Start = {}) {
  const farm = new Farm();
  await farm.addMaster(master);
  return farm;
}
