import type { IncomingMessage } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../protocol/errors.ts";
import { formatDuration } from "../../protocol/units.ts";
import { retryPause } from "./dialer.ts";
import { BodyError, type HttpRequest, sendRequest } from "./http.ts";

/** Answers that mean "not here, or not now". */
const PASSING = new Set([307, 429, 502, 503, 504]);

/** A link that lasts this long is to a live leader, so what fails meanwhile, at a proxy perhaps, will go on failing. */
const PATIENCE_MS = 5 * 60_000;

interface Linked {
  readonly leader: URL;
  readonly dropped: AbortController;
}

/** HTTP with the agent's credential, to whichever master the link is to. */
export class MasterClient {
  readonly #credential: string;
  readonly #ca: string[] | undefined;
  readonly #patienceMs: number;
  #link: Linked | undefined;

  constructor(credential: string, ca: string[] | undefined, patienceMs = PATIENCE_MS) {
    this.#credential = credential;
    this.#ca = ca;
    this.#patienceMs = patienceMs;
  }

  linked(leader: URL): void {
    this.#link = { leader, dropped: new AbortController() };
  }

  unlinked(): void {
    this.#link?.dropped.abort();
    this.#link = undefined;
  }

  /**
   * Repeats the request until a leader has answered it. With no link, it waits for as long as its signal allows. The
   * caller must consume or destroy the answer, whose body fails if the link drops meanwhile.
   */
  async request(path: string, request: HttpRequest): Promise<IncomingMessage> {
    for (let waits = 0; ; waits++) {
      const response = this.#link && (await this.#ask(this.#link, path, request));
      if (response) return response;
      await sleep(retryPause(waits), undefined, { signal: request.signal });
    }
  }

  /** Gives nothing once the link has dropped. */
  async #ask({ leader, dropped }: Linked, path: string, request: HttpRequest): Promise<IncomingMessage | undefined> {
    // A request to a frozen master would hang, but the link notices the silence.
    const signal = AbortSignal.any([request.signal, dropped.signal]);
    let giveUpAt: number | undefined;
    for (let failures = 0; ; failures++) {
      const answer = await this.#try(new URL(path, leader), { ...request, signal });
      if (typeof answer !== "string") return answer;
      if (signal.aborted) return undefined;
      giveUpAt ??= performance.now() + this.#patienceMs;
      if (performance.now() > giveUpAt) {
        throw new Error(`requests to ${leader.origin} have failed for ${formatDuration(this.#patienceMs)}: ${answer}`);
      }
      await sleep(retryPause(failures), undefined, { signal: request.signal });
    }
  }

  /** The answer, or why there is none for now. */
  async #try(url: URL, request: HttpRequest): Promise<IncomingMessage | string> {
    try {
      const response = await sendRequest(url, request, this.#credential, this.#ca);
      if (!PASSING.has(response.statusCode ?? 0)) return response;
      response.destroy();
      return `the answer has status ${response.statusCode}`;
    } catch (error) {
      if (error instanceof BodyError) throw error;
      return messageOf(error);
    }
  }
}
