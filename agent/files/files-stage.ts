import { join } from "node:path";
import type { Logger } from "pino";
import { messageOf } from "../../protocol/errors.ts";
import type { TaskSource } from "../../protocol/task.ts";
import type { MasterClient } from "../link/master-client.ts";
import { GitCheckouts } from "../source/checkout.ts";
import { CheckoutError } from "../source/checkout-error.ts";
import { type Stage, type TaskContext, TaskFailure } from "../task/stage.ts";
import { Caches } from "./caches.ts";
import type { Job } from "./job.ts";
import { Shelf } from "./shelf.ts";
import { receiveUpload, sendArtifacts } from "./transfers.ts";

interface Parts {
  readonly master: MasterClient;
  /** Called when the host may hold a cache or a mirror that it did not. */
  readonly changed: () => void;
}

const jobOf = (task: TaskContext): Job => ({
  team: task.spec.team,
  workspace: task.directory.workspace,
  signal: task.signal,
  say: (line) => task.note(line),
});

/** Puts the source and the caches in a workspace, and afterwards takes the reports, artifacts and caches from it. */
export class FilesStage implements Stage {
  readonly shelves: readonly Shelf[];
  readonly #checkouts: GitCheckouts;
  readonly #caches: Caches;
  readonly #parts: Parts;

  private constructor(shelves: readonly Shelf[], checkouts: GitCheckouts, caches: Caches, parts: Parts) {
    this.shelves = shelves;
    this.#checkouts = checkouts;
    this.#caches = caches;
    this.#parts = parts;
  }

  static async open(workDir: string, parts: Parts, logger: Logger): Promise<FilesStage> {
    const mirrors = await Shelf.open(join(workDir, "mirrors"), logger);
    const caches = await Shelf.open(join(workDir, "caches"), logger);
    const checkouts = await GitCheckouts.open(join(workDir, "git"), mirrors);
    return new FilesStage([caches, mirrors], checkouts, new Caches(caches), parts);
  }

  async warm(): Promise<string[]> {
    return this.shelves.flatMap((shelf) => shelf.keys());
  }

  async setUp(task: TaskContext): Promise<void> {
    const { source, caches } = task.spec;
    if (!source && caches.length === 0) return;
    task.enter("checkout");
    if (source) await this.#fetch(task, source);
    await this.#caches.restore(jobOf(task), caches);
  }

  /** Glob and XML parsers are loaded only when needed, to keep an idle agent small. */
  async finish(task: TaskContext): Promise<void> {
    const { reports, artifacts } = task.spec;
    const job = jobOf(task);
    if (reports.length > 0) task.report({ tests: await (await import("./reports.ts")).summariseReports(job, reports) });
    if (artifacts.length > 0) await this.#keepArtifacts(task, job);
  }

  async keep(task: TaskContext): Promise<void> {
    if (task.spec.caches.length === 0) return;
    await this.#caches.save(jobOf(task), task.spec.caches);
    this.#parts.changed();
  }

  async close(): Promise<void> {
    await Promise.all(this.shelves.map((shelf) => shelf.settled()));
  }

  async #fetch(task: TaskContext, source: TaskSource): Promise<void> {
    try {
      if (source.kind === "upload") return await receiveUpload(this.#parts.master, task.spec.id, jobOf(task));
      task.report({ commit: await this.#checkouts.checkOut(jobOf(task), source) });
      this.#parts.changed();
    } catch (error) {
      const fault = error instanceof CheckoutError ? error.fault : "host";
      throw new TaskFailure({ state: "failed", reason: "checkout_failed", fault, message: messageOf(error) });
    }
  }

  /** Like a full log, missing artifacts are said in the log and do not change what the steps achieved. */
  async #keepArtifacts({ spec }: TaskContext, job: Job): Promise<void> {
    const { collectArtifacts } = await import("./artifacts.ts");
    try {
      const bundle = await collectArtifacts(job, spec.artifacts, spec.artifactLimitBytes ?? Infinity);
      if (bundle.files > 0) await sendArtifacts(this.#parts.master, spec.id, job, bundle);
    } catch (error) {
      job.signal.throwIfAborted();
      job.say(`Artifacts: not stored: ${messageOf(error)}`);
    }
  }
}
