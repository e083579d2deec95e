import type Docker from "dockerode";
import { codeOf } from "../../../protocol/errors.ts";
import { DEFAULT_DOCKER_HOST, engineWords } from "./engine.ts";
import { EngineVersion, negotiate } from "./engine-traits.ts";

const CHECK_EVERY_MS = 2000;
const ANSWER_TIMEOUT_MS = 15_000;

/** Knows whether the engine answers, and in which version of its API. */
export class EngineWatch {
  readonly #docker: Docker;
  readonly #address: string;
  readonly #changed: (problem: string | undefined) => void;
  readonly #closed = new AbortController();
  #problem: string | undefined = "The Docker engine has not been asked yet.";
  #timer: NodeJS.Timeout | undefined;

  constructor(docker: Docker, address: string | undefined, changed: (problem: string | undefined) => void) {
    this.#docker = docker;
    this.#address = address ?? DEFAULT_DOCKER_HOST;
    this.#changed = changed;
  }

  get problem(): string | undefined {
    return this.#problem;
  }

  /** Asks now, and from then on at intervals. Never rejects. */
  async check(): Promise<void> {
    const problem = await this.#ask();
    if (this.#closed.signal.aborted) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => void this.check(), CHECK_EVERY_MS);
    if (problem === this.#problem) return;
    this.#problem = problem;
    this.#changed(problem);
  }

  close(): void {
    this.#closed.abort();
    clearTimeout(this.#timer);
  }

  #get(path: string, abortSignal: AbortSignal): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const request = { path, method: "GET", statusCodes: { 200: true }, abortSignal };
      this.#docker.modem.dial(request, (error, answer) => (error ? reject(error) : resolve(answer)));
    });
  }

  /** After every absence, since the engine may have been upgraded meanwhile. Gives the problem, if there is one. */
  async #agreeVersion(signal: AbortSignal): Promise<string | undefined> {
    Object.assign(this.#docker.modem, { version: undefined });
    const agreed = negotiate(EngineVersion.parse(await this.#get("/version", signal)));
    if ("problem" in agreed) return agreed.problem;
    Object.assign(this.#docker.modem, agreed);
    return undefined;
  }

  async #ask(): Promise<string | undefined> {
    const request = new AbortController();
    const abort = () => request.abort();
    const timer = setTimeout(abort, ANSWER_TIMEOUT_MS);
    this.#closed.signal.addEventListener("abort", abort);
    try {
      if (this.#problem) return await this.#agreeVersion(request.signal);
      await this.#get("/_ping", request.signal);
      return undefined;
    } catch (error) {
      if (codeOf(error) === "EACCES") {
        return `The agent may not use the Docker engine at ${this.#address}. Add its user to the docker group.`;
      }
      const why = request.signal.aborted ? "timed out" : (codeOf(error) ?? engineWords(error));
      return `No Docker engine answers at ${this.#address} (${why}). Start one, or set DOCKER_HOST.`;
    } finally {
      clearTimeout(timer);
      this.#closed.signal.removeEventListener("abort", abort);
    }
  }
}
