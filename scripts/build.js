// npm run build
import { main } from "./commands.js";
import { buildAll } from "./compiler.js";
import { installNpmPackages } from "./dependencies.js";

await main(async () => {
  await installNpmPackages();
  await buildAll();
  return 0;
});
