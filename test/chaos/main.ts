// npm run chaos -- [--seed N] [--builds N] [--agents N] [--output FILE]
import { parseArgs } from "node:util";
import { runChaos } from "./chaos.ts";

const text = (value: string) => ({ type: "string", default: value }) as const;
const { values } = parseArgs({
  options: { seed: text("1"), builds: text("2000"), agents: text("4"), output: text("") },
});
const [seed, builds, agents] = [values.seed, values.builds, values.agents].map(Number);
if (![seed, builds, agents].every(Number.isSafeInteger))
  throw new Error("--seed, --builds and --agents are whole numbers.");

const { evidence, played, violations } = await runChaos({
  seed,
  builds,
  agents,
  output: values.output,
  say: console.log,
});

const outcomes = { "of them retried": evidence.builds.filter(({ attempt }) => attempt > 1).length };
for (const { state, reason } of evidence.builds) outcomes[reason ?? state] = (outcomes[reason ?? state] ?? 0) + 1;
console.table(played);
console.table(outcomes);
for (const violation of violations.slice(0, 50)) console.log(violation);
console.log(`seed ${seed}: ${evidence.acknowledged.length} builds, ${violations.length} violations`);
process.exitCode = violations.length === 0 ? 0 : 1;
