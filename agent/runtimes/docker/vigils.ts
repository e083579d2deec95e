import type { Logger } from "pino";
import { messageOf } from "../../../protocol/errors.ts";
import type { TaskContext } from "../../task/stage.ts";

/** Background work that lasts as long as a task does, or until the agent stops. */
export class Vigils {
  private readonly byTask = new Map<string, { stop: AbortController; running: Promise<void>[] }>();

  constructor(private readonly logger: Logger) {}

  keep({ spec }: TaskContext, watch: (signal: AbortSignal) => Promise<void>): void {
    const vigil = this.byTask.get(spec.id) ?? { stop: new AbortController(), running: [] };
    this.byTask.set(spec.id, vigil);
    const { signal } = vigil.stop;
    vigil.running.push(
      watch(signal).catch((error: unknown) => {
        if (!signal.aborted) this.logger.warn({ task: spec.id }, `stopped watching a sidecar: ${messageOf(error)}`);
      }),
    );
  }

  async end({ spec }: TaskContext): Promise<void> {
    const vigil = this.byTask.get(spec.id);
    this.byTask.delete(spec.id);
    vigil?.stop.abort();
    await Promise.all(vigil?.running ?? []);
  }

  close(): void {
    for (const { stop } of this.byTask.values()) stop.abort();
  }
}
