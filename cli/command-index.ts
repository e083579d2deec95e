import type { Command } from "commander";

export interface CommandEntry {
  readonly name: string;
  readonly summary: string;
  /** Only the command that is asked for is loaded, so no command pays for another's imports. */
  readonly load: () => Promise<{ define(command: Command): void }>;
}

const entry = (name: string, summary: string, load: CommandEntry["load"]): CommandEntry => ({ name, summary, load });

/** Every command, under its heading in `--help`. */
export const COMMAND_INDEX: Readonly<Record<string, readonly CommandEntry[]>> = {
  Builds: [entry("builds", "List builds, newest first", () => import("./commands/builds.ts"))],
  Hosts: [
    entry("dev", "Run a whole farm in one process", () => import("./commands/dev.ts")),
    entry("master", "Run a master", () => import("./commands/master.ts")),
    entry("agent", "Run an agent on this build host", () => import("./commands/agent.ts")),
    entry("images", "Build the images for Docker builds, and of evenkeel itself", () => import("./commands/images.ts")),
  ],
};
