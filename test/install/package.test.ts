import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { beforeAll, expect, test } from "vitest";
import { VERSION } from "../../protocol/version.ts";
import { LTS } from "../../scripts/offline-packages.js";
import { busyboxImage } from "../support/docker.ts";
import { eventually } from "../support/eventually.ts";
import { ADMIN_TOKEN, JOIN_TOKEN } from "../support/farm.ts";
import { freePort } from "../support/free-port.ts";
import { needs } from "../support/needs.ts";
import { which } from "../support/programs.ts";
import { tempDir } from "../support/temp-dir.ts";

const ROOT = join(import.meta.dirname, "../..");
const PACKAGES = process.env.EVENKEEL_TEST_PACKAGES;
const manifest = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));

const run = async (program, args, options) => (await promisify(execFile)(program, args, options)).stdout.trim();

test("the version that the programs report is the package's", () => {
  expect(VERSION).toBe(manifest.version);
});

/** A machine with this Node, npm and git, and with no compiler, make or Python. */
function bareMachine(node: string) {
  const bin = tempDir("bin");
  symlinkSync(node, join(bin, "node"));
  for (const name of ["npm", "git", "sh", "sed", "uname", "basename"]) symlinkSync(which(name), join(bin, name));
  const registry = Object.entries(process.env).filter(([name]) => /^npm_config_(registry|userconfig)$/i.test(name));
  return {
    ...Object.fromEntries(registry),
    PATH: bin,
    HOME: process.env.HOME,
    TMPDIR: process.env.TMPDIR,
    DOCKER_HOST: process.env.DOCKER_HOST,
    npm_config_cache: join(PACKAGES, "cache"),
    npm_config_offline: "true",
    npm_config_audit: "false",
    npm_config_update_notifier: "false",
  };
}

