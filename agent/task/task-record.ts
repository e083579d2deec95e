import type { Logger } from "pino";
import { messageOf } from "../../protocol/errors.ts";
import { type Outcome, type Phase, Remark, type TaskStatus } from "../../protocol/task.ts";
import type { Reportable } from "../link/outbox.ts";
import { type Bookmark, readBookmark, writeBookmark } from "../log/bookmark.ts";
import { OutputFile } from "../log/output-file.ts";
import { SecretMasker, secretsOf } from "../log/secret-masker.ts";
import { StepHeadings } from "../log/step-headings.ts";
import { LOG_START, type LogCursor, type LogPiece, TaskLog } from "../log/task-log.ts";
import { appendToJournal, type JournalHeader, type TaskState } from "./journal.ts";
import type { TaskDirectory } from "./task-directory.ts";

/** Far more than the changes that one run of the agent can make to a task's status. */
const SEQUENCES_PER_ADOPTION = 10_000;

/** What is known of a task: its state, kept in the journal, and its log. */
export class TaskRecord implements Reportable {
  readonly header: JournalHeader;
  readonly directory: TaskDirectory;
  readonly #logger: Logger;
  readonly #changed: () => void;
  readonly #masker: SecretMasker;
  readonly #output: OutputFile;
  readonly #log: TaskLog;
  readonly #headings: StepHeadings;
  #bookmark: Bookmark | undefined;
  #state: TaskState;
  #changes = 1;

  constructor(header: JournalHeader, state: TaskState, directory: TaskDirectory, logger: Logger, changed: () => void) {
    this.header = header;
    this.directory = directory;
    this.#state = state;
    this.#logger = logger;
    this.#changed = changed;
    this.#masker = new SecretMasker(secretsOf(header.spec));
    this.#output = new OutputFile(directory.output);
    this.#log = new TaskLog(this.#output, this.#masker, header.spec.logLimitBytes, header.spec.rollingLog);
    this.#headings = new StepHeadings(header.spec.steps.length);
    if (this.logRolls) this.#bookmark = readBookmark(directory.bookmark);
  }

  get state(): TaskState {
    return this.#state;
  }

  get ended(): boolean {
    return this.#state.end !== undefined;
  }

  get logRolls(): boolean {
    return this.header.spec.rollingLog;
  }

  get sequence(): number {
    return this.#state.adoptions * SEQUENCES_PER_ADOPTION + this.#changes;
  }

  /** For a change that must be written down before the agent acts on it. Throws if it cannot be. */
  commit(change: Partial<TaskState>): void {
    appendToJournal(this.directory.journal, change);
    this.#apply(change);
  }

  /** For a change that the master should hear of even when the disk is full. */
  update(change: Partial<TaskState>): void {
    this.#tolerating("write its journal", () => appendToJournal(this.directory.journal, change));
    this.#apply(change);
  }

  enter(phase: Phase): void {
    const { timeline } = this.#state;
    if (timeline.some((entry) => entry.phase === phase)) return;
    this.update({ timeline: [...timeline, { phase, at: Date.now() }] });
  }

  note(line: string): void {
    if (this.ended) return;
    this.#tolerating("add to its log", () => this.#output.appendLine(line));
    this.#changed();
  }

  end(outcome: Outcome): void {
    const outputBytes = this.#tolerating("measure its log", () => this.#output.size()) ?? 0;
    this.update({ end: { at: Date.now(), outcome, outputBytes } });
  }

  outputGrew(): void {
    this.#changed();
    const size = this.#tolerating("measure its log", () => this.#output.size()) ?? 0;
    this.#output.discard(...this.#log.unneeded(size)).catch((error: unknown) => {
      this.#logger.warn(`output past the log limit stays on disk until the task ends: ${messageOf(error)}`);
    });
  }

  readLog(cursor: LogCursor): LogPiece | undefined {
    if (this.#bookmark?.from.outputOffset === cursor.outputOffset) return this.#bookmark;
    const piece = this.#tolerating("read its log", () => this.#log.read(cursor, this.#state.end?.outputBytes));
    if (piece && this.#headings.scan(cursor.offset, piece.bytes)) this.#changes++;
    if (piece && this.logRolls) this.#mark({ from: cursor, ...piece });
    return piece;
  }

  logStart(): LogCursor {
    return this.#bookmark?.from ?? LOG_START;
  }

  status(logBytes?: number): TaskStatus {
    const { timeline, steps, commit, tests, health, end } = this.#state;
    const offsets = this.#headings.offsets;
    return {
      // The end is held back until the log is out, so the status that carries it is one change further.
      sequence: this.sequence + (logBytes === undefined ? 0 : 1),
      timeline,
      steps: steps.map((step, index) => ({ ...step, logOffset: steps.length > 1 ? offsets.get(index) : 0 })),
      commit,
      tests,
      health,
      end: end && logBytes !== undefined ? { at: end.at, outcome: end.outcome, logBytes } : undefined,
    };
  }

  close(): void {
    this.#output.close();
  }

  /** Masks before it shortens, so that no secret is cut in two. */
  mask(text: string): string {
    return Remark.parse(this.#masker.maskText(text));
  }

  #mark(bookmark: Bookmark): void {
    this.#bookmark = bookmark;
    this.#tolerating("note its place in its log", () => writeBookmark(this.directory.bookmark, bookmark));
  }

  #apply(change: Partial<TaskState>): void {
    this.#state = { ...this.#state, ...change };
    const isNews = change.timeline || change.steps || change.commit || change.tests || change.health;
    if (isNews) this.#changes++;
    if (isNews || change.end) this.#changed();
  }

  #tolerating<T>(what: string, act: () => T): T | undefined {
    try {
      return act();
    } catch (error) {
      this.#logger.error(`could not ${what}: ${messageOf(error)}`);
      return undefined;
    }
  }
}
