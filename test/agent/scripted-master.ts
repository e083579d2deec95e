import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { WebSocketServer } from "ws";
import { startAgent } from "../../agent/agent.ts";
import { AgentMessage, ENROL_PATH } from "../../protocol/agent-messages.ts";
import { decodeLogFrame } from "../../protocol/log-frame.ts";
import { AGENT_DEFAULTS, type AgentOptions } from "../../protocol/options.ts";
import type { TaskSpecInput, TaskStatus } from "../../protocol/task.ts";
import { until } from "../support/eventually.ts";
import { JOIN_TOKEN } from "../support/farm.ts";
import { tempDir } from "../support/temp-dir.ts";

let tasksMade = 0;

/** A task, as its agent has reported it. */
export class SeenTask {
  readonly id: string;
  status: TaskStatus | undefined;
  length = 0;
  #chunks: Buffer[] = [];

  constructor(id: string) {
    this.id = id;
  }

  get bytes() {
    this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0];
  }

  get log() {
    return this.bytes.toString();
  }

  get outcome() {
    return this.status?.end?.outcome;
  }

  shows(text: string) {
    return until(() => this.log.includes(text));
  }

  async ended() {
    await until(() => this.outcome);
    return this;
  }

  /** Says what is wrong with the frame, if anything is. */
  append(offset: number, bytes: Buffer) {
    if (offset > this.length) return `a gap at ${this.length}`;
    const repeated = Math.min(bytes.length, this.length - offset);
    if (repeated > 0 && !this.bytes.subarray(offset, offset + repeated).equals(bytes.subarray(0, repeated))) {
      return `other bytes than before at ${offset}`;
    }
    this.#chunks.push(bytes.subarray(repeated));
    this.length += bytes.length - repeated;
    return undefined;
  }
}

/** The master's end of the agent protocol, doing only what a test tells it to, and holding the agent to the rules. */
export class ScriptedMaster {
  url = "";
  readonly credentials = new Set<string>();
  readonly messages: AgentMessage[] = [];
  readonly tasks = new Map<string, SeenTask>();
  readonly violations: string[] = [];
  /** How to answer every request, instead of leading. */
  answer: { status: number; code: string; location?: string } | "never" | undefined;
  refusesEnrolment: { status: number; code: string } | undefined;
  refusesHello: { code: string; message: string } | undefined;
  acksLogs = true;
  acksStatuses = true;
  pings = true;
  silenceMs = 60_000;
  requests = 0;
  socket;
  #server;
  readonly connections = new Set();
  #beat = setInterval(() => this.pings && this.socket?.ping(), 100);

  static async start(tls?: { key: Buffer; cert: Buffer }) {
    const master = new ScriptedMaster();
    await master.#listen(tls);
    return master;
  }

  get hellos() {
    return this.messages.filter((message) => message.type === "hello");
  }

  get condition() {
    return this.messages.findLast((message) => "condition" in message)?.condition;
  }

  linked(times = 1) {
    return until(() => this.socket && this.hellos.length >= times);
  }

  send(message: object) {
    this.socket.send(JSON.stringify(message));
  }

  task(id: string) {
    if (!this.tasks.has(id)) this.tasks.set(id, new SeenTask(id));
    return this.tasks.get(id);
  }

  launch(run: string | string[], fields: Partial<TaskSpecInput> = {}) {
    const steps = [run].flat().map((script, index) => ({ name: `step ${index + 1}`, run: script }));
    const resources = { cpus: 1, mem: 128 };
    const task = { id: `task-${++tasksMade}`, team: "web", steps, resources, logLimitBytes: 64 << 20, ...fields };
    this.send({ type: "launch", task });
    return this.task(task.id);
  }

  run(run: string | string[], fields: Partial<TaskSpecInput> = {}) {
    return this.launch(run, fields).ended();
  }

  kill(task: { id: string }) {
    this.send({ type: "kill", task: task.id, reason: "Cancelled by a test." });
  }

  drop() {
    this.socket?.terminate();
    this.socket = undefined;
  }

