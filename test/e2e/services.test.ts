import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import type { Api } from "../support/api.ts";
import { busyboxImage, deriveImage, docker, objectsLabelled } from "../support/docker.ts";
import { AWAIT_RELEASE, type DockerFarm, startDockerFarm } from "../support/docker-farm.ts";
import { until } from "../support/eventually.ts";
import { needs } from "../support/needs.ts";

needs("docker")("services", { timeout: 300_000 }, () => {
  let site: DockerFarm;
  let team: Api;
  let image: string;
  beforeAll(async () => {
    [site, image] = await Promise.all([startDockerFarm(["--pull-timeout", "1h"]), busyboxImage()]);
    team = await site.farm.admin.team("web");
  });
  afterAll(() => site.stop());

  const serve = (text) => `echo ${text} >/tmp/index.html; exec httpd -f -h /tmp`;
  const ready = "wget -qO- localhost";
  const spec = (run, ...services) => ({ image, run, services: services.map((service) => ({ image, ...service })) });

  describe.concurrent("of one build", () => {
    test("are waited for, and reached by name also when two use one port", async () => {
      const checked = await deriveImage(`HEALTHCHECK --interval=1h CMD ${ready}\nCMD sleep 2; ${serve("checked")}`);
      const build = await team.run(
        spec(
          "wget -qO- slow; wget -qO- checked",
          { name: "slow", env: { WORD: "late" }, run: `sleep 5; ${serve("$WORD")}`, ready },
          { name: "checked", image: checked },
        ),
      );
      expect(build).toMatchObject({ state: "succeeded", log: expect.stringMatching(/\nlate\nchecked\n$/) });
      expect(await site.objectsOf(build)).toEqual([]);
    });

    test.each([
      ["never listens", { run: "echo last words; sleep 600", ready, readyTimeout: 5 }, /was not ready within 5s/],
      ["exits at once", { run: "echo last words >&2; exit 3", ready }, /exited with code 3 before it was ready/],
    ])("fail it, with their log, when one %s", async (_, service, message) => {
      const patient = { name: "patient", run: "sleep 600", ready: "sleep 600", readyTimeout: 3600 };
      const build = await team.run(spec("echo the steps ran", { name: "db", ...service }, patient));
      expect(build).toMatchObject({ reason: "service_failed", attempt: 1, message: expect.stringMatching(message) });
      expect(build.log).toContain("Service db last wrote:\n  last words");
      expect(build.log).not.toContain("the steps ran");
      expect(await site.objectsOf(build)).toEqual([]);
    });

    test("stay within its resources, may finish, and fail it by dying", async () => {
      const hog = `${AWAIT_RELEASE}; exec dd if=/dev/zero of=/dev/null bs=100M count=1`;
      const services = [
        { name: "db", run: hog, resources: { mem: 40 } },
        { name: "once", run: "true" },
      ];
      const build = await team.submit({
        ...spec("echo begun; sleep 600", ...services),
        resources: { cpus: 2, mem: 340 },
      });
      await team.logShows(build.id, "begun");
      const names = (await site.objectsOf(build)).flatMap((object) => /^container (.*)/.exec(object)?.[1] ?? []).sort();
      const limits = await docker("inspect", "--format={{.HostConfig.Memory}} {{.HostConfig.CpuQuota}}", ...names);
      expect(limits.split("\n")).toEqual([`${200 << 20} 100000`, `${40 << 20} 50000`, `${100 << 20} 50000`]);

      await site.release(build);
      const message = expect.stringContaining("Service db ran out of memory: its limit is 40 MiB");
      expect(await team.ended(build.id)).toMatchObject({ reason: "out_of_memory", message });
    });

    test("are refused when its resources cannot be divided between them", async () => {
      const build = await team.run({ ...spec("true", { name: "db" }), resources: { mem: 10 } });
      expect(build).toMatchObject({
        reason: "start_failed",
        attempt: 1,
        message: expect.stringContaining("2 containers"),
      });
    });
  });

  test("that were still starting when the agent was killed are started afresh, and the steps run once", async () => {
    const service = { name: "web", run: `${AWAIT_RELEASE}; ${serve("served")}`, ready };
    const build = await team.submit(spec("wget -qO- web", service));
    const webId = () => docker("ps", "--quiet", `--filter=name=${build.id}-1.service-web`);
    const first = await until(webId);

    await site.agent.restart("SIGKILL");
    await until(async () => !["", first].includes(await webId()));
    await site.release(build);
    expect(await team.ended(build.id)).toMatchObject({ state: "succeeded", attempt: 1 });
    expect((await team.log(build.id)).match(/served/g)).toHaveLength(1);
    expect(await site.objectsOf(build)).toEqual([]);
  });

  test("of 40 builds at once have a network each, and none is left when they are cancelled", async () => {
    // Most of the builds stop at a pull that never ends: they have their network by then, and cost no container.
    const silent = createServer((request, response) => request.url === "/v2/" && response.end()).listen(0, "127.0.0.1");
    await once(silent, "listening");
    onTestFinished(() => void silent.close().closeAllConnections());
    const stuck = { name: "db", image: `127.0.0.1:${silent.address().port}/db` };
    const running = { name: "db", run: "exec sleep 600" };
    const builds = await Promise.all(
      Array.from({ length: 40 }, (_, i) => team.submit(spec("sleep 600", i < 3 ? running : stuck))),
    );

    const objects = () => objectsLabelled(`evenkeel.agent=${site.agent.name}`);
    await until(async () => (await objects()).filter((object) => object.startsWith("network")).length === 40, {
      timeoutMs: 200_000,
    });
    await Promise.all(builds.map(({ id }) => team.post(`/v1/builds/${id}/cancel`)));
    const ended = await Promise.all(builds.map(({ id }) => team.ended(id)));
    expect(new Set(ended.map((build) => `${build.state} ${build.attempt}`))).toEqual(new Set(["cancelled 1"]));
    expect(await objects()).toEqual([]);
  });
});
