import type { IncomingMessage } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { retryPause } from "./dialer.ts";
import { BodyError, type HttpRequest, sendRequest } from "./http.ts";

/** Answers that mean "not here, or not now". */
const PASSING = new Set([307, 429, 502, 503, 504]);

/** HTTP with the agent's credential, to whichever master the link is to. */
export class MasterClient {
  readonly #credential: string;
  readonly #ca: string[] | undefined;
  #link: { readonly leader: URL; readonly dropped: AbortController } | undefined;

  constructor(credential: string, ca: string[] | undefined) {
    this.#credential = credential;
    this.#ca = ca;
  }

  linked(leader: URL): void {
    this.#link = { leader, dropped: new AbortController() };
  }

  unlinked(): void {
    this.#link?.dropped.abort();
    this.#link = undefined;
  }

  /**
   * Repeats the request, for as long as its signal allows, until a leader has answered it. The caller must consume or
   * destroy the answer, whose body fails if the link drops meanwhile.
   */
  async request(path: string, request: HttpRequest): Promise<IncomingMessage> {
    for (let failures = 0; ; failures++) {
      const response = await this.#try(path, request);
      if (response && !PASSING.has(response.statusCode ?? 0)) return response;
      response?.destroy();
      await sleep(retryPause(failures), undefined, { signal: request.signal });
    }
  }

  async #try(path: string, request: HttpRequest): Promise<IncomingMessage | undefined> {
    if (!this.#link) return undefined;
    // A request to a frozen master would hang, but the link notices the silence.
    const signal = AbortSignal.any([request.signal, this.#link.dropped.signal]);
    try {
      return await sendRequest(new URL(path, this.#link.leader), { ...request, signal }, this.#credential, this.#ca);
    } catch (error) {
      if (error instanceof BodyError) throw error;
      return undefined;
    }
  }
}
