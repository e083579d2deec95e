import type { BaseLogger } from "pino";
import type { RawData, WebSocket } from "ws";
import { z } from "zod";
import { AGENT_PROTOCOL_VERSION, AgentMessage, type Hello } from "../../protocol/agent-messages.ts";
import { check, describeFieldError, toFieldError } from "../../protocol/field-errors.ts";
import { decodeLogFrame } from "../../protocol/log-frame.ts";
import type { TaskStatus } from "../../protocol/task.ts";
import type { LogStore } from "../logs/log-store.ts";
import type { RollingLogs } from "../logs/rolling-logs.ts";
import type { Store } from "../store/store.ts";
import type { Tasks } from "../tasks/tasks.ts";
import { type Agents, REMOVED } from "./agents.ts";
import { Link } from "./link.ts";
import { LogIntake } from "./log-intake.ts";
import type { Member } from "./member.ts";
import type { Pulls } from "./pulls.ts";

const HELLO_WITHIN_MS = 30_000;
const RIVAL_ANSWERS_WITHIN_MS = 3000;

interface Parts {
  readonly store: Store;
  readonly agents: Agents;
  readonly tasks: Tasks;
  readonly logs: LogStore;
  readonly rollingLogs: RollingLogs;
  readonly pulls: Pulls;
  readonly log: BaseLogger;
}

class Refusal extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

const malformed = (why: string) => new Refusal("malformed_message", `The master cannot use a message: ${why}`);

const CompiledMessage = z.compile(AgentMessage);

function parse(text: string): AgentMessage {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    // The parser's own words would quote the message.
    throw malformed("it is not JSON.");
  }
  const checked = check(CompiledMessage, json);
  if (checked.ok) return checked.value;
  if (checked.faults.some(({ keys }) => keys.join() === "protocol")) {
    const advice = `This master speaks version ${AGENT_PROTOCOL_VERSION} of the agent protocol. Upgrade masters first.`;
    throw new Refusal("protocol_unsupported", advice);
  }
  throw malformed(checked.faults.map(toFieldError).map(describeFieldError).join(" "));
}

/** All that is said on one agent's link, from its hello until it closes. */
export class Conversation {
  readonly #parts: Parts;
  readonly #member: Member;
  readonly #link: Link;
  readonly #intake: LogIntake;
  #stage: "silent" | "greeted" | "welcomed" = "silent";

  constructor(socket: WebSocket, member: Member, parts: Parts) {
    this.#parts = parts;
    this.#member = member;
    const link = new Link(socket);
    this.#link = link;
    this.#intake = new LogIntake(link, parts.logs, parts.rollingLogs, parts.log);

    const stepDown = () => link.drop("this master no longer leads");
    if (parts.store.ended.aborted) stepDown();
    parts.store.ended.addEventListener("abort", stepDown);
    link.closed.addEventListener("abort", () => parts.store.ended.removeEventListener("abort", stepDown));
    setTimeout(() => this.#stage === "silent" && link.drop("no hello came"), HELLO_WITHIN_MS).unref();
    socket.on("message", (data, binary) => void this.#receive(data, binary).catch((error) => this.#fail(error)));
  }

  async #receive(data: RawData, binary: boolean): Promise<void> {
    const { agents, tasks, pulls } = this.#parts;
    const { name, row } = this.#member;
    if (this.#link.closed.aborted || !Buffer.isBuffer(data)) return;
    if (binary) {
      const frame = decodeLogFrame(data);
      if (!frame || this.#stage !== "welcomed") throw malformed("it is not a log frame, or came before the welcome.");
      const task = tasks.get(frame.task);
      return this.#intake.take(frame, task?.agent === name ? task : undefined);
    }
    const message = parse(data.toString());
    if (message.type === "hello") return this.#greet(message);
    if (this.#stage !== "welcomed") throw malformed("it came before the welcome.");
    if (row.standing !== "member") return;
    switch (message.type) {
      case "status":
        return this.#status(message.task, message.status);
      case "condition":
        return agents.setCondition(this.#member, message.condition);
      case "pull-progress":
        return pulls.progress(name, message.request, message.progress);
    }
  }

  async #greet(hello: Hello): Promise<void> {
    const { agents } = this.#parts;
    const member = this.#member;
    if (this.#stage !== "silent") throw malformed("it is a second hello.");
    this.#stage = "greeted";
    await this.#outlastRival(hello);
    this.#requireMembership();
    await agents.introduce(member, hello);
    await this.#outlastRival(hello);
    this.#requireMembership();
    if (this.#link.closed.aborted) return;
    if (member.row.standing === "lost") return this.#link.drop("the agent timed out during its handshake");
    this.#stage = "welcomed";
    this.#link.send({ type: "welcome", protocol: AGENT_PROTOCOL_VERSION, silenceMs: agents.silenceMs });
    agents.connect(member, this.#link, hello);
  }

  /** A link from another run with this credential is either what a crash left behind, or a second agent. */
  async #outlastRival({ session }: Hello): Promise<void> {
    const { name, connection: rival } = this.#member;
    if (!rival || rival.session === session) return;
    if (await rival.link.answers(RIVAL_ANSWERS_WITHIN_MS)) {
      const advice = "Was its work directory copied? Give this one an empty work directory and another --name.";
      throw new Refusal("name_taken", `Another agent is connected as ${name}. ${advice}`);
    }
    rival.link.drop("the agent was restarted");
  }

  #requireMembership(): void {
    if (this.#parts.agents.find(this.#member.name) !== this.#member) throw new Refusal("agent_removed", REMOVED);
  }

  async #status(task: string, status: TaskStatus): Promise<void> {
    const { store, tasks } = this.#parts;
    const logPending = status.end && this.#intake.drain(task);
    if (logPending) await logPending;
    if (this.#link.closed.aborted) return;
    tasks.report(this.#member.name, task, status);
    if (status.end) store.whenDurable(() => this.#link.send({ type: "status-ack", task, sequence: status.sequence }));
  }

  #fail(error: unknown): void {
    if (error instanceof Refusal) {
      this.#parts.log.warn({ agent: this.#member.name, why: error.message }, "agent refused");
      this.#link.refuse(error.code, error.message);
    } else {
      // A change may have been left half made, and only the store can say what is true.
      this.#parts.store.end(error);
    }
  }
}
