// npm start [-- ARGUMENTS]: a whole farm in one process, from a fresh clone.
import { main, run } from "./commands.js";
import { buildStale } from "./compiler.js";
import { installNpmPackages } from "./dependencies.js";

await main(async () => {
  await installNpmPackages();
  await buildStale();
  return run(process.execPath, ["dist/cli/main.js", "dev", ...process.argv.slice(2)]);
});
