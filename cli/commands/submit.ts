import type { Command } from "commander";
import { prepareSubmission, type SubmissionFlags, submissionCommand, submit } from "../builds/submission.ts";
import { connect } from "../connection.ts";
import { examples } from "../flags/parsers.ts";
import { present } from "../terminal/output.ts";

export function define(command: Command): void {
  submissionCommand(command)
    .addHelpText("after", examples("evenkeel submit -f nightly.yml", "evenkeel submit --image alpine -- sleep 60"))
    .action(async (words: string[], flags: SubmissionFlags) => {
      const submission = await prepareSubmission(flags, words);
      const build = await submit(connect(flags), submission, { idempotencyKey: flags.idempotencyKey });
      present(flags, build, () => build.id);
    });
}
