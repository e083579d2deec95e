import { resolve } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { Name } from "../../protocol/fields.ts";
import { MASTER_DEFAULTS as DEFAULTS, type LogLevel, type MasterOptions } from "../../protocol/options.ts";
import { durationOption, sizeOption, timerOption, wholeNumber } from "./parsers.ts";
import { matching } from "./schema-parsers.ts";

/* The flags that `master` and `dev` share. */

interface Address {
  readonly host: string;
  readonly port: number;
}

export interface MasterFlags {
  readonly listen: Address;
  readonly dataDir: string;
  readonly blobDir?: string;
  readonly archiveDir?: string;
  readonly agentTimeout: number;
  readonly counterReset: MasterOptions["counterReset"];
  readonly holdAfter: number;
  readonly preemptAfter: number;
  readonly offerTimeout: number;
  readonly anonymousTeam?: string;
  readonly contact: string;
  readonly rateLimit: number;
  readonly queueLimit: number;
  readonly openLimit: number;
  readonly logLimit: number;
  readonly artifactLimit: number;
  readonly uploadLimit: number;
  readonly uploadQuota: number;
  readonly archiveAfter: number;
  readonly keepLogs: number;
  readonly keepArtifacts: number;
  readonly keepBuilds: number;
  readonly logLevel: LogLevel;
}

/** A port by itself is on loopback: only an address that is written out opens the master to the network. */
function address(text: string): Address {
  const [, v6, host, port] = /^(?:(?:\[([\da-f:.]+)\]|([\w.-]*)):)?(\d{1,5})$/i.exec(text) ?? [];
  if (!(Number(port) <= 65_535)) throw new InvalidArgumentError("Write HOST:PORT, such as 0.0.0.0:5050 or [::1]:5050.");
  return { host: v6 || host || DEFAULTS.host, port: Number(port) };
}

export function logLevelOption(level: LogLevel): Option {
  return new Option("--log-level <level>", "The least that is logged")
    .choices(["debug", "info", "warn", "error", "silent"] satisfies LogLevel[])
    .default(level);
}

export function addMasterFlags(command: Command, dataDir: string): Command {
  const { host, port } = DEFAULTS;
  return command
    .addOption(
      new Option("--listen <host:port>", "Where to serve; port 0 takes any free one")
        .argParser(address)
        .default({ host, port }, `${host}:${port}`),
    )
    .option("--data-dir <dir>", "Where the database, the tokens and the key are kept", dataDir)
    .optionsGroup("Scheduling:")
    .addOption(
      timerOption(
        "--agent-timeout",
        "Retry elsewhere the builds of an agent that is silent this long",
        DEFAULTS.agentTimeoutMs,
        100,
      ),
    )
    .addOption(
      new Option("--counter-reset <mode>", "What happens to allocation counters when a framework joins")
        .choices(["on-join", "normalize"])
        .default(DEFAULTS.counterReset),
    )
    .addOption(
      timerOption(
        "--hold-after",
        "Keep room, on a host or under a limit, for a large build that has waited this long",
        DEFAULTS.holdAfterMs,
      ),
    )
    .addOption(
      timerOption(
        "--preempt-after",
        "Stop preemptible builds for a team that has waited this long below its share",
        DEFAULTS.preemptAfterMs,
      ),
    )
    .addOption(
      timerOption(
        "--offer-timeout",
        "Rescind an offer that an outside framework keeps this long",
        DEFAULTS.offerTimeoutMs,
        100,
      ),
    )
    .option("--anonymous-team <name>", "The team of outside frameworks that send no credentials", matching(Name))
    .optionsGroup("Limits:")
    .option("--contact <text>", "Whom a team is told to ask for a permission", DEFAULTS.contact)
    .option("--rate-limit <count>", "Requests a second, for each team", wholeNumber(1), DEFAULTS.rateLimit)
    .option("--queue-limit <count>", "Queued builds, for each team", wholeNumber(1), DEFAULTS.queueLimit)
    .option(
      "--open-limit <count>",
      "Open requests, such as followed logs, for each team",
      wholeNumber(1),
      DEFAULTS.openLimit,
    )
    .addOption(sizeOption("--log-limit", "The log of one attempt", DEFAULTS.logLimitBytes))
    .addOption(sizeOption("--artifact-limit", "All the artifacts of one attempt", DEFAULTS.artifactLimitBytes))
    .addOption(sizeOption("--upload-limit", "One uploaded directory", DEFAULTS.uploadLimitBytes))
    .addOption(sizeOption("--upload-quota", "All the uploads of one team", DEFAULTS.uploadQuotaBytes))
    .optionsGroup("Storage:")
    .option("--blob-dir <dir>", "Where logs, artifacts and uploads are kept (default: blobs in the data directory)")
    .option("--archive-dir <dir>", "A cheaper place for older logs and artifacts")
    .addOption(durationOption("--archive-after", "Move them there at this age", DEFAULTS.archiveAfterMs))
    .addOption(durationOption("--keep-logs", "Delete logs at this age", DEFAULTS.keepLogsMs))
    .addOption(durationOption("--keep-artifacts", "Delete artifacts at this age", DEFAULTS.keepArtifactsMs))
    .addOption(durationOption("--keep-builds", "Delete build records at this age", DEFAULTS.keepBuildsMs));
}

/** Secrets are never flags, because any user of a host can read the command lines on it. */
export const secretVariable = (name: string): string | undefined => process.env[name]?.trim() || undefined;

export function masterOptions(flags: MasterFlags): MasterOptions {
  return {
    ...flags.listen,
    dataDir: resolve(flags.dataDir),
    blobDir: flags.blobDir && resolve(flags.blobDir),
    archiveDir: flags.archiveDir && resolve(flags.archiveDir),
    adminToken: secretVariable("EVENKEEL_ADMIN_TOKEN"),
    joinToken: secretVariable("EVENKEEL_JOIN_TOKEN"),
    secretKey: secretVariable("EVENKEEL_SECRET_KEY"),
    agentTimeoutMs: flags.agentTimeout,
    counterReset: flags.counterReset,
    holdAfterMs: flags.holdAfter,
    preemptAfterMs: flags.preemptAfter,
    offerTimeoutMs: flags.offerTimeout,
    anonymousTeam: flags.anonymousTeam,
    contact: flags.contact,
    rateLimit: flags.rateLimit,
    queueLimit: flags.queueLimit,
    openLimit: flags.openLimit,
    logLimitBytes: flags.logLimit,
    artifactLimitBytes: flags.artifactLimit,
    uploadLimitBytes: flags.uploadLimit,
    uploadQuotaBytes: flags.uploadQuota,
    archiveAfterMs: flags.archiveAfter,
    keepLogsMs: flags.keepLogs,
    keepArtifactsMs: flags.keepArtifacts,
    keepBuildsMs: flags.keepBuilds,
    logLevel: flags.logLevel,
  };
}
