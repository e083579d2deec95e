import { existsSync } from "node:fs";
import { basename, dirname } from "node:path";
import { type Command, Option } from "commander";
import type { BuildRequest, BuildRequestInput } from "../../protocol/build-spec.ts";
import type { Build } from "../../protocol/builds.ts";
import type { Document } from "../../protocol/document.ts";
import { describeFieldError, type FieldError } from "../../protocol/field-errors.ts";
import type { Client } from "../client/client.ts";
import { ApiError } from "../client/errors.ts";
import type { SubmitOptions } from "../client/options.ts";
import { type ClientFlags, clientCommand, PATIENT_MS, teamOf } from "../connection.ts";
import { Failure } from "../failure.ts";
import { type Assignments, acceptedValues, assignments, repeated } from "../flags/parsers.ts";
import { scriptOf } from "../terminal/shell-words.ts";

/* What `run` and `submit` share: a spec from a file, flags and a command, and the directory that goes with it. */

export interface SubmissionFlags extends ClientFlags {
  readonly file?: string;
  readonly upload?: boolean;
  readonly idempotencyKey?: string;
  readonly team?: string;
  readonly name?: string;
  readonly label?: string;
  readonly image?: string;
  readonly docker?: BuildRequest["docker"];
  readonly cpus?: string;
  readonly mem?: string;
  readonly resource?: Assignments;
  readonly constraint?: Assignments;
  readonly env?: Assignments;
  readonly secret?: string[];
  readonly artifact?: string[];
  readonly git?: string;
  readonly ref?: string;
  readonly timeout?: string;
  readonly retries?: string;
  readonly priority?: string;
  readonly preemptible?: boolean;
}

/** A directory that holds one of these is a project, and is uploaded as the build's workspace. */
const PROJECT_FILES = ["evenkeel.yml", "evenkeel.yaml", "evenkeel.json"];

export const findProjectFile = (): string | undefined => PROJECT_FILES.find((name) => existsSync(name));

export function submissionCommand(command: Command): Command {
  return clientCommand(command, PATIENT_MS)
    .usage("[options] [-- command...]")
    .argument("[command...]", "One word is a script for sh; several are a program and its arguments")
    .option("-f, --file <file>", "The build spec; - reads standard input (default: evenkeel.yml, if it is here)")
    .option("--upload", "Send the current directory as the workspace, as is done for an evenkeel.yml")
    .option("--no-upload", "Send no directory, and use the spec's own source")
    .option("--idempotency-key <key>", "Submitting again with the same key gives the same build")
    .optionsGroup("Fields of the spec, which override the file:")
    .option("-t, --team <name>", "Implied by a team's token")
    .option("--name <text>", "What lists call the build")
    .option("-l, --label <name>", "A preset")
    .option("-i, --image <image>", "Without one, the build runs as a process on the host")
    .addOption(new Option("--docker <mode>", "Docker inside the build").choices(["none", "shared", "dind"]))
    .option("--cpus <number>", "Such as 2 or 0.5")
    .option("--mem <size>", "Such as 2GiB")
    .option("--resource <name=amount>", "Any other resource; may be repeated", assignments)
    .option("--constraint <name=value>", "An attribute that the agent must have; may be repeated", assignments)
    .option("-e, --env <name=value>", "A variable; may be repeated", assignments)
    .option("--secret <name>", "A team secret to set as a variable; may be repeated", repeated)
    .option("--artifact <glob>", "Files to keep; may be repeated", repeated)
    .option("--git <url>", "A repository to check out")
    .option("--ref <ref>", "Its branch, tag or commit")
    .option("--timeout <duration>", "Such as 15m")
    .option("--retries <count>", "For the farm's failures only")
    .option("--priority <number>", "Within the team; higher first")
    .option("--preemptible", "May be stopped and requeued for a team below its fair share")
    .optionsGroup("Options:");
}

export interface Submission {
  readonly spec: BuildRequestInput;
  readonly directory?: string;
  /** Words the master's objection to a field, with the file and line if that is where the field came from. */
  explain(error: FieldError): string;
}

