import type { Command } from "commander";
import type { Build } from "../../protocol/builds.ts";
import { messageOf } from "../../protocol/errors.ts";
import { followBuild } from "../builds/log-following.ts";
import { exitCodeOf, outcomeOf, testReport } from "../builds/outcome.ts";
import { prepareSubmission, type SubmissionFlags, submissionCommand, submit } from "../builds/submission.ts";
import type { Client } from "../client/client.ts";
import { ApiError } from "../client/errors.ts";
import { connect } from "../connection.ts";
import { examples } from "../flags/parsers.ts";
import { catchInterruption } from "../terminal/interruption.ts";
import { sinkInto } from "../terminal/log-output.ts";
import { note, printJson } from "../terminal/output.ts";

const EXAMPLES = examples(
  "evenkeel run --image node:22 -- node --version",
  "evenkeel run --cpus 2 -- 'make && make check'",
  "evenkeel run -f nightly.yml",
);

/** A submission that is on its way may already have made a build, which can be cancelled only by its id. */
const SUBMISSION_GRACE_MS = 2000;

export function define(command: Command): void {
  submissionCommand(command)
    .description("Submit a build, follow its log, and exit with its code. Ctrl-C cancels it.")
    .addHelpText("after", EXAMPLES)
    .action(async (words: string[], flags: SubmissionFlags) => {
      process.exitCode = await run(words, flags);
    });
}

async function run(words: readonly string[], flags: SubmissionFlags): Promise<number> {
  const submission = await prepareSubmission(flags, words);
  const client = connect(flags);
  const interruption = catchInterruption();
  const abandoned = new AbortController();
  interruption.signal.addEventListener("abort", () => setTimeout(() => abandoned.abort(), SUBMISSION_GRACE_MS).unref());

  let build: Build;
  try {
    build = await submit(client, submission, { idempotencyKey: flags.idempotencyKey, signal: abandoned.signal });
  } catch (error) {
    if (!abandoned.signal.aborted) throw error;
    note('interrupted before the master confirmed a build. "evenkeel builds" shows whether there is one.');
    return interruption.happened;
  }
  note(`build ${build.id} submitted for ${build.team}`);
  void interruption.happened.then(() => cancel(client, build.id));

  const ended = await followBuild(
    client,
    build.id,
    { attempt: 1 },
    sinkInto(flags.json ? process.stderr : process.stdout),
  );
  if (ended.tests) note(testReport(ended.tests));
  note(`build ${ended.id} ${outcomeOf(ended)}`);
  if (flags.json) printJson(ended);
  return interruption.signal.aborted && ended.state === "cancelled" ? interruption.happened : exitCodeOf(ended);
}

async function cancel(client: Client, id: string): Promise<void> {
  note(`cancelling build ${id}. Press Ctrl-C again to leave without waiting.`);
  try {
    await client.cancelBuild(id);
  } catch (error) {
    const endedFirst = error instanceof ApiError && error.code === "build_ended";
    if (!endedFirst) note(`build ${id} could not be cancelled: ${messageOf(error)}`);
  }
}
