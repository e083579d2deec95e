import { afterAll, beforeAll, expect, test } from "vitest";
import { busyboxImage } from "../support/docker.ts";
import { until } from "../support/eventually.ts";
import { startFarm } from "../support/farm.ts";
import { needs } from "../support/needs.ts";

const TEAMS = 200;
/** The unreserved CPUs, each of which takes one build. */
const SLOTS = 12;

/*
 * A framework that runs every team's CI controller holds a large share, so in a shared role the teams' small frameworks
 * always come before it. Both of these apps start with two instances, before the builds arrive.
 */
needs("docker")("CI controllers on a farm that hundreds of teams keep full", () => {
  let farm;
  const app = (name: string) => farm.admin.get(`/v1/apps/${name}`);
  const up = (name: string, count: number) => until(async () => (await app(name)).running === count);
  const running = () => farm.admin.builds("state=running");

  /** Ends every running build, and waits for other teams' builds to have taken their places. */
  async function turnOver(slots: number) {
    const before = await running();
    await Promise.all(before.map(({ id }) => farm.admin.post(`/v1/builds/${id}/cancel`)));
    await Promise.all(before.map(({ id }) => farm.admin.ended(id)));
    await until(async () => (await running()).length === slots);
  }

  beforeAll(async () => {
    farm = await startFarm();
    const { admin } = farm;
    const runtimes = "docker,process";
    const reserved = "cpus(ci-masters):6;mem(ci-masters):4096;ports(ci-masters):[21100-21119]";
    await farm.addAgent({ name: "controllers", runtimes, resources: reserved });
    await farm.addAgent({ name: "builder", runtimes, resources: `cpus:${SLOTS};mem:8192;ports:[21120-21139]` });
    await admin.put("/v1/teams/reserved", { role: "ci-masters" });
    await admin.put("/v1/teams/unreserved", {});
    const controller = {
      image: await busyboxImage(),
      run: 'echo "$EVENKEEL_APP $EVENKEEL_INSTANCE" > index.html; exec httpd -f -p $PORT0',
      instances: 2,
      resources: { cpus: 1, mem: 64 },
      ports: 1,
      health: { http: "/" },
    };
    for (const team of ["reserved", "unreserved"]) await admin.put(`/v1/apps/${team}`, { team, ...controller });
    await Promise.all([up("reserved", 2), up("unreserved", 2)]);

    const teams = Array.from({ length: TEAMS }, (_, i) => `team-${i}`);
    await Promise.all(teams.map((team) => admin.put(`/v1/teams/${team}`, { allow: ["process"] })));
    const build = { run: "sleep 600", resources: { cpus: 1, mem: 64 } };
    await Promise.all(teams.flatMap((team) => [1, 2].map(() => admin.submit({ team, ...build }))));
    await until(async () => (await running()).length === SLOTS - 2);
  });

  afterAll(async () => {
    const { admin } = farm;
    for (const name of ["controllers", "builder"]) await admin.post(`/v1/agents/${name}/drain`, { deadline: 0 });
    for (const name of ["controllers", "builder"]) await admin.agentIs(name, "drained");
    await farm.stop();
  });

  test("with hosts reserved for their role they scale up, while those in the teams' own role starve", async () => {
    for (const name of ["reserved", "unreserved"]) await farm.admin.post(`/v1/apps/${name}/scale`, { instances: 6 });
    for (let round = 0; round < 3; round++) await turnOver(SLOTS - 2);
    await up("reserved", 6);

    const { tasks } = await app("reserved");
    const pages = await Promise.all(
      tasks.map(async ({ ports }) => (await fetch(`http://127.0.0.1:${ports[0]}/`)).text()),
    );
    expect(pages).toEqual([0, 1, 2, 3, 4, 5].map((instance) => `reserved ${instance}\n`));
    expect(new Set(tasks.map(({ agent }) => agent))).toEqual(new Set(["controllers"]));

    const starved = await app("unreserved");
    expect(starved.tasks).toHaveLength(2);
    expect(starved.waiting[0]).toMatchObject({
      reason: "farm_busy",
      message: expect.stringMatching(/\d{3} teams are ahead/),
    });

    const builds = await farm.admin.builds();
    expect(new Set(builds.flatMap(({ agent }) => agent ?? []))).toEqual(new Set(["builder"]));
    const waiting = new Set(builds.filter(({ state }) => state === "queued").map(({ team }) => team));
    expect(waiting.size).toBeGreaterThanOrEqual(TEAMS - SLOTS);
  });
});
