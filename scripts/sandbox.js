// npm run sandbox [-- [--debian] COMMAND...]: a command, or a shell, beside a private Docker engine and cut off from
// the network. All that it started or left in $TMPDIR is gone afterwards. A COMMAND may be a TypeScript file.
import { join } from "node:path";
import { main, root } from "./commands.js";
import { buildStale } from "./compiler.js";
import { debianBase } from "./debian-base.js";
import { installDebianPackages, installNpmPackages, isDebianRoot } from "./dependencies.js";
import { canIsolate, runIsolated } from "./namespace.js";

await main(async () => {
  if (!canIsolate()) throw new Error("a sandbox needs root on Linux, to make namespaces and start an engine");
  await installNpmPackages();
  if (isDebianRoot()) await installDebianPackages();
  await buildStale();

  const args = process.argv.slice(2);
  const debian = args[0] === "--debian";
  const [command = process.env.SHELL ?? "sh", ...rest] = args.slice(debian ? 1 : 0);
  const loader = command.endsWith(".ts") ? [process.execPath, "--import", join(root, "scripts", "typescript.js")] : [];
  return runIsolated([...loader, command, ...rest], {
    engine: true,
    cwd: process.cwd(),
    env: debian ? { EVENKEEL_TEST_DEBIAN_TAR: await debianBase() } : {},
  });
});
