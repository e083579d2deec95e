import { type Command, InvalidArgumentError, Option } from "commander";
import {
  type CounterReset,
  historyScenario,
  type Scenario,
  ScenarioError,
  simulate,
  summariseWaits,
  withHosts,
  withRole,
  withTeam,
  workloadScenario,
} from "../../allocator/index.ts";
import { check } from "../../protocol/field-errors.ts";
import { MASTER_DEFAULTS } from "../../protocol/options.ts";
import { parseResources } from "../../protocol/resource-syntax.ts";
import { ANY_ROLE } from "../../protocol/resources.ts";
import { RoleSettings } from "../../protocol/teams.ts";
import { formatDuration } from "../../protocol/units.ts";
import { Workload } from "../../protocol/workload.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { Failure } from "../failure.ts";
import { readHistory } from "../farm/history.ts";
import { describeRuns, type Run } from "../farm/simulation-report.ts";
import { duration, durationOption, examples, wholeNumber } from "../flags/parsers.ts";
import { readInputFile } from "../terminal/input-file.ts";
import { note, present } from "../terminal/output.ts";

type Change = (scenario: Scenario) => Scenario;

interface Flags extends ClientFlags {
  readonly history?: number;
  readonly seed?: number;
  readonly holdAfter: number;
  readonly preemptAfter: number;
  readonly counterReset: CounterReset;
  readonly addHosts?: readonly Change[];
  readonly teamWeight?: readonly Change[];
  readonly teamLimit?: readonly Change[];
  readonly roleWeight?: readonly Change[];
  readonly roleLimit?: readonly Change[];
  readonly ignoreWarmth?: boolean;
}

/** For a flag of `NAME=VALUE` that may be given many times. */
const changes =
  (parse: (name: string | undefined, value: string) => Change) =>
  (text: string, before: readonly Change[] = []): Change[] => {
    const equals = text.indexOf("=");
    return [...before, parse(equals < 0 ? undefined : text.slice(0, equals), text.slice(equals + 1))];
  };

const hosts = changes((like, value) => {
  const count = wholeNumber(-1_000_000, 1_000_000)(value);
  return (scenario) => withHosts(scenario, count, like);
});

const weights = (adjust: typeof withTeam) =>
  changes((name, value) => {
    const checked = check(RoleSettings, { weight: value });
    if (!name || !checked.ok) throw new InvalidArgumentError("Write NAME=WEIGHT, with a weight of 0.001 or more.");
    return (scenario) => adjust(scenario, name, { weight: checked.value.weight });
  });

const limits = (adjust: typeof withTeam) =>
  changes((name, value) => {
    const parsed = parseResources(value === "none" ? "" : value);
    if (!name || !parsed.ok || parsed.value.some(({ role, ports }) => role !== ANY_ROLE || ports.length > 0)) {
      throw new InvalidArgumentError("Write NAME='cpus:8;mem:16GiB', or NAME=none.");
    }
    return (scenario) => adjust(scenario, name, { limit: parsed.value[0]?.scalars ?? {} });
  });

export function define(command: Command): void {
  clientCommand(command)
    .argument("[workload]", "A workload file, or - for standard input")
    .option("--history <duration>", "Replay the farm's own builds from this far back", duration)
    .option("--seed <number>", "Draw the workload's builds with another seed", wholeNumber(0, 2 ** 32 - 1))
    .addOption(durationOption("--hold-after", "As on the master", MASTER_DEFAULTS.holdAfterMs))
    .addOption(durationOption("--preempt-after", "As on the master", MASTER_DEFAULTS.preemptAfterMs))
    .addOption(
      new Option("--counter-reset <mode>", "As on the master")
        .choices(["on-join", "normalize"])
        .default(MASTER_DEFAULTS.counterReset),
    )
    .optionsGroup("What if (shown beside the farm as it is; each may be repeated):")
    .option(
      "--add-hosts <[like=]count>",
      "More hosts, or fewer if negative, like the commonest or the named one",
      hosts,
    )
    .option("--team-weight <team=weight>", "Another weight", weights(withTeam))
    .option("--role-weight <role=weight>", "Another weight", weights(withRole))
    .option("--team-limit <team=resources>", "Another limit, or none", limits(withTeam))
    .option("--role-limit <role=resources>", "Another limit, or none", limits(withRole))
    .option("--ignore-warmth", "No preference for warm hosts")
    .addHelpText(
      "after",
      examples(
        "evenkeel simulate bench/workloads/flood.yml",
        "evenkeel simulate --history 7d --add-hosts 5",
        "evenkeel simulate --history 1d --team-weight web=2 --team-limit 'nightly=cpus:32'",
      ),
    )
    .action(async (file: string | undefined, flags: Flags) => {
      try {
        const runs = compare(await readScenario(file, flags), flags);
        present(flags, { runs }, () => describeRuns(runs));
      } catch (error) {
        throw error instanceof ScenarioError ? new Failure("invalid", error.message) : error;
      }
    });
}

async function readScenario(file: string | undefined, flags: Flags): Promise<Scenario> {
  const { history, seed } = flags;
  if (file !== undefined && history === undefined) {
    const document = await readInputFile(file);
    const workload = document.accept(check(Workload, document.value));
    return workloadScenario({ ...workload, seed: seed ?? workload.seed });
  }
  if (file !== undefined || history === undefined) {
    throw new Failure("usage", "give either a workload file, or --history with a duration such as 7d.");
  }
  const farm = await readHistory(connect(flags), Date.now() - history);
  const scenario = historyScenario(farm);
  if (farm.builds.length === 0)
    throw new ScenarioError(`no build has run to an end in the last ${formatDuration(history)}.`);
  if (scenario.hosts.length === 0) throw new ScenarioError("the farm has no agents to replay its builds on.");
  const { builds, p50, p95 } = summariseWaits(
    farm.builds.map(({ submittedAt, startedAt }) => Date.parse(startedAt ?? submittedAt) - Date.parse(submittedAt)),
  );
  note(
    `replaying ${builds} builds, whose real waits were ${formatDuration(p50)} (p50) and ${formatDuration(p95)} (p95).`,
  );
  return scenario;
}

function compare(read: Scenario, flags: Flags): Run[] {
  const { holdAfter: holdAfterMs, preemptAfter: preemptAfterMs, counterReset } = flags;
  const scenario = { ...read, options: { holdAfterMs, preemptAfterMs, counterReset } };
  const wanted = [flags.addHosts, flags.teamWeight, flags.roleWeight, flags.teamLimit, flags.roleLimit];
  const whatIf = wanted
    .flatMap((list) => list ?? [])
    .reduce<Scenario>(
      (changed, change) => change(changed),
      flags.ignoreWarmth ? { ...scenario, preferWarm: false } : scenario,
    );
  return [
    { name: "evenkeel", ...simulate(scenario) },
    ...(whatIf === scenario ? [] : [{ name: "what-if", ...simulate(whatIf) }]),
    { name: "fifo", ...simulate(scenario, "fifo") },
    { name: "host-per-team", ...simulate(scenario, "host-per-team") },
  ];
}
