import { createHash } from "node:crypto";
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { must, root, say } from "./commands.js";

/** The binary that the npm package `node` fetches with its install script. */
const LTS = `node-${process.platform}-${process.arch}@26`;

/**
 * A directory with all that the package's tests would fetch, since they have no network: npm's cache in `cache`, and
 * the current LTS of Node as `node`.
 */
export async function offlinePackages() {
  const lock = readFileSync(join(root, "package-lock.json"));
  const hash = createHash("sha256").update(lock).update(LTS).digest("hex").slice(0, 12);
  const directory = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "evenkeel", `npm-${hash}`);
  if (existsSync(directory)) return directory;

  say(`fetching npm packages for the tests of installing, once, into ${directory}`);
  mkdirSync(dirname(directory), { recursive: true });
  const draft = mkdtempSync(`${directory}-`);
  try {
    await fill(draft);
    // Another run may have got there first.
    if (!existsSync(directory)) renameSync(draft, directory);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return directory;
}

/** @param {string} directory */
async function fill(directory) {
  const flags = [
    `--cache=${join(directory, "cache")}`,
    "--ignore-scripts",
    "--no-audit",
    "--no-fund",
    "--loglevel=error",
  ];
  const [clone, user] = [join(directory, "clone"), join(directory, "user")];

  // An install from git first builds a clone, with the locked versions.
  mkdirSync(clone);
  for (const file of ["package.json", "package-lock.json"]) copyFileSync(join(root, file), join(clone, file));
  await must("npm", ["ci", "--include=dev", ...flags], { cwd: clone });

  // Whoever installs the package gets the newest versions that it allows.
  mkdirSync(user);
  const { dependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  writeFileSync(join(user, "package.json"), JSON.stringify({ dependencies }));
  await must("npm", ["install", `lts@npm:${LTS}`, ...flags], { cwd: user });
  renameSync(join(user, "node_modules/lts/bin/node"), join(directory, "node"));

  for (const project of [clone, user]) rmSync(project, { recursive: true });
}
