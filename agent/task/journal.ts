import { appendFileSync, closeSync, fdatasync, openSync, readFileSync, writeFileSync } from "node:fs";
import { promisify } from "node:util";
import { z } from "zod";
import { codeOf } from "../../protocol/errors.ts";
import { SetupError } from "../../protocol/options.ts";
import { Outcome, TaskSpec, TaskStatus } from "../../protocol/task.ts";

/*
 * What the agent must remember of a task, as lines of JSON: a header, then changes to its state. Appending is cheaper
 * than replacing a file, and a line torn by a crash is simply left out.
 */

const FORMAT = 1;

const flush = promisify(fdatasync);

const Header = z.object({ format: z.literal(FORMAT), spec: TaskSpec, receivedAt: z.number(), boot: z.string() });
export type JournalHeader = Omit<z.output<typeof Header>, "format">;

const TaskState = TaskStatus.pick({ timeline: true, steps: true, commit: true, tests: true, health: true }).extend({
  /** How many times the task has been adopted. */
  adoptions: z.int(),
  /** The steps may have begun. */
  launched: z.boolean(),
  /** Why the task is being stopped. */
  stop: z.object({ outcome: Outcome, reason: z.string() }).optional(),
  /** How the steps ended. Only finishing and cleaning up are left. */
  verdict: Outcome.optional(),
  end: z.object({ at: z.number(), outcome: Outcome, outputBytes: z.int() }).optional(),
});
export type TaskState = z.output<typeof TaskState>;

export interface Journal {
  readonly header: JournalHeader;
  readonly state: TaskState;
}

export function initialState({ spec, receivedAt }: JournalHeader): TaskState {
  return {
    adoptions: 0,
    launched: false,
    timeline: [{ phase: "preparing", at: receivedAt }],
    steps: spec.steps.map(({ name }) => ({ name, state: "pending" })),
  };
}

/**
 * Throws if the header cannot be written, and resolves once it is flushed. Nothing else ever is: after a power cut the task
 * is lost anyway, and all that matters is not to run it again.
 */
export function beginJournal(path: string, header: JournalHeader): Promise<void> {
  const file = openSync(path, "w", 0o600);
  try {
    writeFileSync(file, JSON.stringify({ format: FORMAT, ...header }));
  } catch (error) {
    closeSync(file);
    throw error;
  }
  return flush(file).finally(() => closeSync(file));
}

/** The line break comes first, so that a torn line does not spoil the next. */
export function appendToJournal(path: string, change: Partial<TaskState>): void {
  appendFileSync(path, `\n${JSON.stringify(change)}`, { mode: 0o600 });
}

/** Gives nothing if the header was never completed, in which case the task never started. */
export function readJournal(path: string): Journal | undefined {
  const [first, ...changes] = readLines(path).map(parseLine);
  if (typeof first?.format === "number" && first.format > FORMAT) {
    throw new SetupError(`${path} was written by a newer evenkeel. Run that version until its tasks have ended.`);
  }
  const header = Header.safeParse(first).data;
  if (!header) return undefined;
  const state = TaskState.safeParse(Object.assign(initialState(header), ...changes)).data;
  return state && { header, state };
}

function readLines(path: string): string[] {
  try {
    return readFileSync(path, "utf8").split("\n");
  } catch (error) {
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR") return [];
    throw error;
  }
}

function parseLine(line: string): Record<string, unknown> | undefined {
  try {
    return z.record(z.string(), z.unknown()).parse(JSON.parse(line));
  } catch {
    // Torn by a crash or a full disk.
    return undefined;
  }
}
