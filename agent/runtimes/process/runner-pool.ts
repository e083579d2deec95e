import { mkdirSync, rmSync } from "node:fs";
import type { Logger } from "pino";
import { messageOf } from "../../../protocol/errors.ts";
import { Runner, type RunnerSetting } from "./runner.ts";

const SETTLE_MS = 1000;

/** The runners that have no task. Once tasks stop coming and going exactly one is kept, so that the next waits for none. */
export class RunnerPool {
  readonly #setting: RunnerSetting;
  readonly #logger: Logger;
  readonly #idle: Runner[] = [];
  #settling: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(setting: RunnerSetting, logger: Logger) {
    this.#setting = setting;
    this.#logger = logger;
    // An agent that was killed has left the pipes of its idle runners.
    rmSync(setting.pipes, { recursive: true, force: true });
  }

  async take(): Promise<Runner> {
    this.#settleSoon();
    for (let runner = this.#idle.pop(); runner; runner = this.#idle.pop()) {
      if (runner.usable) return runner;
      runner.dismiss();
    }
    return this.#start();
  }

  giveBack(runner: Runner): void {
    this.#settleSoon();
    this.#keep(runner);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#settling);
    for (const runner of this.#idle.splice(0)) runner.dismiss();
  }

  #start(): Promise<Runner> {
    mkdirSync(this.#setting.pipes, { recursive: true, mode: 0o700 });
    return Runner.start(this.#setting);
  }

  #keep(runner: Runner): void {
    if (runner.usable && !this.#closed) this.#idle.push(runner);
    else runner.dismiss();
  }

  #settleSoon(): void {
    if (this.#closed) return;
    this.#settling = this.#settling?.refresh() ?? setTimeout(() => void this.#settle(), SETTLE_MS);
  }

  async #settle(): Promise<void> {
    try {
      if (this.#idle.length === 0) this.#keep(await this.#start());
      for (const runner of this.#idle.splice(1)) runner.dismiss();
    } catch (error) {
      this.#logger.warn(`could not keep a shell ready for the next task: ${messageOf(error)}`);
    }
  }
}
