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
  Builds: [
    entry("run", "Submit a build, follow its log, and exit with its code", () => import("./commands/run.ts")),
    entry("submit", "Submit a build and print its id", () => import("./commands/submit.ts")),
    entry("builds", "List builds, newest first", () => import("./commands/builds.ts")),
    entry("show", "Show a build, with its attempts, steps and failed tests", () => import("./commands/show.ts")),
    entry("logs", "Print a build's log", () => import("./commands/logs.ts")),
    entry("artifacts", "List or download a build's artifacts", () => import("./commands/artifacts.ts")),
    entry("why", "Say why a build is waiting", () => import("./commands/why.ts")),
    entry("cancel", "Cancel builds", () => import("./commands/cancel.ts")),
    entry("retry", "Submit an ended build again", () => import("./commands/retry.ts")),
    entry(
      "validate",
      "Check build specs, app specs and farm files, with no master",
      () => import("./commands/validate.ts"),
    ),
    entry(
      "schema",
      "Print the JSON Schema of a build spec, app spec or farm file",
      () => import("./commands/schema.ts"),
    ),
  ],
  Farm: [
    entry("apply", "Make roles, teams, labels and apps match a farm file", () => import("./commands/apply.ts")),
    entry("teams", "List and change teams", () => import("./commands/teams.ts")),
    entry("roles", "List and change roles", () => import("./commands/roles.ts")),
    entry("labels", "List and change labels, the presets for builds", () => import("./commands/labels.ts")),
    entry("apps", "List and change apps, the services that the farm keeps running", () => import("./commands/apps.ts")),
    entry("tokens", "List, create and revoke tokens", () => import("./commands/tokens.ts")),
    entry("secrets", "List and change a team's secrets", () => import("./commands/secrets.ts")),
    entry("registries", "List and change a team's registry credentials", () => import("./commands/registries.ts")),
    entry("agents", "List, drain and remove agents, and warm them with an image", () => import("./commands/agents.ts")),
    entry(
      "frameworks",
      "List and tear down outside frameworks, and read their tasks",
      () => import("./commands/frameworks.ts"),
    ),
    entry("usage", "Show what teams have used, for chargeback", () => import("./commands/usage.ts")),
    entry(
      "simulate",
      "Replay a workload or the farm's history, and ask what if",
      () => import("./commands/simulate.ts"),
    ),
    entry("whoami", "Say whose token is in use", () => import("./commands/whoami.ts")),
  ],
  Hosts: [
    entry("dev", "Run a whole farm in one process", () => import("./commands/dev.ts")),
    entry("master", "Run a master", () => import("./commands/master.ts")),
    entry("agent", "Run an agent on this build host", () => import("./commands/agent.ts")),
    entry("doctor", "Check that this host can run builds, and say what to fix", () => import("./commands/doctor.ts")),
    entry("backup", "Copy a farm, while it runs, into a new directory", () => import("./commands/backup.ts")),
    entry("restore", "Make a farm from a backup, on SQLite or PostgreSQL", () => import("./commands/restore.ts")),
    entry("images", "Build the images for Docker builds, and of evenkeel itself", () => import("./commands/images.ts")),
  ],
};
