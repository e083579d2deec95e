// What npm runs to install from a git URL. It also runs this for every `npx evenkeel` in a clone, where a farm may be
// running from dist/, so what is up to date is left alone.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { main, root } from "./commands.js";
import { buildAll, buildStale } from "./compiler.js";
import { installNpmPackages } from "./dependencies.js";

await main(async () => {
  await installNpmPackages();
  await (existsSync(join(root, "dist")) ? buildStale() : buildAll());
  return 0;
});
