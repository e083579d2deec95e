import { execSync } from "node:child_process";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Api } from "../support/api.ts";
import { tempDir } from "../support/temp-dir.ts";
import { command, startCommand } from "./command.ts";
import { fakeMaster, json } from "./fake-master.ts";

const state = tempDir("state");
const records = join(state, "evenkeel/dev");
const cwd = tempDir("project");
const env = { XDG_STATE_HOME: state, DOCKER_HOST: `unix://${state}/no-engine.sock`, npm_command: "start" };
let dev: ReturnType<typeof startCommand>;
let admin: Api;

beforeAll(async () => {
  dev = startCommand(["dev", "--listen", "0"], { env, cwd });
  await dev.shows("Ctrl-C");
  const [, url, token] = /(http:\S+)\/#token=(\S+)/.exec(dev.output);
  admin = new Api(url, token);
});
afterAll(() => dev.stop());

test("it says that no engine answers, and its first build works when pasted in another directory", () => {
  expect(dev.output).toContain("no engine answers");
  const [line] = /^ +node .* run -- .*$/m.exec(dev.output);
  const output = execSync(line, { cwd: tempDir("elsewhere"), env: { PATH: process.env.PATH, ...env }, stdio: "pipe" });
  expect(String(output)).toBe("hello from the farm\n");
});

test("its token is kept from other users and from git", () => {
  expect(statSync(join(records, readdirSync(records)[0])).mode & 0o777).toBe(0o600);
  expect(readFileSync(join(cwd, ".evenkeel/dev/.gitignore"), "utf8")).toBe("*\n");
});

test("its token goes to its own URL and to no other", async (t) => {
  const other = await fakeMaster(t, (response) => json(response, {}));
  expect((await command(["whoami", "--url", admin.url.replace("127.0.0.1", "localhost")], { env })).stdout).toContain(
    "admin",
  );
  await command(["whoami", "--url", other.url], { env });
  await command(["whoami", "--url", `${other.url},${admin.url}`], { env });
  expect(other.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined]);
});

test("the token of one that has died is not sent to what took its port", async (t) => {
  const successor = await fakeMaster(t, (response) => json(response, {}));
  const dead = startCommand(["--version"]);
  await dead.exited;
  const record = { version: 1, pid: dead.child.pid, startedAt: 0, url: successor.url, token: "stale" };
  writeFileSync(join(records, "dead.json"), JSON.stringify(record));
  await command(["whoami", "--url", successor.url], { env });
  expect(successor.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
});

test("a second one on its port says that the port is taken", async () => {
  const { port } = new URL(admin.url);
  const { code, stderr } = await command(["dev", "--listen", port], { env });
  expect(code).toBe(78);
  expect(stderr).toMatch(new RegExp(`${port}.*--listen`, "s"));
});

test("Ctrl-C stops it and its builds, starts no retry of them, and takes back its record", async () => {
  const pids = join(tempDir("marks"), "pids");
  const run = `echo $$ >> ${pids}; echo begun; exec sleep 600`;
  // The second is slow to stop, which leaves the master time to launch the first again.
  const slow = "trap 'sleep 2; exit' TERM; echo begun; sleep 600 & wait";
  for (const script of [run, slow]) {
    const { id } = await admin.submit({ run: script, resources: { cpus: 0.1, mem: 16 } });
    await admin.logShows(id, "begun");
  }
  expect(await dev.stop("SIGINT")).toBe(0);
  const [pid, ...retries] = readFileSync(pids, "utf8").trim().split("\n");
  expect(retries).toEqual([]);
  await expect.poll(() => execSync(`ps -o stat= -p ${pid} || true`, { encoding: "utf8" })).toMatch(/^(Z.*)?\s*$/);
  expect(readdirSync(records).filter((name) => name !== "dead.json")).toEqual([]);
});
