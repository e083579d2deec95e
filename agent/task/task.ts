import { existsSync, mkdirSync } from "node:fs";
import type { Logger } from "pino";
import { messageOf } from "../../protocol/errors.ts";
import type { Outcome, Phase, TaskSpec, TaskStatus } from "../../protocol/task.ts";
import { LONGEST_TIMER_MS } from "../../protocol/units.ts";
import { watchHealth } from "../health/health-watch.ts";
import { removeTree } from "../host/tree-removal.ts";
import type { Execution, Runtime } from "../runtimes/runtime.ts";
import { watchFile } from "./file-watch.ts";
import { beginJournal } from "./journal.ts";
import { closeSteps, endedByItself, readProgress, stepsHaveEnded } from "./progress.ts";
import { type Failure, type Stage, type TaskContext, TaskFailure } from "./stage.ts";
import { Supervision } from "./supervision.ts";
import type { TaskDirectory } from "./task-directory.ts";
import type { TaskRecord } from "./task-record.ts";
import { failureOf, timedOut, verdictOf } from "./verdict.ts";

export interface TaskSetting {
  /** Nothing, if the agent does not offer the one that the task needs. */
  readonly runtimeFor: (spec: TaskSpec) => Runtime | undefined;
  readonly stages: readonly Stage[];
  readonly killGraceMs: number;
  /** Differs after the host has restarted. */
  readonly boot: string;
}

/** Takes one task from wherever its record says it is to its end. */
export class Task implements TaskContext {
  readonly spec: TaskSpec;
  readonly directory: TaskDirectory;
  readonly #record: TaskRecord;
  readonly #setting: TaskSetting;
  readonly #runtime: Runtime | undefined;
  readonly #logger: Logger;
  readonly #detached = new AbortController();
  #work = new AbortController();
  #supervision: Supervision | undefined;
  #deadline: NodeJS.Timeout | undefined;
  /** Set while the steps may be writing to the log. */
  #heldNotes: string[] | undefined;
  #resultsPending: boolean;
  /** A kill came too late to change the outcome, so the task only hurries to its end. */
  #hurried = false;

  constructor(record: TaskRecord, setting: TaskSetting, logger: Logger) {
    this.spec = record.header.spec;
    this.directory = record.directory;
    this.#record = record;
    this.#setting = setting;
    this.#runtime = setting.runtimeFor(this.spec);
    this.#logger = logger;
    this.#resultsPending = this.spec.artifacts.length + this.spec.reports.length > 0;
  }

  get signal(): AbortSignal {
    return this.#work.signal;
  }

