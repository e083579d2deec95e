import { randomUUID } from "node:crypto";
import { WebSocket } from "ws";
import { AGENT_PROTOCOL_VERSION, ENROL_PATH, LINK_PATH } from "../../protocol/agent-messages.ts";
import { encodeLogFrame, LOG_FRAME_BYTES } from "../../protocol/log-frame.ts";
import { parseResources } from "../../protocol/resource-syntax.ts";
import type { Outcome, TaskSpecInput } from "../../protocol/task.ts";
import { Api } from "./api.ts";
import { until } from "./eventually.ts";

export interface Simulation {
  url: string;
  joinToken: string;
  name: string;
  /** In the syntax of --resources. */
  resources?: string;
  attributes?: Record<string, string>;
  capabilities?: string[];
  warm?: string[];
  /** By default a task is reported as running, and stays so until it is ended or killed. */
  onLaunch?: (task: SimulatedTask) => void;
  onKill?: (task: SimulatedTask) => void;
  /** The master has acknowledged the end. */
  onFinish?: (task: SimulatedTask) => void;
}

export class SimulatedTask {
  readonly spec: TaskSpecInput;
  readonly #agent: SimulatedAgent;
  status: { sequence: number; timeline: object[]; end?: object } = { sequence: 0, timeline: [] };
  logBytes = 0;
  acknowledgedBytes = 0;
  killed: string | undefined;

  constructor(agent: SimulatedAgent, spec: TaskSpecInput) {
    this.#agent = agent;
    this.spec = spec;
  }

  report(change: object = {}) {
    this.status = { ...this.status, ...change, sequence: this.status.sequence + 1 };
    this.#agent.send({ type: "status", task: this.spec.id, status: this.status });
    return this;
  }

  run() {
    return this.report({ timeline: [...this.status.timeline, { phase: "running", at: Date.now() }] });
  }

  /** The caller keeps within the link's window. */
  write(output: string | Uint8Array) {
    const all = typeof output === "string" ? Buffer.from(output) : output;
    for (let start = 0; start < all.length; start += LOG_FRAME_BYTES) {
      const bytes = all.subarray(start, start + LOG_FRAME_BYTES);
      this.#agent.socket.send(encodeLogFrame({ task: this.spec.id, offset: this.logBytes, bytes }));
      this.logBytes += bytes.length;
    }
    return this;
  }

  end(outcome: Outcome = { state: "succeeded" }) {
    return this.report({ end: { at: Date.now(), outcome, logBytes: this.logBytes } });
  }
}

/** Speaks the real protocol over a real WebSocket. Only the running of tasks is left to its owner. */
export class SimulatedAgent {
  readonly simulation: Simulation;
  readonly name: string;
  credential = randomUUID();
  session = randomUUID();
  socket: WebSocket;
  /** Those whose end has not been acknowledged. */
  readonly tasks = new Map<string, SimulatedTask>();
  /** Every message but the acknowledgements. Set it to undefined to keep none. */
  received = [];

  constructor(simulation: Simulation) {
    this.simulation = simulation;
    this.name = simulation.name;
  }

  get condition() {
    const { capabilities = ["docker", "process", "shared", "dind"], warm = [] } = this.simulation;
    return { capabilities, warm };
  }

  async enrol() {
    const { url, joinToken, name } = this.simulation;
    await new Api(url, joinToken).post(ENROL_PATH, { name, credential: this.credential });
  }

  /** Resolves at the welcome, and rejects with a refusal. `hello` overrides parts of the greeting. */
  connect(hello = {}) {
    const { url, resources = "cpus:4;mem:8192", attributes = {} } = this.simulation;
    const socket = new WebSocket(url.replace(/^http/, "ws") + LINK_PATH, {
      headers: { authorization: `Bearer ${this.credential}` },
    });
    this.socket = socket;
    socket.on("open", () =>
      this.send({
        type: "hello",
        protocol: AGENT_PROTOCOL_VERSION,
        version: "simulated",
        session: this.session,
        pools: parseResources(resources).value,
        attributes,
        condition: this.condition,
        tasks: [...this.tasks.keys()],
        ...hello,
      }),
    );
    return new Promise((resolve, reject) => {
      socket.on("error", reject).on("close", () => reject(new Error("The link closed.")));
      socket.on("message", (data) => {
        const message = JSON.parse(String(data));
        if (message.type === "refused") reject(new Error(`${message.code}: ${message.message}`));
        if (message.type === "welcome") resolve(message);
        this.#receive(message);
      });
    });
  }

  disconnect() {
    this.socket?.terminate();
  }

  send(message: object) {
    this.socket.send(JSON.stringify(message));
  }

  /** The task of a build's attempt, once it has been launched here. */
  launched(build: string, attempt = 1) {
    return until(() => this.tasks.get(`${build}-${attempt}`));
  }

  #receive(message) {
    const { onLaunch = (task) => task.run(), onKill = (task) => task.end({ state: "killed" }) } = this.simulation;
    if (!message.type.endsWith("-ack")) this.received?.push(message);
    const task = this.tasks.get(message.task?.id ?? message.task);
    if (message.type === "welcome") {
      for (const held of this.tasks.values()) if (held.status.sequence > 0) held.report();
    } else if (message.type === "launch" && !task) {
      const launched = new SimulatedTask(this, message.task);
      this.tasks.set(message.task.id, launched);
      onLaunch(launched);
    } else if (message.type === "kill" && !task?.status.end) {
      const doomed = task ?? new SimulatedTask(this, { id: message.task });
      doomed.killed = message.reason;
      onKill(doomed);
    } else if (message.type === "log-ack" && task) {
      task.acknowledgedBytes = message.offset;
    } else if (message.type === "status-ack" && task?.status.end && message.sequence === task.status.sequence) {
      this.tasks.delete(message.task);
      this.simulation.onFinish?.(task);
    }
  }
}
