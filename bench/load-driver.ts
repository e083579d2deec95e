import { setTimeout as sleep } from "node:timers/promises";
import { JOIN_TOKEN, startFarm } from "../test/support/farm.ts";
import { SimulatedAgent, type SimulatedTask } from "../test/support/simulated-agent.ts";
import { LeanClient } from "./lean-client.ts";

const CONNECTIONS = 256;

/** Calls `work` for 0 to `count` - 1, `width` at a time. */
export async function inParallel(count: number, width: number, work: (i: number, lane: number) => Promise<unknown>) {
  let next = 0;
  const lane = async (_: unknown, number: number) => {
    while (next < count) await work(next++, number);
  };
  await Promise.all(Array.from({ length: width }, lane));
}

/**
 * Loads a master in another process through its real REST API and its real agent protocol. Only the running of tasks is
 * simulated: a task reports that it runs, writes a line of log, and ends.
 */
export class LoadDriver {
  farm;
  readonly tokens: string[] = [];
  readonly agents: SimulatedAgent[] = [];
  /** From each submission to its launch message, in milliseconds. */
  launchDelays: number[] = [];
  /** While set, tasks stay running, and are kept in it. */
  held: SimulatedTask[] | undefined;
  #clients: LeanClient[] = [];
  readonly #waiting = new Map<string, () => void>();
  #submitted = 0;

  static async start({ agents, teams, resources = "cpus:4;mem:8192", args = [], nodeFlags = [] }) {
    const driver = new LoadDriver();
    driver.farm = await startFarm({ args: ["--log-level", "warn", ...args], nodeFlags });
    await inParallel(teams, 16, async (i) => driver.tokens.push((await driver.farm.admin.team(`team-${i}`)).token));
    await inParallel(agents, 64, (i) => driver.#addAgent(i, resources));
    driver.#clients = Array.from({ length: CONNECTIONS }, () => new LeanClient(driver.farm.url));
    return driver;
  }

  get masterPid(): number {
    return this.farm.master.child.pid;
  }

  /** Submits builds without waiting for them to run. */
  enqueue(count: number): Promise<void> {
    return inParallel(count, CONNECTIONS, (_, lane) => this.#submit(this.#clients[lane], `${performance.now()}`));
  }

  /** Runs builds as fast as the master takes them, each connection waiting until its last one has ended. */
  run(count: number): Promise<void> {
    return inParallel(count, CONNECTIONS, (_, lane) => this.#runOne(this.#clients[lane], performance.now()));
  }

  /** Runs builds on a schedule. Delays count from when each was due, so a master that stalls cannot hide it. */
  async runAtRate(count: number, perSecond: number): Promise<void> {
    const began = performance.now();
    await inParallel(count, CONNECTIONS, async (i, lane) => {
      const due = began + (i * 1000) / perSecond;
      if (due > performance.now()) await sleep(due - performance.now());
      await this.#runOne(this.#clients[lane], due);
    });
  }

  /** Lets the held tasks, and all later ones, finish. */
  release(): void {
    const held = this.held ?? [];
    this.held = undefined;
    for (const task of held) finish(task);
  }

  async stop(): Promise<void> {
    for (const client of this.#clients) client.close();
    await this.farm.stop();
    for (const agent of this.agents) agent.disconnect();
  }

  async #runOne(client: LeanClient, due: number): Promise<void> {
    const stamp = `${due} ${this.#submitted}`;
    const finished = new Promise<void>((resolve) => this.#waiting.set(stamp, resolve));
    await this.#submit(client, stamp);
    await finished;
  }

  async #submit(client: LeanClient, stamp: string): Promise<void> {
    const token = this.tokens[this.#submitted++ % this.tokens.length];
    const spec = `{"name":"unit tests","image":"node:22","run":"npm test","env":{"DUE":"${stamp}"}}`;
    const { status, body } = await client.call("POST", "/v1/builds", token, spec);
    if (status !== 201) throw new Error(`A build was refused: ${body}`);
  }

  async #addAgent(number: number, resources: string): Promise<void> {
    const agent = new SimulatedAgent({
      url: this.farm.url,
      joinToken: JOIN_TOKEN,
      name: `agent-${number}`,
      resources,
      attributes: { os: "linux", rack: `r${number % 40}` },
      warm: number % 2 === 0 ? ["image:node:22"] : [],
      onLaunch: (task) => {
        this.launchDelays.push(performance.now() - Number.parseFloat(task.spec.env.DUE));
        // What a task says at one moment goes in one write, which leaves more of the machine to the master.
        agent.socket._socket.cork();
        task.run();
        if (this.held) this.held.push(task);
        else finish(task);
        agent.socket._socket.uncork();
      },
      onFinish: ({ spec }) => {
        this.#waiting.get(spec.env.DUE)?.();
        this.#waiting.delete(spec.env.DUE);
      },
    });
    agent.received = undefined;
    this.agents.push(agent);
    await agent.enrol();
    await agent.connect();
  }
}

const finish = (task: SimulatedTask) => task.write(`${task.spec.id}: 212 tests passed\n`).end();
