import type { Command } from "commander";
import type { PullReport } from "../../protocol/agents.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { EXIT_CODES, Failure } from "../failure.ts";
import { type Assignments, acceptedValues, assignments } from "../flags/parsers.ts";
import { clearProgress, note, present, printable, showProgress } from "../terminal/output.ts";

interface Flags extends ClientFlags {
  readonly constraint?: Assignments;
  readonly team?: string;
}

export function definePull(command: Command): void {
  clientCommand(command)
    .description("Pull an image on every matching agent at once")
    .argument("<image>", "The image")
    .option("--constraint <name=value>", "Only agents with this attribute; may be repeated", assignments)
    .option("-t, --team <name>", "Use this team's registry credentials")
    .action(pull);
}

async function pull(image: string, flags: Flags): Promise<void> {
  const latest = new Map<string, PullReport>();
  const request = { image, team: flags.team, constraints: flags.constraint && acceptedValues(flags.constraint) };
  const done = new Set<string>();
  try {
    for await (const report of connect(flags).pullImage(request)) {
      latest.set(report.agent, report);
      if (report.state !== "pulling") done.add(report.agent);
      const progress = `${done.size} of ${latest.size} done; ${report.agent}: ${report.message || report.state}`;
      if (process.stderr.isTTY) showProgress(progress);
      else if (report.state !== "pulling") note(printable(progress));
    }
  } finally {
    clearProgress();
  }
  const agents = [...latest.values()].sort((a, b) => a.agent.localeCompare(b.agent));
  if (agents.length === 0) throw new Failure("failed", "no connected agent with Docker matches.");
  present(flags, { image, agents }, () => summarisePull(agents));
  if (agents.some(({ state }) => state === "failed" || state === "pulling")) process.exitCode = EXIT_CODES.failed;
}

const RESULTS = { pulled: "Pulled", present: "Already present", failed: "Failed", pulling: "Unfinished" } as const;

/** One line for each result, and for each different failure, so that a thousand agents fit on a screen. */
export function summarisePull(reports: readonly PullReport[]): string {
  return Object.entries(RESULTS)
    .flatMap(([state, result]) => {
      const groups = new Map<string, string[]>();
      for (const report of reports.filter((report) => report.state === state)) {
        const cause = state === "failed" ? `\n  ${printable(report.message)}` : "";
        groups.set(cause, [...(groups.get(cause) ?? []), report.agent]);
      }
      return [...groups].map(([cause, names]) => `${result} on ${names.length}: ${firstOf(names)}${cause}`);
    })
    .join("\n");
}

const MOST_NAMED = 10;

const firstOf = (names: readonly string[]) =>
  names.slice(0, MOST_NAMED).join(", ") + (names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "");