async function readSpecFile(path: string): Promise<{ document: Document; spec: BuildRequest }> {
  const [{ readInputFile }, { BuildRequest }, { check }] = await Promise.all([
    import("../terminal/input-file.ts"),
    import("../../protocol/build-spec.ts"),
    import("../../protocol/field-errors.ts"),
  ]);
  const document = await readInputFile(path);
  return { document, spec: document.accept(check(BuildRequest, document.value)) };
}

/** Only the fields that the command line sets, each merged with what the file has. The master checks their values. */
function overridesOf(flags: SubmissionFlags, words: readonly string[], file: BuildRequest): BuildRequestInput {
  const { team, name, label, image, docker, timeout, retries, priority, preemptible, cpus, mem, git, ref } = flags;
  const resources = { ...Object.fromEntries(flags.resource ?? []), ...(cpus && { cpus }), ...(mem && { mem }) };
  const overrides: BuildRequestInput = {
    ...{ team, name, label, image, docker, timeout, retries, priority, preemptible },
    run: words.length > 0 ? scriptOf(words) : undefined,
    resources: Object.keys(resources).length > 0 ? { ...file.resources, ...resources } : undefined,
    constraints: flags.constraint && { ...file.constraints, ...acceptedValues(flags.constraint) },
    env: flags.env && { ...file.env, ...Object.fromEntries(flags.env) },
    secrets: flags.secret && [...new Set([...(file.secrets ?? []), ...flags.secret])],
    artifacts: flags.artifact && [...(file.artifacts ?? []), ...flags.artifact],
    source: (git ?? ref) ? { ...file.source, ...(git && { git }), ...(ref && { ref }) } : undefined,
  };
  return Object.fromEntries(Object.entries(overrides).filter(([, value]) => value !== undefined));
}

function directoryToUpload(flags: SubmissionFlags, path: string | undefined): string | undefined {
  const namesSource = (flags.git ?? flags.ref) !== undefined;
  if (flags.upload && namesSource) throw new Failure("usage", "--upload cannot be combined with --git or --ref.");
  if (flags.upload) return ".";
  if (flags.upload === false || namesSource || path === undefined) return undefined;
  return PROJECT_FILES.includes(basename(path)) ? dirname(path) : undefined;
}

/** Reads and checks all that can be without a master. */
export async function prepareSubmission(flags: SubmissionFlags, operands: readonly string[]): Promise<Submission> {
  // `evenkeel run build.yml` can only mean the file.
  const isFile = flags.file === undefined && operands.length === 1 && /^\S+\.(ya?ml|json)$/.test(operands.join(""));
  const words = isFile ? [] : operands;
  const path = isFile ? operands[0] : (flags.file ?? findProjectFile());
  if (path === undefined && words.length === 0 && flags.label === undefined) {
    throw new Failure(
      "usage",
      "there is nothing to run. Give a command after --, a spec with -f, or add an evenkeel.yml.",
    );
  }
  const file = path === undefined ? undefined : await readSpecFile(path);
  const overrides = overridesOf(flags, words, file?.spec ?? {});
  return {
    spec: { ...file?.spec, ...(words.length > 0 && { steps: undefined }), ...overrides },
    directory: directoryToUpload(flags, path),
    explain(error) {
      const keys = [...error.path.matchAll(/\[(\d+)\]|[^.[]+/g)].map(([key, index]) => (index ? Number(index) : key));
      const fromFile = file && !Object.hasOwn(overrides, String(keys[0]));
      return fromFile ? file.document.describe({ keys, message: error.message }) : describeFieldError(error);
    },
  };
}

export async function submit(
  client: Client,
  { spec, directory, explain }: Submission,
  options: SubmitOptions,
): Promise<Build> {
  if (options.idempotencyKey !== undefined && !/^[!-~]+$/.test(options.idempotencyKey)) {
    throw new Failure("usage", "--idempotency-key must be ASCII, with no spaces.");
  }
  let { source } = spec;
  if (directory !== undefined) {
    const { uploadDirectory } = await import("./upload.ts");
    const team = await teamOf(client, spec.team);
    source = { upload: await uploadDirectory(client, directory, { team, signal: options.signal }) };
  }
  try {
    return await client.submitBuild({ ...spec, source }, options);
  } catch (error) {
    if (!(error instanceof ApiError) || error.errors.length === 0) throw error;
    const { status, code, errors } = error;
    throw new ApiError({ status, code, errors, detail: errors.map(explain).join("\n") });
  }
}
