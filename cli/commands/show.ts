import type { Command } from "commander";
import type { Attempt, BuildDetail, Step } from "../../protocol/builds.ts";
import { describeAmounts } from "../../protocol/resources.ts";
import { formatDuration } from "../../protocol/units.ts";
import { testReport } from "../builds/outcome.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { present } from "../terminal/output.ts";
import { ago, elapsed, fields, table } from "../terminal/table.ts";

export function define(command: Command): void {
  clientCommand(command)
    .argument("<id>", "The build")
    .option("--wait", "Wait until it has ended")
    .action(async (id: string, flags: ClientFlags & { readonly wait?: boolean }) => {
      const client = connect(flags);
      const build = await (flags.wait ? client.waitForBuild(id) : client.getBuild(id));
      present(flags, build, () => describe(build));
    });
}

function describe(build: BuildDetail): string {
  const { attempts, steps, tests } = build;
  const sections = [
    summary(build),
    attempts.length > 0 && attemptTable(attempts),
    steps.length > 0 && stepTable(steps),
    tests && testReport(tests),
  ];
  return sections.filter(Boolean).join("\n\n");
}

function summary({ spec, ...build }: BuildDetail): string {
  const cancelling = build.cancelRequested && build.finishedAt === null;
  return fields({
    Build: build.id,
    Name: build.name,
    Team: build.team,
    State: `${build.state}${build.reason ? ` (${build.reason})` : ""}${cancelling ? ", being cancelled" : ""}`,
    Waiting: build.waiting?.message,
    Outcome: build.message,
    "Exit code": build.exitCode,
    Image: spec.image ?? "none: it runs as a process",
    Docker: spec.docker === "none" ? null : spec.docker,
    Resources: describeAmounts(build.resources),
    Source: spec.source?.upload ? "an uploaded directory" : [spec.source?.git, spec.source?.ref].join(" ").trim(),
    Commit: build.commit,
    "Retry of": build.retryOf,
    Submitted: `${build.submittedAt} (${ago(build.submittedAt)})`,
    Finished: build.finishedAt,
  });
}

const attemptTable = (attempts: readonly Attempt[]) =>
  table(attempts, {
    ATTEMPT: (attempt) => attempt.attempt,
    AGENT: (attempt) => attempt.agent,
    STATE: (attempt) => attempt.state,
    TOOK: elapsed,
    DETAIL: (attempt) => attempt.message ?? (attempt.finishedAt ? null : attempt.timeline.at(-1)?.phase),
  });

const stepTable = (steps: readonly Step[]) =>
  table(steps, {
    STEP: (step) => step.name,
    STATE: (step) => step.state,
    EXIT: (step) => step.exitCode,
    TOOK: (step) => (step.durationMs === null ? elapsed(step) : formatDuration(step.durationMs)),
  });
