import { expect, onTestFinished, test } from "vitest";
import { startTestMaster } from "../support/master.ts";
import { command } from "./command.ts";

const WORKLOAD = `
hosts: {h: {resources: {cpus: 1, mem: 8GiB}}}
teams: {web: {builds: [{count: 3, takes: 10m}]}}`;

const simulate = (...flags: string[]) => command(["simulate", "-", ...flags], { input: WORKLOAD });

test("a workload is shown as tables and charts, with the what-if beside the baselines", async () => {
  const { code, stdout } = await simulate("--add-hosts", "2", "--team-limit", "web=cpus:2", "--team-weight", "web=2");
  expect(code).toBe(0);
  expect(stdout).toMatch(/^evenkeel +1 +3 +10m +20m +20m +100\.0% +0\.0%$/m);
  expect(stdout).toMatch(/^what-if +3 +3 +0s +10m +10m +50\.0%/m);
  expect(stdout).toMatch(/^web +evenkeel +█{48} 20m$/m);
  expect(stdout).toMatch(/^fifo +\|█+▄+ +\| up to 2$/m);
  expect(stdout).toContain("host-per-team");
});

test("a mistake gets a message that says what to write", async () => {
  const [team, weight, neither] = await Promise.all([
    simulate("--team-weight", "wbe=2"),
    simulate("--team-weight", "web=0"),
    command(["simulate"]),
  ]);
  expect(team).toMatchObject({ code: 65, stderr: expect.stringContaining("no team wbe") });
  expect(weight).toMatchObject({ code: 64, stderr: expect.stringContaining("Write NAME=WEIGHT") });
  expect(neither).toMatchObject({ code: 64, stderr: expect.stringContaining("either a workload file, or --history") });
});

test("the farm's own builds are replayed on its own hosts, with their constraints", async () => {
  const master = await startTestMaster();
  onTestFinished(() => master.stop());
  const web = await master.admin.team("web");
  const mac = await master.addAgent({ name: "mac", resources: "cpus:1;mem:4096", attributes: { os: "mac" } });
  await master.addAgent({ name: "linux", attributes: { os: "linux" } });
  const spec = { image: "node:22", run: "npm test", constraints: { os: "mac" } };
  const builds = [await web.submit(spec), await web.submit(spec), await web.submit(spec)];
  await web.submit({ ...spec, constraints: { os: "plan9" } });
  for (const { id } of builds) {
    (await mac.launched(id)).run().end();
    await web.ended(id);
  }

  const replay = (token: string, ...flags: string[]) =>
    command(["simulate", "--history", "1h", "--url", master.url, ...flags], { env: { EVENKEEL_TOKEN: token } });
  const [replayed, refused] = await Promise.all([
    replay(master.admin.token, "--add-hosts", "mac=-1", "--json"),
    replay(web.token),
  ]);
  expect(replayed.stderr).toContain("replaying 3 builds");
  expect(JSON.parse(replayed.stdout).runs.slice(0, 2)).toMatchObject([
    { name: "evenkeel", hosts: 2, unrunnable: 0, teams: [{ name: "web", builds: 3 }] },
    { name: "what-if", hosts: 1, unrunnable: 3 },
  ]);
  expect(refused).toMatchObject({ code: 77, stderr: expect.stringContaining("admin or a viewer token") });
});
