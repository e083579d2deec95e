import { Failure } from "../failure.ts";
import { print } from "../terminal/output.ts";
import { type CommandLine, execute } from "./host.ts";

/** A dry run prints the very steps that a real one takes. */
export interface Step {
  readonly title: string;
  /** A file's text, for a dry run. */
  readonly shows?: string;
  take(): void | Promise<void>;
}

export const running = (...line: CommandLine): Step => ({
  title: `run: ${line.join(" ")}`,
  take: () => void execute(...line),
});

export function requireRoot(): void {
  if (process.getuid?.() !== 0) throw new Failure("denied", "this needs root. --dry-run shows what it would do.");
}

export async function carryOut(steps: readonly Step[], { dryRun }: { readonly dryRun?: boolean }): Promise<void> {
  // Whatever root's own mask is, the service's user must get through the directories that are made on the way.
  process.umask(0o022);
  for (const { title, shows, take } of steps) {
    print(title);
    if (!dryRun) await take();
    else if (shows) print(`\n${shows.replace(/^(?=.)/gm, "    ")}`);
  }
}
