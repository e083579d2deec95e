import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { z } from "zod";
import { type AgentMessage, type Hello, MasterMessage } from "../../protocol/agent-messages.ts";
import { messageOf } from "../../protocol/errors.ts";
import { encodeLogFrame } from "../../protocol/log-frame.ts";
import { SetupError } from "../../protocol/options.ts";
import { type Dialed, type Dialer, retryPause } from "./dialer.ts";
import type { Channel } from "./outbox.ts";
import { AgentDisowned } from "./refusals.ts";

export type Order = Exclude<MasterMessage, { type: "welcome" | "refused" }>;

export interface LinkListener {
  hello(): Hello;
  welcomed(channel: Channel, leader: URL): void;
  received(order: Order): void;
  dropped(): void;
}

const WELCOME_TIMEOUT_MS = 10_000;
const KNOWN_TYPES = new Set<string>(MasterMessage.options.map((option) => option.shape.type.value));
const Envelope = z.looseObject({ type: z.string() });

function finalRefusal({ code, message }: { code: string; message: string }): SetupError | undefined {
  if (code === "agent_removed" || code === "name_taken") return new AgentDisowned(message);
  return code === "protocol_unsupported" ? new SetupError(message) : undefined;
}

/** Keeps the agent connected to whichever master leads. */
export class Link {
  readonly #dialer: Dialer;
  readonly #listener: LinkListener;
  readonly #logger: Logger;
  #channel: Channel | undefined;

  constructor(dialer: Dialer, listener: LinkListener, logger: Logger) {
    this.#dialer = dialer;
    this.#listener = listener;
    this.#logger = logger;
  }

  /** Dropped when there is no link. */
  send(message: AgentMessage): void {
    this.#channel?.send(message);
  }

  /** Resolves once aborted. Rejects with a `SetupError` if the agent is refused for good. */
  async run(signal: AbortSignal): Promise<void> {
    let leader: URL | undefined;
    let briefLinks = 0;
    try {
      for (;;) {
        const dialed = await this.#dialer.dial(signal, leader);
        leader = dialed.leader;
        const openedAt = performance.now();
        const why = await this.#converse(dialed, signal);
        signal.throwIfAborted();
        this.#logger.warn(`lost the link to ${leader.origin}: ${why}. Tasks go on.`);
        briefLinks = performance.now() - openedAt < 5000 ? briefLinks + 1 : 1;
        await sleep(retryPause(briefLinks), undefined, { signal });
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }

  /** Resolves, with the reason, when the link has closed. */
  #converse({ socket, leader }: Dialed, signal: AbortSignal): Promise<string> {
    const channel: Channel = {
      send: (message) => socket.send(JSON.stringify(message)),
      sendLog: (frame) => socket.send(encodeLogFrame(frame)),
    };
    return new Promise((resolve, reject) => {
      let open = true;
      const drop = (why: string | SetupError) => {
        if (!open) return;
        open = false;
        clearTimeout(silence);
        signal.removeEventListener("abort", stop);
        socket.terminate();
        if (this.#channel) this.#listener.dropped();
        this.#channel = undefined;
        if (why instanceof SetupError) reject(why);
        else resolve(why);
      };
      const stop = () => drop("the agent is stopping");
      let silence = setTimeout(drop, WELCOME_TIMEOUT_MS, "no welcome came");

      const receive = (message: MasterMessage) => {
        if (message.type === "refused") {
          drop(finalRefusal(message) ?? message.message);
        } else if (message.type === "welcome") {
          clearTimeout(silence);
          silence = setTimeout(drop, message.silenceMs, "it went silent");
          this.#channel = channel;
          this.#logger.info(`connected to ${leader.origin}`);
          this.#listener.welcomed(channel, leader);
        } else this.#listener.received(message);
      };

      socket.on("message", (data) => {
        if (!open) return;
        silence.refresh();
        try {
          const envelope = Envelope.parse(JSON.parse(data.toString()));
          if (KNOWN_TYPES.has(envelope.type)) receive(MasterMessage.parse(envelope));
        } catch (error) {
          // A JSON error quotes its input, which may hold secrets.
          drop(`a message could not be handled: ${error instanceof SyntaxError ? "not JSON" : messageOf(error)}`);
        }
      });
      socket.on("ping", () => open && silence.refresh());
      socket.on("error", (error) => drop(error.message));
      socket.on("close", (_code, reason) => drop(reason.toString() || "it was closed"));
      signal.addEventListener("abort", stop);
      if (signal.aborted || socket.readyState !== socket.OPEN) return drop("it was closed");
      socket.resume();
      channel.send(this.#listener.hello());
    });
  }
}
