// npm run bench [-- NAME... --peers]: every benchmark, or those named, each in a sandbox of its own.
import { cpus, totalmem } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { main, root, run, say } from "./commands.js";

const BENCHMARKS = [
  ...["process-runtime", "docker-runtime", "allocator", "throughput", "memory", "history", "logs", "footprint"],
  ...["front-door", "failover", "fairness", "docker-modes", "board", "events"],
];

await main(async () => {
  const { values, positionals } = parseArgs({ options: { peers: { type: "boolean" } }, allowPositionals: true });
  const unknown = positionals.find((name) => !BENCHMARKS.includes(name));
  if (unknown) throw new Error(`there is no benchmark ${unknown}. They are ${BENCHMARKS.join(", ")}`);

  say(
    `${cpus().length} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
  );
  let failed = 0;
  for (const name of positionals.length > 0 ? positionals : BENCHMARKS) {
    say(name);
    const before = name === "docker-modes" ? ["--debian"] : [];
    const after = name === "process-runtime" && values.peers ? ["--peers"] : [];
    const command = [join(root, "scripts", "sandbox.js"), ...before, join(root, "bench", `${name}.ts`), ...after];
    if ((await run(process.execPath, command)) !== 0) failed++;
  }
  return failed === 0 ? 0 : 1;
});
