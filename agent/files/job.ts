/** What the code that fills a workspace, or takes files from it, knows of a task. */
export interface Job {
  readonly team: string;
  readonly workspace: string;
  readonly signal: AbortSignal;
  /** Adds a line to the task's log. */
  say(line: string): void;
}