/** The working tree, as a repository with nothing built or installed. */
async function freshClone() {
  const cwd = tempDir("clone");
  const files = await run("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: ROOT });
  for (const file of files.split("\0").filter((file) => file && existsSync(join(ROOT, file)))) {
    cpSync(join(ROOT, file), join(cwd, file));
  }
  await run("sh", ["-c", "git init -q && git add . && git -c user.name=t -c user.email=t@example.com commit -qm all"], {
    cwd,
  });
  return cwd;
}

async function install(env, ...args: string[]) {
  const cwd = tempDir("user");
  await run("npm", ["install", "--prefix=.", ...args], { cwd, env });
  return { cwd, env };
}

/** Runs a master and two agents from an installed package, and a Docker build on each agent. */
async function runsAFarm(user, onTestFinished) {
  const evenkeel = join(user.cwd, "node_modules/.bin/evenkeel");
  const address = `127.0.0.1:${await freePort()}`;
  const url = `http://${address}`;
  const tokens = { EVENKEEL_ADMIN_TOKEN: ADMIN_TOKEN, EVENKEEL_JOIN_TOKEN: JOIN_TOKEN, EVENKEEL_TOKEN: ADMIN_TOKEN };
  const options = { cwd: user.cwd, env: { ...user.env, ...tokens, EVENKEEL_URL: url } };
  const start = (...args: string[]) => {
    const child = spawn(evenkeel, [...args, "--log-level=error"], {
      ...options,
      stdio: ["ignore", "inherit", "inherit"],
    });
    const exited = once(child, "exit");
    onTestFinished(() => child.kill() && exited);
  };
  const names = ["one", "two"];
  start("master", `--listen=${address}`, "--default-team=web");
  for (const name of names) {
    start(
      "agent",
      `--master=${url}`,
      `--name=${name}`,
      `--work-dir=${name}`,
      `--attributes=slot:${name}`,
      "--min-free=0",
    );
  }
  expect(await run(evenkeel, ["--version"], options)).toBe(VERSION);

  await eventually(async () => (await fetch(`${url}/healthz`)).ok);
  const image = await busyboxImage();
  const script = "test -e /.dockerenv && echo in a container";
  const build = (name) =>
    run(evenkeel, ["run", `--image=${image}`, `--constraint=slot=${name}`, "--", "sh", "-c", script], options);
  for (const log of await Promise.all(names.map(build))) expect(log).toMatch(/^in a container$/m);

  const page = await (await fetch(url)).text();
  const assets = [...page.matchAll(/(?:src|href)="([^"]+\.(?:js|css))"/g)].map(([, path]) => new URL(path, url));
  expect(assets.length).toBeGreaterThanOrEqual(2);
  for (const asset of assets) expect((await fetch(asset)).headers.get("content-type")).toMatch(/javascript|css/);
}

needs(
  "docker",
  "git",
  "packages",
)("the package", () => {
  const timeout = 600_000;
  let [fromGit, fromTarball] = [];

  beforeAll(async () => {
    const clone = await freshClone();
    fromGit = await install(bareMachine(process.execPath), `git+file://${clone}`);

    const lts = bareMachine(join(PACKAGES, "lts/bin/node"));
    symlinkSync(join(ROOT, "node_modules"), join(clone, "node_modules"));
    await run("npm", ["pack"], { cwd: clone, env: lts });
    fromTarball = await install(lts, "--ignore-scripts", "--engine-strict", join(clone, `evenkeel-${VERSION}.tgz`));
  }, timeout);

  test("from a git URL, it runs a farm and serves the board", { timeout }, ({ onTestFinished }) =>
    runsAFarm(fromGit, onTestFinished),
  );

  test("from its tarball, with no install scripts, it does the same on the current LTS", { timeout }, async ({
    onTestFinished,
  }) => {
    expect(await run("node", ["--version"], fromTarball)).toContain(`v${LTS}.`);
    await runsAFarm(fromTarball, onTestFinished);
  });

  test("it holds the licence, and neither sources nor tests", () => {
    const contents = readdirSync(join(fromTarball.cwd, "node_modules/evenkeel")).filter(
      (name) => name !== "node_modules",
    );
    expect(contents.sort()).toEqual([
      "LICENSE",
      "README.md",
      "deploy",
      "dist",
      "docs",
      "images",
      "package.json",
      "schemas",
    ]);
  });

  test("it exports the client and the allocator, and nothing else", async () => {
    const script = `for (const path of ["/client", "/allocator", "", "/dist/master/master.js"])
      console.log(await import("evenkeel" + path).then((exports) => Object.keys(exports).join(), (error) => error.code))`;
    expect((await run("node", ["--input-type=module", "--eval", script], fromTarball)).split("\n")).toEqual([
      "ApiError,Client,ConnectionError,hasEnded",
      "Allocator",
      "ERR_PACKAGE_PATH_NOT_EXPORTED",
      "ERR_PACKAGE_PATH_NOT_EXPORTED",
    ]);
  });

  test("both exports have their types", async () => {
    const cwd = join(fromGit.cwd, "typed");
    mkdirSync(cwd);
    writeFileSync(
      join(cwd, "program.mts"),
      `import { Allocator, type Decision } from "evenkeel/allocator";
      import { type Build, Client } from "evenkeel/client";
      export const decision: Decision | undefined = new Allocator().next(0);
      export const build: Build = await new Client({ url: "" }).getBuild("");
      // @ts-expect-error
      build.state = "asleep";`,
    );
    const flags = [
      "--ignoreConfig",
      "--noEmit",
      "--strict",
      "--module",
      "nodenext",
      "--types",
      "node",
      "--skipLibCheck",
    ];
    const types = ["--typeRoots", join(ROOT, "node_modules/@types")];
    const checked = run(join(ROOT, "node_modules/.bin/tsc"), [...flags, ...types, "program.mts"], { cwd });
    expect(await checked.catch((error) => error.stdout + error.stderr)).toBe("");
  });
});
