import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { ApiError, ConnectionError } from "./errors.ts";

/** Far above the largest page of records; it bounds what a wrong URL can make a client hold. */
const LARGEST_JSON_BYTES = 256 * 2 ** 20;

/** A master's answer. Read its body once, or `discard` it. */
export class Answer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly #origin: string;
  readonly #message: IncomingMessage;
  readonly #signal: AbortSignal | undefined;

  constructor(url: URL, message: IncomingMessage, signal?: AbortSignal) {
    this.status = message.statusCode ?? 0;
    this.headers = message.headers;
    this.#origin = url.origin;
    this.#message = message;
    this.#signal = signal;
  }

  /** Throws a `ConnectionError` if the body breaks off. */
  async *bytes(): AsyncGenerator<Buffer> {
    try {
      yield* this.#message;
    } catch (cause) {
      this.#signal?.throwIfAborted();
      if (cause instanceof ConnectionError) throw cause;
      throw new ConnectionError(`${this.#origin}: the connection was cut`, "cut", { cause });
    }
  }

  /** Not checked against a schema: the master has done that, and a newer one may say more than this client knows. */
  async json<T>(): Promise<T> {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of this.bytes()) {
      size += chunk.length;
      if (size > LARGEST_JSON_BYTES) throw this.#unexpected();
      chunks.push(chunk);
    }
    return this.#parse(this.status === 204 ? "null" : Buffer.concat(chunks).toString());
  }

  /** One JSON value a line. */
  async *jsonLines<T>(): AsyncGenerator<T> {
    const decoder = new TextDecoder();
    let partial = "";
    for await (const chunk of this.bytes()) {
      const lines = (partial + decoder.decode(chunk, { stream: true })).split("\n");
      partial = lines.pop() ?? "";
      for (const line of lines) if (line.trim() !== "") yield this.#parse(line);
    }
    if (partial.trim() !== "") yield this.#parse(partial);
  }

  discard(): void {
    this.#message.destroy();
  }

  /** The error that this answer stands for. */
  async refusal(): Promise<ApiError> {
    if (!this.headers["content-type"]?.includes("json")) {
      this.discard();
      return this.#unexpected();
    }
    const { code, detail, errors } = (await this.json<Partial<ApiError & { detail: string }> | null>()) ?? {};
    if (typeof code !== "string" || typeof detail !== "string") return this.#unexpected();
    return new ApiError({ status: this.status, code, detail, errors }, this.#retryAfterMs());
  }

  #parse<T>(text: string): T {
    try {
      return JSON.parse(text);
    } catch {
      throw this.#unexpected();
    }
  }

  #retryAfterMs(): number | undefined {
    const header = this.headers["retry-after"] ?? "";
    const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
    return Number.isNaN(ms) ? undefined : Math.max(0, ms);
  }

  #unexpected(): ApiError {
    const detail = `${this.#origin} answered with status ${this.status}, but not as an evenkeel master does.`;
    return new ApiError({ status: this.status, code: "unexpected_answer", detail }, this.#retryAfterMs());
  }
}