  /** An agent in this process. */
  startAgent(options: Partial<AgentOptions> = {}) {
    return startAgent({
      ...AGENT_DEFAULTS,
      masters: [this.url],
      name: "agent",
      workDir: tempDir("agent"),
      joinToken: JOIN_TOKEN,
      runtimes: ["process"],
      dockerHost: process.env.DOCKER_HOST,
      logLevel: "silent",
      ...options,
    });
  }

  async stop() {
    clearInterval(this.#beat);
    for (const connection of this.connections) connection.destroy();
    await new Promise((resolve) => this.#server.close(resolve));
    if (this.violations.length > 0) throw new Error(`The agent broke the protocol: ${this.violations.join("; ")}`);
  }

  async #listen(tls) {
    const sockets = new WebSocketServer({ noServer: true });
    this.#server = tls ? createTlsServer(tls) : createServer();
    this.#server.on("connection", (connection) => this.connections.add(connection.on("error", () => undefined)));
    this.#server.on("request", async (request, response) => {
      const body = Buffer.concat(await request.toArray()).toString();
      const enrolling = request.url === ENROL_PATH;
      if (this.#turnsAway(request, enrolling ? new Set([JOIN_TOKEN]) : this.credentials)) return;
      if (enrolling) this.credentials.add(JSON.parse(body).credential);
      response.writeHead(enrolling ? 204 : 200).end(body);
    });
    this.#server.on("upgrade", (request, connection, head) => {
      if (this.#turnsAway(request, this.credentials)) return;
      sockets.handleUpgrade(request, connection, head, (socket) => {
        socket.on("message", (data, binary) => (binary ? this.#logged(socket, data) : this.#told(socket, data)));
        socket.on("close", () => {
          if (this.socket === socket) this.socket = undefined;
        });
      });
    });
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.url = `${tls ? "https" : "http"}://127.0.0.1:${this.#server.address().port}`;
  }

  #turnsAway(request, tokens: Set<string>) {
    this.requests++;
    if (this.answer === "never") return true;
    const known = tokens.has(request.headers.authorization?.replace("Bearer ", ""));
    const refusal = this.answer ?? (request.url === ENROL_PATH ? this.refusesEnrolment : undefined);
    const { status, code, location } = refusal ?? (known ? {} : { status: 401, code: "token_invalid" });
    if (!status) return false;
    const body = JSON.stringify({ code, detail: `The master says ${code}.` });
    const redirect = location ? `Location: ${location}${request.url}\r\n` : "";
    request.socket.end(`HTTP/1.1 ${status} No\r\n${redirect}Content-Length: ${body.length}\r\n\r\n${body}`);
    return true;
  }

  #logged(socket, data: Buffer) {
    const frame = decodeLogFrame(data);
    const task = this.task(frame.task);
    const violation = task.append(frame.offset, Buffer.from(frame.bytes));
    if (violation) this.violations.push(`${task.id} sent ${violation}`);
    if (this.acksLogs) socket.send(JSON.stringify({ type: "log-ack", task: task.id, offset: task.length }));
  }

  #told(socket, data: Buffer) {
    const message = AgentMessage.parse(JSON.parse(data.toString()));
    this.messages.push(message);
    if (message.type === "hello") {
      this.socket = socket;
      const welcome = { type: "welcome", protocol: 1, silenceMs: this.silenceMs };
      this.send(this.refusesHello ? { type: "refused", ...this.refusesHello } : welcome);
    }
    if (message.type !== "status") return;
    const task = this.task(message.task);
    const { sequence, end } = message.status;
    if (!task.outcome) {
      if (sequence < (task.status?.sequence ?? 0)) this.violations.push(`${task.id} went back to sequence ${sequence}`);
      if (end && end.logBytes !== task.length) this.violations.push(`${task.id} ended before its log was out`);
      task.status = message.status;
    }
    if (this.acksStatuses) socket.send(JSON.stringify({ type: "status-ack", task: task.id, sequence }));
  }
}
