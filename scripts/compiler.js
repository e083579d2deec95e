import { chmodSync, existsSync, mkdirSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { must, root, tool } from "./commands.js";

const dist = join(root, "dist");

/** @typedef {{ name: string, inputs: string[], compile(checkTypes: boolean): Promise<void> }} Part */

/** @type {Part[]} */
const parts = [
  {
    name: "programs",
    inputs: ["protocol", "allocator", "master", "agent", "cli", "tsconfig.json"],
    async compile(checkTypes) {
      await must(tool("tsc"), ["-p", "tsconfig.json", ...(checkTypes ? [] : ["--noCheck", "--declaration", "false"])]);
      const executable = join(dist, "cli", "main.js");
      if (existsSync(executable)) chmodSync(executable, 0o755);
    },
  },
  {
    name: "board",
    inputs: ["board", "protocol"],
    async compile() {
      if (existsSync(join(root, "board", "index.html"))) await must(tool("vite"), ["build", "board", "-l", "warn"]);
    },
  },
];

/** Builds dist/ from nothing, checking types on the way. */
export async function buildAll() {
  rmSync(dist, { recursive: true, force: true });
  for (const part of parts) await build(part, true);
}

/** Rebuilds only the parts whose sources have changed, without checking types. */
export async function buildStale() {
  for (const part of parts) {
    const changed = Math.max(...part.inputs.map((input) => lastChange(join(root, input))));
    if (changed >= lastChange(stamp(part))) await build(part, false);
  }
}

/** @param {Part} part */
const stamp = (part) => join(dist, `.built-${part.name}`);

/** @param {Part} part @param {boolean} checkTypes */
async function build(part, checkTypes) {
  // Stamped with the start, so that a file saved during the build counts as newer.
  const started = new Date();
  await part.compile(checkTypes);
  mkdirSync(dist, { recursive: true });
  writeFileSync(stamp(part), "");
  utimesSync(stamp(part), started, started);
}

/** @param {string} path @returns {number} */
function lastChange(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.mtimeMs ?? 0;
  return Math.max(stats.mtimeMs, ...readdirSync(path).map((entry) => lastChange(join(path, entry))));
}
