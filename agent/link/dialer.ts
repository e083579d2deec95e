import type { IncomingMessage } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import WebSocket from "ws";
import { ENROL_PATH, type Enrolment, LINK_PATH } from "../../protocol/agent-messages.ts";
import { messageOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { SetupError } from "../../protocol/options.ts";
import { readProblem, redirectTarget, sendRequest } from "./http.ts";
import { AgentDisowned } from "./refusals.ts";

export interface DialerSetting {
  readonly masters: readonly URL[];
  readonly identity: Enrolment;
  readonly joinToken: string | undefined;
  readonly ca: string[] | undefined;
}

export interface Dialed {
  readonly leader: URL;
  /** Paused, so that nothing arrives before there is someone to hear it. */
  readonly socket: WebSocket;
}

const ANSWER_TIMEOUT_MS = 5000;
const LONGEST_PAUSE_MS = 1000;
const MOST_HOPS = 5;

/** Random, so that a farm's agents do not all come back in the same instant. */
export const retryPause = (failures: number): number =>
  Math.min(LONGEST_PAUSE_MS, 100 * 2 ** failures) * (0.3 + 0.7 * Math.random());

/** Finds the leader and opens a socket to it, enrolling on the way if it has to. */
export class Dialer {
  readonly #setting: DialerSetting;
  readonly #logger: Logger;

  constructor(setting: DialerSetting, logger: Logger) {
    this.#setting = setting;
    this.#logger = logger;
  }

  /**
   * Tries all masters side by side, so that a frozen one delays nothing, until one lets the agent in. Rejects only with
   * a `SetupError`, or when aborted.
   */
  async dial(signal: AbortSignal, lastLeader?: URL): Promise<Dialed> {
    const masters = new Map([...this.#setting.masters, ...(lastLeader ? [lastLeader] : [])].map((m) => [m.origin, m]));
    const race = new AbortController();
    const abort = () => race.abort();
    signal.throwIfAborted();
    signal.addEventListener("abort", abort);
    const attempts = [...masters.values()].map((master) => this.#keepTrying(master, race.signal));
    let winner: Dialed | undefined;
    try {
      winner = await Promise.race(attempts);
      return winner;
    } finally {
      signal.removeEventListener("abort", abort);
      abort();
      for (const attempt of await Promise.allSettled(attempts)) {
        if (attempt.status === "fulfilled" && attempt.value !== winner) attempt.value.socket.terminate();
      }
    }
  }

  async #keepTrying(master: URL, signal: AbortSignal): Promise<Dialed> {
    let lastComplaint = "";
    for (let failures = 0; ; failures++) {
      const attempt = new AbortController();
      const abort = () => attempt.abort();
      const timer = setTimeout(abort, ANSWER_TIMEOUT_MS);
      signal.addEventListener("abort", abort);
      try {
        return await this.#try(master, attempt.signal);
      } catch (error) {
        if (error instanceof SetupError || signal.aborted) throw error;
        const complaint = attempt.signal.aborted ? "it does not answer" : messageOf(error);
        if (complaint !== lastComplaint) this.#logger.warn(`cannot join ${master.origin}, still trying: ${complaint}`);
        lastComplaint = complaint;
      } finally {
        clearTimeout(timer);
        signal.removeEventListener("abort", abort);
      }
      await sleep(retryPause(failures), undefined, { signal });
    }
  }

  async #try(first: URL, signal: AbortSignal): Promise<Dialed> {
    let master = first;
    for (let hop = 0; hop < MOST_HOPS; hop++) {
      const answer = await this.#open(master, signal);
      if (answer instanceof WebSocket) return { leader: master, socket: answer };
      const problem = await readProblem(answer).finally(() => answer.socket?.destroy());
      if (answer.statusCode === 307) master = redirectTarget(master, answer);
      else if (problem.code === "token_invalid") await this.#enrol(master, signal);
      else throw problem.code === "agent_removed" ? new AgentDisowned(problem.message) : new Error(problem.message);
    }
    throw new Error("the masters send the agent round in circles");
  }

  #open(master: URL, signal: AbortSignal): Promise<WebSocket | IncomingMessage> {
    const { identity, ca } = this.#setting;
    signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      const socket = new WebSocket(new URL(LINK_PATH, master), {
        headers: { authorization: `Bearer ${identity.credential}` },
        ca,
        perMessageDeflate: false,
        maxPayload: 4 * LIMITS.agentMessageBytes,
      });
      const abort = () => socket.terminate();
      signal.addEventListener("abort", abort);
      socket.on("error", reject);
      socket.once("unexpected-response", (_request, response) => resolve(response));
      socket.once("open", () => {
        signal.removeEventListener("abort", abort);
        socket.pause();
        resolve(socket);
      });
    });
  }

  async #enrol(master: URL, signal: AbortSignal): Promise<void> {
    const { identity, joinToken, ca } = this.#setting;
    if (joinToken === undefined) {
      throw new SetupError(`${master.origin} does not know this agent. Set EVENKEEL_JOIN_TOKEN to its join token.`);
    }
    const headers = { "content-type": "application/json" };
    const request = { method: "POST", headers, body: JSON.stringify(identity), signal } as const;
    const response = await sendRequest(new URL(ENROL_PATH, master), request, joinToken, ca);
    const { code, message } = await readProblem(response);
    // After a 307 the next try at the link is redirected too.
    if (response.statusCode === 204 || response.statusCode === 307) return;
    if (code === "token_invalid") {
      throw new SetupError(`${master.origin} refused the join token. Check EVENKEEL_JOIN_TOKEN.`);
    }
    if (code === "name_taken" || code === "agent_removed") throw new AgentDisowned(message);
    const final = code !== "unknown" && [400, 401, 403, 409, 422].includes(response.statusCode ?? 0);
    throw final ? new SetupError(message) : new Error(message);
  }
}
