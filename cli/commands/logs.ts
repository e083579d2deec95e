import { type Command, Option } from "commander";
import { copyLog, followBuild, type LogSink } from "../builds/log-following.ts";
import { outcomeOf } from "../builds/outcome.ts";
import { type ClientFlags, clientCommand, connect, PATIENT_MS } from "../connection.ts";
import { Failure } from "../failure.ts";
import { wholeNumber } from "../flags/parsers.ts";
import { logPrinter } from "../terminal/log-output.ts";
import { note } from "../terminal/output.ts";

interface Flags extends ClientFlags {
  readonly follow?: boolean;
  readonly attempt?: number;
  readonly offset?: number;
  readonly tailBytes?: number;
}

export function define(command: Command): void {
  clientCommand(command, PATIENT_MS)
    .argument("<id>", "The build")
    .option("-f, --follow", "Go on until the build has ended, through retries and restarts of the master")
    .option("--attempt <number>", "Only this attempt (default: the latest)", wholeNumber(1))
    .option("--offset <bytes>", "Start this far in", wholeNumber(0))
    .addOption(
      new Option("--tail-bytes <bytes>", "Start this far from the end").argParser(wholeNumber(0)).conflicts("offset"),
    )
    .action(printLog);
}

async function printLog(id: string, flags: Flags): Promise<void> {
  const client = connect(flags);
  const build = await client.getBuild(id);
  const { follow, offset, tailBytes: tail } = flags;
  // A build that is queued again has an attempt to come, but only the one before has a log.
  const attempt =
    flags.attempt ?? (follow && build.state === "queued" ? build.attempt : build.attempts.at(-1)?.attempt);
  if (attempt === undefined) return note(`there is no log: build ${id} ${outcomeOf(build)}`);
  if (attempt > build.attempt) throw new Failure("notFound", `build ${id} has no attempt ${attempt}.`);
  const print = logPrinter(flags);
  const sink: LogSink = (bytes, attempt) => print(bytes, { attempt });
  if (follow && flags.attempt === undefined) await followBuild(client, id, { attempt, offset, tail }, sink);
  else await copyLog(client, id, { attempt, offset, tail, follow }, sink);
}
