import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { VERSION } from "../../protocol/version.ts";
import { Answer } from "./answer.ts";
import { ApiError, ConnectionError } from "./errors.ts";
import { exchange, isAlive } from "./exchange.ts";

export interface ClientOptions {
  /** One master, or all the masters of a farm. */
  readonly url: string | readonly string[];
  readonly token?: string;
  /** PEM certificates to trust in place of the system's. */
  readonly ca?: string;
  /** How long a call keeps trying through a restart, a failover or a rate limit. 30 s by default. */
  readonly retryForMs?: number;
  /** Called before each wait between tries. */
  readonly onRetry?: (error: ApiError | ConnectionError, waitMs: number) => void;
}

export interface ApiRequest {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  /** From `/v1`, with its parts already encoded. */
  readonly path: string;
  readonly query?: Readonly<Record<string, string | number | boolean | undefined>>;
  readonly headers?: Readonly<Record<string, string>>;
  readonly json?: unknown;
  /** Makes the body. It is called again for each try. */
  readonly stream?: () => Readable;
  /** Whether it is safe to send again when its answer was lost. True by default for all but POST. */
  readonly repeatable?: boolean;
  /** How long a master that is alive may send nothing. No limit by default. */
  readonly silenceMs?: number;
  readonly signal?: AbortSignal;
}

const MOST_REDIRECTS = 5;
const LONGEST_PAUSE_MS = 2000;
/** With another master to turn to, giving up early costs little. */
const PROBE_MS = { alone: 10_000, oneOfSeveral: 3000 };

/** Finds the leader among the masters, and keeps trying while there is reason to think that one will answer. */
export class Transport {
  readonly #options: ClientOptions;
  /** The last to have served comes first. */
  #masters: readonly string[];
  /** Until a master has shown itself, silence more likely means a wrong URL than a restart. */
  #farmExists = false;

  constructor(options: ClientOptions) {
    this.#options = options;
    this.#masters = [options.url].flat().map((url) => new URL(url).origin);
    if (this.#masters.length === 0) throw new TypeError("A client needs the URL of at least one master.");
  }

  /** A failure inside `read` is tried again like any other, so `read` must have no effect but its result. */
  async send<T>(request: ApiRequest, read: (answer: Answer) => T | Promise<T>): Promise<T> {
    let deadline: number | undefined;
    for (let round = 0; ; round++) {
      const failures: (ApiError | ConnectionError)[] = [];
      const tried = new Set<string>();
      for (const master of this.#masters) {
        if (tried.has(master)) continue;
        try {
          return await read(await this.#ask(master, request, tried));
        } catch (error) {
          if (!isWorthRepeating(error, request)) throw error;
          if (error instanceof ApiError || error.fault === "cut") this.#farmExists = true;
          failures.push(error);
          if (error instanceof ApiError && error.status === 429) break;
        }
      }
      const failure = summarise(failures);
      const backoff = Math.min(LONGEST_PAUSE_MS, 100 * 2 ** round) * (0.5 + Math.random() / 2);
      const waitMs = Math.max(backoff, (failure instanceof ApiError && failure.retryAfterMs) || 0);
      // What was refused is itself a wait with no end set, and the master answers as soon as there is nothing to wait for.
      if (failure instanceof ApiError && failure.code === "too_many_open") deadline = undefined;
      else deadline ??= Date.now() + (this.#options.retryForMs ?? 30_000);
      if (!this.#farmExists || Date.now() + waitMs > (deadline ?? Infinity)) throw failure;
      this.#options.onRetry?.(failure, waitMs);
      await sleep(waitMs, undefined, { signal: request.signal });
    }
  }

  /** Follows redirects with the token: the master that names the leader has been trusted with it already. */
  async #ask(master: string, request: ApiRequest, tried: Set<string>): Promise<Answer> {
    let url = new URL(master + request.path);
    for (const [name, value] of Object.entries(request.query ?? {})) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      tried.add(url.origin);
      const answer = await this.#exchange(url, request);
      if (answer.status < 300) {
        this.#farmExists = true;
        this.#masters = [...new Set([url.origin, ...this.#masters])];
        return answer;
      }
      const { location } = answer.headers;
      if (![307, 308].includes(answer.status) || !location || !URL.canParse(location, url.href)) {
        throw await answer.refusal();
      }
      answer.discard();
      const next = new URL(location, url);
      if (next.protocol !== "https:" && next.protocol !== url.protocol) {
        const detail = `${url.origin} redirects to ${next.origin}, where the token would travel in the clear.`;
        throw new ApiError({ status: answer.status, code: "unexpected_answer", detail });
      }
      this.#farmExists = true;
      url = next;
    }
    throw new ConnectionError(`${master}: the masters do not agree on a leader`, "unreached");
  }

  async #exchange(url: URL, request: ApiRequest): Promise<Answer> {
    const { method, json, signal, silenceMs } = request;
    const { token, ca } = this.#options;
    const several = this.#masters.length > 1;
    const probeMs = several ? PROBE_MS.oneOfSeveral : PROBE_MS.alone;
    // What cannot be sent twice must not be lost in a frozen master while another could serve it.
    if (several && !isRepeatable(request) && !(await isAlive({ url, ca, probeMs, signal }))) {
      signal?.throwIfAborted();
      throw new ConnectionError(`${url.origin}: it does not answer`, "unreached");
    }
    const headers = {
      "user-agent": `evenkeel/${VERSION}`,
      ...(token !== undefined && { authorization: `Bearer ${token}` }),
      ...(json !== undefined && { "content-type": "application/json" }),
      ...request.headers,
    };
    const body = json === undefined ? request.stream?.() : JSON.stringify(json);
    const onSilent = () => this.#askLast(url.origin);
    const message = await exchange({ method, url, headers, body, ca, signal, probeMs, silenceMs, onSilent });
    return new Answer(url, message, signal);
  }

  /** Finding out that a master is still frozen takes seconds each time. */
  #askLast(master: string): void {
    this.#masters = this.#masters.toSorted((a, b) => Number(a === master) - Number(b === master));
  }
}

const isRepeatable = ({ method, repeatable }: ApiRequest) => repeatable ?? method !== "POST";

function isWorthRepeating(error: unknown, request: ApiRequest): error is ApiError | ConnectionError {
  if (error instanceof ConnectionError) return error.fault === "unreached" || isRepeatable(request);
  if (!(error instanceof ApiError)) return false;
  // A proxy's 502 or 504 does not say whether the master got the request.
  return [429, 503].includes(error.status) || ([502, 504].includes(error.status) && isRepeatable(request));
}

/** What a master said is more use than what the others did not. */
function summarise(failures: readonly (ApiError | ConnectionError)[]): ApiError | ConnectionError {
  const refusal = failures.findLast((failure) => failure instanceof ApiError);
  if (refusal) return refusal;
  const lost = failures.filter((failure) => failure instanceof ConnectionError);
  const fault = lost.find((failure) => failure.fault !== "unreached")?.fault ?? "unreached";
  const message = [...new Set(lost.map((failure) => failure.message))].join("; ");
  return new ConnectionError(message, fault, { cause: lost[0]?.cause });
}
