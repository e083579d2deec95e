// npm test: lint, types, the build and every suite.
// npm test -- FILE... [vitest's options]: only those suites, after a quick build.
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { main, root, run, say, tool, which } from "./commands.js";
import { buildAll, buildStale } from "./compiler.js";
import { debianBase } from "./debian-base.js";
import { installDebianPackages, installNpmPackages, isDebianRoot } from "./dependencies.js";
import { canIsolate, runIsolated } from "./namespace.js";
import { offlinePackages } from "./offline-packages.js";

/** @typedef {{ passed: number, failures: string[], skipped: string[] }} Tally */

const args = process.argv.slice(2);
if (!process.stdout.isTTY && !process.env.FORCE_COLOR) process.env.NO_COLOR = "1";

await main(async () => {
  await installNpmPackages();
  if (isDebianRoot()) await installDebianPackages();

  const failedChecks = args.length === 0 ? await check() : await buildStale().then(() => []);
  const { passed, failures, skipped } = await runSuites();
  failures.unshift(...failedChecks);

  for (const suite of skipped) console.log(`skipped: ${suite}`);
  for (const failure of failures) console.log(`failed: ${failure}`);
  console.log(`${passed} passed, ${failures.length} failed`);
  return failures.length === 0 ? 0 : 1;
});

/** Runs every static check, whether or not an earlier one failed, and names those that did. */
async function check() {
  const failures = [];
  say("lint");
  if ((await run(tool("biome"), ["check", "--error-on-warnings"])) !== 0) failures.push("lint");
  say("types and build");
  await buildAll().catch((error) => failures.push(`build: ${error.message}`));
  for (const folder of ["board", "bench", "scripts"].filter((name) => existsSync(join(root, name, "tsconfig.json")))) {
    if ((await run(tool("tsc"), ["-p", folder, "--noEmit"])) !== 0) failures.push(`types in ${folder}/`);
  }
  return failures;
}

/** @returns {Promise<Tally>} */
async function runSuites() {
  const scratch = mkdtempSync(join(tmpdir(), "evenkeel-report-"));
  const report = join(scratch, "report.json");
  const vitest = ["run", "--reporter=default", "--reporter=json", `--outputFile.json=${report}`, ...args];
  try {
    const code = canIsolate()
      ? await runIsolated([tool("vitest"), ...vitest], await sandboxFor(selectedSuites()))
      : await run(tool("vitest"), vitest);
    const tally = existsSync(report) ? count(report) : { passed: 0, failures: [], skipped: [] };
    if (code !== 0 && tally.failures.length === 0) tally.failures.push(`vitest exited with ${code}`);
    return tally;
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

/** A superset of the files that vitest will choose. */
function selectedSuites() {
  const suites = readdirSync(join(root, "test"), { recursive: true, encoding: "utf8" })
    .filter((path) => path.endsWith(".test.ts"))
    .map((path) => join(root, "test", path));
  const named = suites.filter((path) => args.some((filter) => path.includes(filter.replace(/^\.\/|:\d+$/g, ""))));
  return named.length > 0 ? named : suites;
}

/**
 * What the suites need made for them, read from their source and that of the test files they import. The base image and
 * npm's packages cannot wait for their first use, because there is no network inside.
 * @param {string[]} suites
 */
async function sandboxFor(suites) {
  const files = new Set(suites);
  let source = "";
  for (const file of files) {
    const text = readFileSync(file, "utf8");
    source += text;
    for (const [, path = ""] of text.matchAll(/from "(\.[^"]+\.ts)"/g)) {
      const imported = resolve(dirname(file), path);
      if (imported.startsWith(join(root, "test")) && existsSync(imported)) files.add(imported);
    }
  }
  const needed = (/** @type {string} */ need) => new RegExp(`needs\\([^)]*"${need}"`).test(source);
  const debian = needed("debian") && which("mmdebstrap") !== undefined;
  return {
    engine: (needed("docker") || debian) && which("dockerd") !== undefined,
    env: {
      ...(debian && { EVENKEEL_TEST_DEBIAN_TAR: await debianBase() }),
      ...(needed("packages") && { EVENKEEL_TEST_PACKAGES: await offlinePackages() }),
    },
  };
}

/** @param {string} report @returns {Tally} */
function count(report) {
  /** @type {import("vitest/node").JsonTestResults} */
  const { testResults } = JSON.parse(readFileSync(report, "utf8"));
  const tests = testResults.flatMap((file) => file.assertionResults);
  const brokenFiles = testResults.filter(
    (file) => file.status === "failed" && file.assertionResults.every((test) => test.status !== "failed"),
  );
  return {
    passed: tests.filter((test) => test.status === "passed").length,
    failures: [
      ...brokenFiles.map((file) => file.name.slice(root.length)),
      ...tests.filter((test) => test.status === "failed").map((test) => test.fullName),
    ],
    skipped: tests.filter((test) => test.title.startsWith("[not run]")).map((test) => test.title.slice(10)),
  };
}
