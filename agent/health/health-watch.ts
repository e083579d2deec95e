import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { messageOf } from "../../protocol/errors.ts";
import type { Health, TaskHealthCheck } from "../../protocol/task.ts";
import type { Inspection } from "../runtimes/runtime.ts";
import type { TaskRecord } from "../task/task-record.ts";
import { probe } from "./probes.ts";

/** A task that is starting is asked more often, since an update is waiting for its answer. */
const STARTING_INTERVAL_MS = 1000;

export interface Tally {
  /** What the master is told. */
  readonly health: Health | undefined;
  readonly failures: number;
}

/** `ageMs` is the time since the task began to run. */
export function tally(before: Tally, result: Health, check: TaskHealthCheck, ageMs: number): Tally {
  if (result.healthy) return { health: before.health?.healthy ? before.health : result, failures: 0 };
  if (!before.health && ageMs < check.graceMs) return before;
  const failures = before.failures + 1;
  const turns = failures >= check.failures && before.health?.healthy !== false;
  return { health: turns ? result : before.health, failures };
}

/** Checks a running task until `signal` aborts. It goes on from the record, so an adopted task gets no second grace. */
export async function watchHealth(
  record: TaskRecord,
  check: TaskHealthCheck,
  task: Inspection,
  logger: Logger,
  signal: AbortSignal,
): Promise<void> {
  const startedAt = record.state.timeline.find(({ phase }) => phase === "running")?.at ?? Date.now();
  let standing: Tally = { health: record.state.health, failures: 0 };
  while (!signal.aborted) {
    const result = await probe(check.probe, task, check.timeoutMs, signal).catch((error: unknown) => {
      if (!signal.aborted) logger.warn(`could not check the task's health: ${record.mask(messageOf(error))}`);
    });
    // A task that is being stopped is expected to fail its check.
    if (signal.aborted || record.state.stop) return;
    const ageMs = Date.now() - startedAt;
    if (result) standing = tally(standing, result, check, ageMs);
    if (standing.health !== record.state.health) record.update({ health: standing.health });
    const starting = !standing.health && ageMs < check.graceMs;
    // It rejects only when the signal aborts, which ends the loop.
    await sleep(Math.min(check.intervalMs, starting ? STARTING_INTERVAL_MS : Infinity), undefined, { signal }).catch(
      () => {},
    );
  }
}
