// The simulated figures of docs/fairness.md. They are in virtual time, and the same on any machine.
import { readFileSync } from "node:fs";
import { type Scenario, simulate, withHosts, workloadScenario } from "../allocator/index.ts";
import { parseDocument } from "../protocol/document.ts";
import { formatDuration } from "../protocol/units.ts";
import { Workload } from "../protocol/workload.ts";
import { type Row, report } from "./report.ts";

const SEEDS = [1, 2, 3];
const NEVER = Number.POSITIVE_INFINITY;

const percent = (part: number): string => `${(100 * part).toFixed(1)}%`;

function forEachSeed(name: string, measure: (scenario: Scenario) => Row[]): void {
  const workload = parseDocument(Workload, readFileSync(new URL(`workloads/${name}`, import.meta.url)), name);
  for (const seed of SEEDS) {
    const rows = measure(workloadScenario({ ...workload, seed }));
    report(...rows.map((row) => ({ ...row, work: `${name}, seed ${seed}: ${row.work}` })));
  }
}

forEachSeed("flood.yml", (scenario) => {
  const [fair, fifo] = [simulate(scenario), simulate(scenario, "fifo")];
  const ratio = fair.teams[0].p95 / fifo.teams[0].p95;
  return [
    {
      work: "light teams' p95 wait",
      figure: formatDuration(fair.teams[0].p95),
      baseline: `${formatDuration(fifo.teams[0].p95)} first in, first out`,
      ratio,
      target: "at most 0.1",
      met: ratio <= 0.1,
    },
    {
      work: "utilisation",
      figure: percent(fair.utilisation),
      baseline: `${percent(fifo.utilisation)} first in, first out`,
      target: "at most 3 points less",
      met: fifo.utilisation - fair.utilisation <= 0.03,
    },
  ];
});

forEachSeed("bursty.yml", (scenario) => {
  const own = simulate(scenario, "host-per-team");
  let enough = simulate(scenario);
  for (;;) {
    const fewer = simulate(withHosts(scenario, enough.hosts - 1 - scenario.hosts.length));
    if (fewer.waits.p95 > own.waits.p95) break;
    enough = fewer;
  }
  const [figure, baseline] = [enough, own].map(
    ({ hosts, waits }) => `${hosts} hosts: p95 ${formatDuration(waits.p95)}, longest ${formatDuration(waits.max)}`,
  );
  return [{ work: "hosts for no worse a p95 wait than with one each", figure, baseline }];
});

forEachSeed("warm.yml", (scenario) => {
  const [figure, without] = [scenario, { ...scenario, preferWarm: false }].map((s) => percent(simulate(s).warmStarts));
  return [{ work: "warm starts", figure, baseline: `${without} without the preference` }];
});

for (const [name, who, policy, off] of [
  ["large.yml", "large builds'", "holds", { holdAfterMs: NEVER }],
  ["preemption.yml", "light teams'", "preemption", { preemptAfterMs: NEVER }],
] as const) {
  forEachSeed(name, (scenario) => {
    const [figure, without] = [simulate(scenario), simulate({ ...scenario, options: off })].map(
      ({ teams, utilisation }) => `${formatDuration(teams[1].p95)}, ${percent(utilisation)}`,
    );
    return [{ work: `${who} p95 wait, and utilisation`, figure, baseline: `${without} without ${policy}` }];
  });
}
