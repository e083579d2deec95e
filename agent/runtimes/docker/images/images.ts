import type Docker from "dockerode";
import type { PullPolicy } from "../../../../protocol/build-spec.ts";
import type { RegistryLogin } from "../../../../protocol/task.ts";
import { warmImage } from "../../../../protocol/warmth.ts";
import { ifFound } from "../engine.ts";
import { pullFailure, pullImage } from "./image-pull.ts";
import { loginFor } from "./image-reference.ts";

export interface ImageRequest {
  readonly image: string;
  readonly policy: PullPolicy;
  /** Who asks. An operator who warms the host is no team. */
  readonly team: string | undefined;
  /** The task that is going to use the image. */
  readonly task?: string;
  readonly registries: readonly RegistryLogin[];
  readonly signal: AbortSignal;
  /** Called only if there is a pull, with each line of its progress. */
  readonly say: (line: string) => void;
}

export interface ImageSource {
  /** Sees to it that the engine holds the image. Fails with a `TaskFailure`. */
  ensure(request: ImageRequest): Promise<"present" | "pulled">;
}

interface SharedPull {
  readonly done: Promise<void>;
  readonly listeners: Set<ImageRequest>;
  readonly abandoned: AbortController;
}

/** Applies the pull policy. Those who want one image at once, with the same login, share one pull. */
export class Images implements ImageSource {
  readonly #docker: Docker;
  readonly #stallMs: number;
  readonly #pulls = new Map<string, SharedPull>();

  constructor(docker: Docker, stallMs: number) {
    this.#docker = docker;
    this.#stallMs = stallMs;
  }

  async ensure(request: ImageRequest): Promise<"present" | "pulled"> {
    const { image, policy } = request;
    if (policy !== "always" && (await this.#isPresent(image))) return "present";
    if (policy === "never") throw pullFailure(image, 'it is not on this host, and "pull" is "never".', "build");
    await this.#join(request);
    return "pulled";
  }

  async #isPresent(image: string): Promise<boolean> {
    return (await ifFound(this.#docker.getImage(image).inspect())) !== undefined;
  }

  async #join(request: ImageRequest): Promise<void> {
    const { image, signal } = request;
    signal.throwIfAborted();
    request.say(`Pulling ${image}`);
    const login = loginFor(image, request.registries);
    const key = JSON.stringify([warmImage(image), login?.username, login?.password]);
    const pull = this.#pulls.get(key) ?? this.#begin(image, login);
    this.#pulls.set(key, pull);
    pull.listeners.add(request);
    const left = new AbortController();
    try {
      await new Promise((resolve, reject) => {
        signal.addEventListener("abort", () => reject(signal.reason), { signal: left.signal });
        pull.done.then(resolve, reject);
      });
    } finally {
      left.abort();
      pull.listeners.delete(request);
      if (pull.listeners.size === 0) {
        pull.abandoned.abort();
        this.#pulls.delete(key);
      }
    }
  }

  #begin(image: string, login: RegistryLogin | undefined): SharedPull {
    const listeners = new Set<ImageRequest>();
    const abandoned = new AbortController();
    const say = (line: string) => {
      for (const listener of listeners) listener.say(line);
    };
    const done = pullImage(this.#docker, { image, login, stallMs: this.#stallMs, signal: abandoned.signal, say });
    return { done, listeners, abandoned };
  }
}
