import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { busyboxImage, docker, objectsLabelled } from "../support/docker.ts";
import { eventually } from "../support/eventually.ts";
import { startFarm } from "../support/farm.ts";
import { needs } from "../support/needs.ts";
import { startRegistry } from "../support/registry.ts";

needs("docker", "registry")("a master and two agents, as separate processes on a real engine", () => {
  let farm;
  let image;
  let a;
  let b;
  const names = [1, 2].map((n) => `two-teams-${process.pid}-${n}`);

  beforeAll(async () => {
    [farm, image] = await Promise.all([startFarm(), busyboxImage()]);
    [a, b] = [await farm.admin.team("a"), await farm.admin.team("b")];
    // Together, the 9 CPUs and 18 GiB of the DRF paper.
    await farm.addAgent({
      name: names[0],
      runtimes: "docker",
      resources: "cpus:5;mem:9GiB",
      args: ["--attributes", "rack:r1"],
    });
    await farm.addAgent({ name: names[1], runtimes: "docker", resources: "cpus:4;mem:9GiB" });
  });
  afterAll(() => farm.stop());

  test("two teams' builds run in containers, with true exit codes", async () => {
    const run = (code) => `test -f /.dockerenv; echo "in $EVENKEEL_BUILD_ID"; exit ${code}`;
    const [passed, failed] = await Promise.all([a.run({ image, run: run(0) }), b.run({ image, run: run(7) })]);
    expect(passed).toMatchObject({ team: "a", state: "succeeded", exitCode: 0 });
    expect(failed).toMatchObject({ team: "b", state: "failed", reason: "exit_code", exitCode: 7 });
    for (const { id, log } of [passed, failed]) expect(log).toContain(`in ${id}\n`);
  });

  test("a log arrives while its build still runs", async () => {
    const { id } = await a.submit({ image, run: "echo so | tr s S; sleep 600" });
    const reader = (await a.fetch("GET", `/v1/builds/${id}/log?follow=true`)).body.getReader();
    for (let log = ""; !log.includes("So\n"); ) log += Buffer.from((await reader.read()).value);
    expect((await a.build(id)).finishedAt).toBeNull();
    await a.post(`/v1/builds/${id}/cancel`);
    expect((await a.ended(id)).state).toBe("cancelled");
  });

  test("evenkeel agents pull warms the matching agents with a team's login, and groups their results", async () => {
    const registry = await startRegistry({ password: true });
    onTestFinished(() => registry.stop());
    const { host, username, password } = registry;
    await farm.admin.put(`/v1/teams/a/registries/${host}`, { username, password });
    const wanted = await registry.publish();
    const pull = (...flags) => farm.cli(["agents", "pull", wanted, ...flags]);

    const refused = await pull();
    expect(refused).toMatchObject({ code: 1, stdout: expect.stringContaining(`Failed on 2: ${names.join(", ")}\n`) });
    expect(await pull("--team", "a", "--constraint", "rack=r1")).toMatchObject({
      code: 0,
      stdout: `Pulled on 1: ${names[0]}\n`,
    });
    await docker("image", "inspect", wanted);
    // The two share an engine.
    const again = await pull("--team", "a");
    expect(again).toMatchObject({ code: 0, stdout: `Already present on 2: ${names.join(", ")}\n` });
    expect(again.stderr).toContain("2 of 2 done");
    expect(await pull("--constraint", "rack=r9")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("no connected agent"),
    });
  });

  test("the DRF paper's case runs 3 of one team's builds and 2 of the other's", async () => {
    const each = (action) => Promise.all(names.map((name) => farm.admin.post(`/v1/agents/${name}/${action}`)));
    await each("drain");
    const builds = [];
    for (let i = 0; i < 6; i++)
      builds.push(await a.submit({ image, run: "sleep 600", resources: { cpus: 1, mem: "4GiB" } }));
    for (let i = 0; i < 6; i++)
      builds.push(await b.submit({ image, run: "sleep 600", resources: { cpus: 3, mem: "1GiB" } }));
    await each("resume");

    const count = (state) => Promise.all([a, b].map(async (team) => (await team.builds(`state=${state}`)).length));
    await eventually(async () => expect(await count("running")).toEqual([3, 2]));
    expect(await count("queued")).toEqual([3, 4]);

    await each("drain");
    for (const { id } of builds) await farm.admin.post(`/v1/builds/${id}/cancel`);
    for (const { id } of builds) await farm.admin.ended(id);
    for (const name of names)
      await eventually(async () => expect(await objectsLabelled(`evenkeel.agent=${name}`)).toEqual([]));
  });
});