  enter(phase: Phase): void {
    if (!this.#isDetached) this.#record.enter(phase);
  }

  note(line: string): void {
    if (this.#heldNotes) this.#heldNotes.push(line);
    else if (!this.#isDetached) this.#record.note(line);
  }

  report({ commit, tests }: Pick<TaskStatus, "commit" | "tests">): void {
    if (this.#isDetached) return;
    const mask = (text: string) => this.#record.mask(text);
    const failures = (tests?.failures ?? []).map(({ suite, name, message }) => ({
      suite: mask(suite),
      name: mask(name),
      message: mask(message),
    }));
    this.#record.update({ ...(commit && { commit }), ...(tests && { tests: { ...tests, failures } }) });
  }

  fail(failure: Failure): void {
    if (!this.#record.state.verdict && !this.#record.state.stop) this.#stop(failure, failure.message);
  }

  /** A task that has done all that it was for keeps its outcome: called killed, it would be run again. */
  kill(reason: string): void {
    const { launched, verdict, stop } = this.#record.state;
    if (this.#record.ended || stop?.outcome.state === "killed") return;
    // The script may have ended a moment ago, or while the agent was away.
    const ended = verdict !== undefined || (launched && endedByItself(this.directory.progress));
    this.#hurried = ended && !this.#resultsPending;
    if (!this.#hurried) this.#stop({ state: "killed" }, reason);
    else if (verdict) this.#work.abort();
    else this.#supervision?.stop(this.#setting.killGraceMs);
  }

  /** Makes `run` return soon, leaving everything as it is for the agent's next run to adopt. */
  detach(): void {
    this.#detached.abort();
    this.#work.abort();
  }

  async run(origin: "launched" | "found"): Promise<void> {
    if (this.#record.ended) return;
    const verdict = this.#record.state.verdict ?? (await this.#reachVerdict(origin));
    if (this.#isDetached) return;
    const finished = await this.#finish(verdict);
    this.#resultsPending = false;
    if (this.#isDetached) return;
    await this.#cleanUp();
    if (this.#isDetached) return;

    const { stop } = this.#record.state;
    const outcome = stop?.outcome ?? finished;
    if (stop) this.note(stop.reason);
    else if (outcome.state === "failed" && outcome.reason !== "exit_code") this.note(outcome.message);
    this.#record.end(
      outcome.state === "failed" ? { ...outcome, message: this.#record.mask(outcome.message) } : outcome,
    );
  }

  /** Removes what is left of an ended task. While its workspace resists, the journal stays, for the next start. */
  async remove(): Promise<void> {
    this.#record.close();
    if (existsSync(this.directory.workspace)) await this.#removeWorkspace();
    await this.directory.remove();
  }

  get #isDetached(): boolean {
    return this.#detached.signal.aborted;
  }

  #stop(outcome: Outcome, reason: string): void {
    if (this.#isDetached) return;
    this.#supervision?.catchUp();
    this.#record.update({ stop: { outcome, reason } });
    this.#work.abort();
    this.#supervision?.stop(this.#setting.killGraceMs);
  }

  async #reachVerdict(origin: "launched" | "found"): Promise<Outcome> {
    let verdict: Outcome;
    let unwatch: (() => void) | undefined;
    try {
      const flushed = origin === "launched" ? this.#writeDown() : undefined;
      // From before the start: steps can print well before an engine answers that they have begun.
      unwatch = watchFile(this.directory.output, () => this.#record.outputGrew());
      verdict = await this.#supervise(await (flushed ? this.#start(flushed) : this.#resume()));
    } catch (error) {
      verdict = failureOf(error, origin === "found" && this.#record.state.launched);
    }
    unwatch?.();
    clearTimeout(this.#deadline);
    if (this.#isDetached) return verdict;
    verdict = this.#record.state.stop?.outcome ?? verdict;
    const steps = closeSteps(this.#record.state.steps, Date.now(), verdict.state === "killed");
    this.#record.update({ verdict, steps });
    const notes = this.#heldNotes ?? [];
    this.#heldNotes = undefined;
    for (const line of notes) this.note(line);
    return verdict;
  }

  #writeDown(): Promise<void> {
    this.directory.create();
    return beginJournal(this.directory.journal, this.#record.header);
  }

  /** The task is set up while its journal is being flushed, and begins only after both. */
  async #start(flushed?: Promise<void>): Promise<Execution> {
    const results = await Promise.allSettled([this.#setUp(), flushed]);
    for (const result of results) if (result.status === "rejected") throw result.reason;
    this.signal.throwIfAborted();
    this.#record.commit({ launched: true });
    return this.#needRuntime().start(this);
  }

  async #setUp(): Promise<void> {
    const runtime = this.#needRuntime();
    if (this.#record.state.stop) this.#work.abort();
    this.#watchDeadline();
    this.signal.throwIfAborted();
    mkdirSync(this.directory.workspace, { recursive: true });
    await runtime.prepare(this);
    for (const stage of this.#setting.stages) {
      this.signal.throwIfAborted();
      await stage.setUp?.(this);
    }
  }

  async #resume(): Promise<Execution> {
    const { header, state } = this.#record;
    if (header.boot !== this.#setting.boot) return gone("The host restarted while the task was running.");
    if (state.launched) {
      this.#heldNotes = [];
      const execution = await this.#needRuntime()
        .adopt(this)
        .catch((error: unknown) => {
          if (error instanceof TaskFailure) throw error;
          return gone(`The agent could not find the task again: ${messageOf(error)}`);
        });
      if (execution) return execution;
      if (readProgress(this.directory.progress).begun)
        return gone("The task was stopped from outside while the agent was away.");
      this.#heldNotes = undefined;
      this.#record.commit({ launched: false });
    }
    await this.#cleanUp();
    return this.#start();
  }

  async #supervise(execution: Execution): Promise<Outcome> {
    this.#heldNotes ??= [];
    this.enter("running");
    this.#supervision = new Supervision(this.#record, execution, this.#logger);
    if (this.#record.state.stop || this.#hurried) this.#supervision.stop(this.#setting.killGraceMs);
    const exited = this.#supervision.untilExit(this.#detached.signal);
    this.#watchDeadline();
    const health = this.#watchHealth();
    const { exit, progress } = await exited.finally(() => health?.abort());
    return verdictOf(this.spec, this.#record.header.receivedAt, progress, exit);
  }

  #watchHealth(): AbortController | undefined {
    if (!this.spec.health || !this.#runtime) return undefined;
    const watch = new AbortController();
    watchHealth(this.#record, this.spec.health, this.#runtime.inspect(this), this.#logger, watch.signal).catch(
      (error: unknown) => {
        this.#logger.error(`the health check has stopped: ${messageOf(error)}`);
      },
    );
    return watch;
  }

  #watchDeadline(): void {
    const { timeoutMs } = this.spec;
    if (timeoutMs === undefined) return;
    const left = this.#record.header.receivedAt + timeoutMs - Date.now();
    clearTimeout(this.#deadline);
    if (left > 0) this.#deadline = setTimeout(() => this.#watchDeadline(), Math.min(left, LONGEST_TIMER_MS));
    // Steps that ended in time, while the agent was away, keep their own outcome.
    else if (!stepsHaveEnded(this.#record.state.steps)) this.fail(timedOut(timeoutMs));
  }

  async #finish(verdict: Outcome): Promise<Outcome> {
    const { steps, stop } = this.#record.state;
    const wanted = this.#resultsPending || (this.spec.caches.length > 0 && !this.#hurried);
    const began = steps.some((step) => step.startedAt !== undefined);
    const wasLost = verdict.state === "failed" && verdict.reason === "agent_lost";
    if (!wanted || !began || wasLost || stop?.outcome.state === "killed") return verdict;
    // A timeout has used up the first signal, and a task that timed out still has its artifacts collected.
    this.#work = new AbortController();
    this.enter("finishing");
    try {
      // Containers that the steps started may still be at work, and could swap a checked file for a link.
      await this.#runtime?.release(this);
      await this.#runtime?.reclaimWorkspace(this).catch((error: unknown) => {
        this.note(`Some files in the workspace may be unreadable: ${messageOf(error)}`);
      });
      for (const stage of this.#setting.stages) await stage.finish?.(this);
      this.#resultsPending = false;
      if (verdict.state === "succeeded") for (const stage of this.#setting.stages) await stage.keep?.(this);
      return verdict;
    } catch (error) {
      if (this.#hurried) return verdict;
      if (verdict.state === "succeeded") return failureOf(error, true);
      this.note(messageOf(error));
      return verdict;
    }
  }

  async #cleanUp(): Promise<void> {
    const attempt = (what: string, work: Promise<void> | undefined) =>
      work?.catch((error: unknown) => this.#logger.error(`could not ${what}: ${this.#record.mask(messageOf(error))}`));
    await attempt("release the runtime", this.#runtime?.release(this));
    for (const stage of this.#setting.stages.toReversed()) await attempt("clean up", stage.cleanUp?.(this));
    await attempt("remove the workspace", this.#removeWorkspace());
  }

  async #removeWorkspace(): Promise<void> {
    try {
      await removeTree(this.directory.workspace);
    } catch {
      // It holds files of a container's user. Should that not be the reason, the second try says what is.
      await this.#runtime?.reclaimWorkspace(this);
      await removeTree(this.directory.workspace);
    }
  }

  #needRuntime(): Runtime {
    if (this.#runtime) return this.#runtime;
    throw new Error(`it needs the ${this.spec.image ? "docker" : "process"} runtime, which is not in --runtimes.`);
  }
}

const gone = (why: string): Execution => ({
  exited: Promise.resolve({ kind: "lost", why }),
  signal: () => Promise.resolve(),
  detach: () => undefined,
});
