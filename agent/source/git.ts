import { dirname } from "node:path";
import { hasCode } from "../../protocol/errors.ts";
import type { Job } from "../files/job.ts";
import { type Invocation, ProgramError, runProgram } from "../host/program.ts";
import { CheckoutError } from "./checkout-error.ts";
import { type AccessFiles, accessTo, type Credentials } from "./git-access.ts";
import { GitError, PROGRESS } from "./git-errors.ts";

const PROGRESS_EVERY_MS = 5000;
const TOO_OLD = "The git on the agent's host is too old. Install 2.29 or later there.";

/** How the host reaches servers and trusts them. Git sees nothing else of the agent's environment. */
const INHERITED = /^((https?|all|no)_proxy|GIT_SSL_CA(INFO|PATH)|SSL_CERT_(FILE|DIR))$/i;

const CONFIG = {
  "protocol.version": "2",
  "core.hooksPath": "/dev/null",
  "gc.autoDetach": "false",
  "maintenance.auto": "false",
  // One pack is quicker to write than many loose objects, and arrives whole or not at all.
  "fetch.unpackLimit": "1",
  "fetch.recurseSubmodules": "false",
  // Git 3 changes both defaults. It would pass over a mirror, and make workspaces that an image's older git cannot read.
  "safe.bareRepository": "all",
  "init.defaultRefFormat": "files",
};

export interface GitSetting extends AccessFiles {
  readonly credentials: Credentials | undefined;
  /** How long a fetch may make no progress. */
  readonly stallMs: number;
}

/** The host's git for one checkout, cut off from the host's configuration and credentials. */
export class Git {
  readonly #job: Job;
  readonly #setting: GitSetting;

  constructor(job: Job, setting: GitSetting) {
    this.#job = job;
    this.#setting = setting;
  }

  /** A command that touches no network. */
  run(directory: string, ...args: string[]): Promise<string> {
    return this.#run(directory, args, {}, { env: { GIT_ALLOW_PROTOCOL: "file" } });
  }

  async init(directory: string, format: "sha1" | "sha256", ...options: string[]): Promise<void> {
    await this.run(directory, "init", "--quiet", "--template=", `--object-format=${format}`, ...options, ".");
  }

  /** The commit that a hash or a full ref stands for, if any. Before 2.30 git cannot be told that it is no option. */
  async commitOf(directory: string, name: string): Promise<string | undefined> {
    try {
      return (await this.run(directory, "rev-parse", "--verify", `${name}^{commit}`)).trim();
    } catch (error) {
      if (error instanceof GitError && error.why === "other") return undefined;
      throw error;
    }
  }

  /** Only a network transport is allowed here, whatever the URL or a redirect says. */
  async fetch(directory: string, url: string, options: readonly string[], refspecs: readonly string[]): Promise<void> {
    const { config, env } = await accessTo(url, this.#setting.credentials, this.#setting);
    await this.#run(directory, ["fetch", "--progress", "--no-tags", ...options, "--", url, ...refspecs], config, {
      env: { ...env, GIT_ALLOW_PROTOCOL: "http:https:ssh:git" },
      stallMs: this.#setting.stallMs,
      onStderr: this.#progressReporter(),
    });
  }

  async #run(directory: string, args: string[], config: Record<string, string>, how: Invocation): Promise<string> {
    const settings = Object.entries({ ...CONFIG, ...config }).flatMap(([key, value]) => ["-c", `${key}=${value}`]);
    const env = {
      ...Object.fromEntries(Object.entries(process.env).filter(([name]) => INHERITED.test(name))),
      HOME: this.#setting.home,
      GIT_CONFIG_NOSYSTEM: "1",
      GIT_TERMINAL_PROMPT: "0",
      GIT_LITERAL_PATHSPECS: "1",
      // A damaged repository must not be passed over for one that holds the work directory.
      GIT_CEILING_DIRECTORIES: dirname(directory),
      ...how.env,
    };
    try {
      return await runProgram("git", ["-C", directory, ...settings, ...args], {
        ...how,
        env,
        signal: this.#job.signal,
      });
    } catch (error) {
      if (hasCode(error, "ENOENT")) throw new CheckoutError("host", "The agent's host has no git. Install it there.");
      if (!(error instanceof ProgramError)) throw error;
      if (/^error: unknown option/m.test(error.message)) throw new CheckoutError("host", TOO_OLD);
      const password = how.env?.SOURCE_PASSWORD;
      throw new GitError(password ? error.message.replaceAll(password, "***") : error.message);
    }
  }

  #progressReporter(): (text: string) => void {
    let saidAt = Date.now();
    return (text) => {
      const line = text.split(/[\r\n]/).findLast((line) => PROGRESS.test(line));
      if (line === undefined || Date.now() - saidAt < PROGRESS_EVERY_MS) return;
      saidAt = Date.now();
      this.#job.say(line.trim());
    };
  }
}
