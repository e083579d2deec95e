import { isIPv4 } from "node:net";
import { type Command, InvalidArgumentError, Option } from "commander";
import { ImageName } from "../../protocol/build-spec.ts";
import { type AgentOptions, AGENT_DEFAULTS as DEFAULTS, type LogLevel } from "../../protocol/options.ts";
import { parseAttributes, parseResources } from "../../protocol/resource-syntax.ts";
import { commaList, timerOption, wholeNumber } from "./parsers.ts";
import { matching, parsedBy } from "./schema-parsers.ts";

/* The flags that `agent` and `dev` share. */

export const AGENT_WORK_DIR = ".evenkeel/agent";

type Runtimes = AgentOptions["runtimes"];

export interface AgentFlags {
  readonly runtimes: Runtimes;
  readonly resources?: AgentOptions["resources"];
  readonly attributes?: AgentOptions["attributes"];
  readonly dindImage: string;
  readonly dindPrivileged?: boolean;
  readonly registryMirror?: string;
  readonly networkPool: string;
  readonly mtu?: number;
  readonly pidsLimit: number;
  readonly killGrace: number;
  readonly pullTimeout: number;
  readonly minFree: number;
  readonly logLevel: LogLevel;
}

export function runtimes(text: string): Runtimes {
  const named = new Set(commaList(text));
  const known = (["docker", "process"] as const).filter((runtime) => named.has(runtime));
  if (known.length === 0 || known.length < named.size)
    throw new InvalidArgumentError("Write docker, process, or both.");
  return known;
}

function httpUrl(text: string): string {
  if (/^https?:\/\/\S+$/.test(text) && URL.canParse(text)) return text;
  throw new InvalidArgumentError("Write a URL such as https://mirror.example.com.");
}

function networkPool(text: string): string {
  const [, address = "", prefix] = /^(.*)\/(\d+)$/.exec(text) ?? [];
  if (isIPv4(address) && Number(prefix) >= 8 && Number(prefix) <= 24) return text;
  throw new InvalidArgumentError("Write an IPv4 range from /8 to /24, such as 10.213.0.0/16.");
}

export const percentage = (text: string): number => wholeNumber(0, 99)(text.replace(/%$/, ""));

export function addAgentFlags(command: Command, defaultRuntimes: Runtimes): Command {
  return command
    .optionsGroup("What the host offers:")
    .addOption(
      new Option("--runtimes <list>", "docker, process, or both")
        .argParser(runtimes)
        .default(defaultRuntimes, defaultRuntimes.join()),
    )
    .option(
      "--resources <list>",
      "Such as 'cpus:8;mem:16GiB;cpus(ci-masters):2;ports:[31000-32000]'; what is not named is detected",
      parsedBy(parseResources),
    )
    .option("--attributes <list>", "Such as 'os:linux;rack:r1', for builds' constraints", parsedBy(parseAttributes))
    .optionsGroup("Running tasks (the engine is DOCKER_HOST):")
    .option(
      "--dind-image <image>",
      "The sidecar of docker: dind; any image with sh and dockerd",
      matching(ImageName),
      DEFAULTS.dindImage,
    )
    .option("--dind-privileged", "Run that sidecar privileged, for hosts where its capabilities are not enough")
    .option("--registry-mirror <url>", "A mirror for that sidecar to pull through", httpUrl)
    .option(
      "--network-pool <cidr>",
      "The addresses that builds' own networks are cut from",
      networkPool,
      DEFAULTS.networkPool,
    )
    .option("--mtu <bytes>", "Of those networks; that of the host's default route by default", wholeNumber(576, 65_535))
    .option("--pids-limit <count>", "Processes and threads in one container", wholeNumber(1), DEFAULTS.pidsLimit)
    .addOption(timerOption("--kill-grace", "From TERM to KILL when a task is stopped", DEFAULTS.killGraceMs))
    .addOption(
      timerOption("--pull-timeout", "Fail a pull that makes no progress for this long", DEFAULTS.pullTimeoutMs, 100),
    )
    .option(
      "--min-free <percent>",
      "Evict images and caches to keep this much of the disk free",
      percentage,
      DEFAULTS.minFreePercent,
    );
}

export function agentOptions(flags: AgentFlags): Omit<AgentOptions, "masters" | "name" | "workDir"> {
  return {
    runtimes: flags.runtimes,
    resources: flags.resources ?? DEFAULTS.resources,
    attributes: flags.attributes ?? DEFAULTS.attributes,
    dockerHost: process.env.DOCKER_HOST || undefined,
    dindImage: flags.dindImage,
    dindPrivileged: flags.dindPrivileged ?? DEFAULTS.dindPrivileged,
    registryMirror: flags.registryMirror,
    networkPool: flags.networkPool,
    mtu: flags.mtu,
    pidsLimit: flags.pidsLimit,
    killGraceMs: flags.killGrace,
    pullTimeoutMs: flags.pullTimeout,
    minFreePercent: flags.minFree,
    logLevel: flags.logLevel,
  };
}
