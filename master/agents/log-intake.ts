import { setTimeout as sleep } from "node:timers/promises";
import type { BaseLogger } from "pino";
import { LOG_FRAME_BYTES, LOG_WINDOW_BYTES, type LogFrame } from "../../protocol/log-frame.ts";
import { LogClosedError, type LogStore } from "../logs/log-store.ts";
import type { RollingLogs } from "../logs/rolling-logs.ts";
import type { Task } from "../tasks/task.ts";
import type { Link } from "./link.ts";

const RETRY_MS = 1000;
const GAP_NOTICE = "\n[evenkeel: this part of the log is missing from the blob directory]\n";

/** Stores the log frames of one link, and acknowledges each once it is durable. */
export class LogIntake {
  readonly #link: Link;
  readonly #logs: LogStore;
  readonly #rolling: RollingLogs;
  readonly #log: BaseLogger;
  /** For each task, its last frame that is not yet acknowledged. */
  readonly #pending = new Map<string, Promise<void>>();
  /** Tasks whose end waits for their last frames. */
  readonly #ending = new Set<string>();
  #unacknowledged = 0;

  constructor(link: Link, logs: LogStore, rolling: RollingLogs, log: BaseLogger) {
    this.#link = link;
    this.#logs = logs;
    this.#rolling = rolling;
    this.#log = log;
  }

  /** `task` is undefined if it is not this agent's to run. Such bytes, and any past the cap, are acknowledged and dropped. */
  take(frame: LogFrame, task: Task | undefined): void {
    const { task: id, offset, bytes } = frame;
    const rolls = this.#rolling.isOpen(id);
    if (!task || (!rolls && offset + bytes.length > task.logLimitBytes)) {
      this.#link.send({ type: "log-ack", task: id, offset: offset + bytes.length });
      return;
    }
    this.#unacknowledged += bytes.length;
    if (this.#unacknowledged > 2 * LOG_WINDOW_BYTES) {
      this.#link.refuse("malformed_message", `More than ${LOG_WINDOW_BYTES} bytes of log were sent unacknowledged.`);
      return;
    }
    // Frames are appended at once, so that many share a write. One that fails is tried again in its turn.
    const eager = (rolls ? this.#rolling : this.#logs).append(id, offset, bytes).catch(() => undefined);
    const acknowledge = async () => {
      const size = (await eager) ?? (await this.#persist(frame, rolls));
      this.#unacknowledged -= bytes.length;
      if (size !== undefined && !this.#ending.has(id)) this.#link.send({ type: "log-ack", task: id, offset: size });
      if (this.#pending.get(id) === turn) this.#pending.delete(id);
    };
    const turn = this.#pending.get(id)?.then(acknowledge) ?? acknowledge();
    this.#pending.set(id, turn);
  }

  /**
   * Resolves once the frames of a task that has ended are durable, or the link has closed. Undefined if they already
   * are. They get no acknowledgement of their own, since that of the end covers them.
   */
  drain(task: string): Promise<void> | undefined {
    const pending = this.#pending.get(task);
    if (pending) this.#ending.add(task);
    return pending?.finally(() => this.#ending.delete(task));
  }

  /** Keeps trying, since a full disk may be freed. Meanwhile the agent's window fills and it spools the rest. */
  async #persist({ task, offset, bytes }: LogFrame, rolls: boolean): Promise<number | undefined> {
    for (let tries = 0; !this.#link.closed.aborted; tries++) {
      try {
        await (rolls ? this.#rolling.skipTo(task, offset) : this.#fillGap(task, offset));
        return await (rolls ? this.#rolling : this.#logs).append(task, offset, bytes);
      } catch (error) {
        const isNews = tries === 0 && !(error instanceof LogClosedError);
        if (isNews) this.#log.error({ err: error, task }, "cannot store a log; trying again every second");
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
    return undefined;
  }

  /** The agent no longer has what was once acknowledged, so if the blob directory has lost it, only a notice can stand in. */
  async #fillGap(task: string, upTo: number): Promise<void> {
    const start = await this.#logs.size(task);
    for (let size = start; size < upTo; ) {
      const filler = Buffer.alloc(Math.min(upTo - size, LOG_FRAME_BYTES), " ");
      if (size === start) filler.write(GAP_NOTICE);
      size = await this.#logs.append(task, size, filler);
    }
  }
}
