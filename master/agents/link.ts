import type { WebSocket } from "ws";
import type { MasterMessageInput } from "../../protocol/agent-messages.ts";

/** A link is pinged at every beat, and dropped once this many in a row have passed without a word. */
export const BEATS_OF_SILENCE = 3;

const POLICY_VIOLATION = 1008;
const CLOSING_GRACE_MS = 1000;

/** The welcomed link of each connected agent. */
export type Links = Map<string, Link>;

/** The master's end of one agent's WebSocket. */
export class Link {
  readonly #socket: WebSocket;
  readonly #closed = new AbortController();
  #silentBeats = 0;

  constructor(socket: WebSocket) {
    this.#socket = socket;
    const heard = () => {
      this.#silentBeats = 0;
    };
    socket.on("message", heard).on("pong", heard);
    socket.on("close", () => this.#closed.abort(new Error("the link closed")));
    socket.on("error", (error) => this.drop(error.message));
  }

  /** Aborted, with the cause, as soon as the link is of no more use. */
  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  get silentBeats(): number {
    return this.#silentBeats;
  }

  send(message: MasterMessageInput): void {
    if (!this.closed.aborted) this.#socket.send(JSON.stringify(message));
  }

  beat(): void {
    if (this.#silentBeats >= BEATS_OF_SILENCE) this.drop("the link went silent");
    else this.#socket.ping();
    this.#silentBeats++;
  }

  /** Whether the other end is still there. */
  answers(withinMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const settle = (answered: boolean) => {
        clearTimeout(timer);
        resolve(answered);
      };
      const timer = setTimeout(settle, withinMs, false);
      this.#socket.once("pong", () => settle(true)).once("close", () => settle(false));
      this.#socket.ping();
    });
  }

  /** Closes the link, telling the agent why. */
  refuse(code: string, message: string): void {
    this.send({ type: "refused", code, message });
    this.#closed.abort(new Error(message));
    this.#socket.close(POLICY_VIOLATION, code);
    setTimeout(() => this.#socket.terminate(), CLOSING_GRACE_MS).unref();
  }

  drop(why: string): void {
    this.#closed.abort(new Error(why));
    this.#socket.terminate();
  }
}
