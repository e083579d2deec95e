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
import { must, root, say, which } from "./commands.js";

/** The major version of Node that is the current LTS. */
export const LTS = "26";
const NPM_FLAGS = ["--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"];

/**
 * A directory with all that the package's tests would fetch, since they have no network: npm's cache in `cache`, and
 * the current LTS of Node as `lts/bin/node`.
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
    await fillCache(draft);
    await fetchNode(draft);
    // Another run may have got there first.
    if (!existsSync(directory)) renameSync(draft, directory);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return directory;
}

/** @param {string} directory */
async function fillCache(directory) {
  const flags = [`--cache=${join(directory, "cache")}`, ...NPM_FLAGS];
  const [clone, user] = [join(directory, "clone"), join(directory, "user")];

  // An install from git first builds a clone, with the locked versions.
  mkdirSync(clone);
  for (const file of ["package.json", "package-lock.json"]) copyFileSync(join(root, file), join(clone, file));
  await must("npm", ["ci", "--include=dev", ...flags], { cwd: clone });

  // Whoever installs the package gets the newest versions that it allows.
  mkdirSync(user);
  const { dependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  writeFileSync(join(user, "package.json"), JSON.stringify({ dependencies }));
  await must("npm", ["install", ...flags], { cwd: user });

  for (const project of [clone, user]) rmSync(project, { recursive: true });
}

/**
 * conda-forge's build of Node. Without micromamba, the binary that the npm package `node` would fetch.
 * @param {string} directory
 */
async function fetchNode(directory) {
  const prefix = join(directory, "lts");
  if (which("micromamba")) {
    const channel = ["--override-channels", "--channel=conda-forge"];
    await must("micromamba", ["create", "--yes", "--quiet", `--prefix=${prefix}`, ...channel, `nodejs=${LTS}`]);
  } else {
    const binary = `lts@npm:node-${process.platform}-${process.arch}@${LTS}`;
    await must("npm", ["install", `--prefix=${directory}`, "--no-save", binary, ...NPM_FLAGS]);
    renameSync(join(directory, "node_modules/lts"), prefix);
  }
}
