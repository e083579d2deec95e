import { readdirSync, readlinkSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { REACHABLE_ADDRESS } from "../../scripts/namespace.js";
import { busyboxImage, containerWith, deriveImage, docker, objectsLabelled } from "../support/docker.ts";
import { AWAIT_RELEASE, type DockerFarm, startDockerFarm } from "../support/docker-farm.ts";
import { until } from "../support/eventually.ts";
import { farmImage } from "../support/farm-images.ts";
import { needs } from "../support/needs.ts";
import { type Registry, startRegistry } from "../support/registry.ts";

const MODES = ["shared", "dind"];
const succeeded = (build) => expect(build.state, `${build.message}\n${build.log}`).toBe("succeeded");
const containerOf = (site, build, suffix) =>
  containerWith(`label=evenkeel.agent=${site.agent.name}`, `label=evenkeel.task=${build.id}-1`, `name=${suffix}$`);

function proxiesIn(directory) {
  const cwd = (pid) => {
    try {
      return readlinkSync(`/proc/${pid}/cwd`);
    } catch {
      return ""; // Not a process, or one that has just ended.
    }
  };
  return readdirSync("/proc").filter((pid) => cwd(pid).startsWith(`${directory}/docker`));
}

needs(
  "docker",
  "debian",
  "registry",
  "sandbox",
)("builds that use Docker", { timeout: 400_000 }, () => {
  let registry: Registry;
  let [busybox, base, client, dind] = ["", "", "", ""];
  const sites: DockerFarm[] = [];

  async function open(args) {
    const site = await startDockerFarm(args);
    sites.push(site);
    const team = await site.farm.admin.team("web", { allow: MODES });
    const { username, password } = registry;
    await site.farm.admin.put(`/v1/teams/web/registries/${registry.host}`, { username, password });
    return { ...site, team };
  }
  const spec = (mode, run, more = {}) => ({
    image: client,
    docker: mode,
    resources: { cpus: 2, mem: 1024 },
    retries: 0,
    env: { BASE: base },
    run,
    ...more,
  });
  const webService = () => ({
    name: "web",
    image: busybox,
    run: "exec httpd -f -h /etc",
    ready: "wget -qO- localhost/group",
  });

  beforeAll(async () => {
    registry = await startRegistry({ password: true, address: REACHABLE_ADDRESS });
    busybox = await busyboxImage();
    base = await registry.push(busybox, "base");
    const [build, sidecar] = await Promise.all([farmImage("build"), farmImage("dind")]);
    dind = sidecar;
    client = await deriveImage(`COPY --from=${busybox} /bin/busybox /usr/local/bin/wget\nUSER nobody`, { from: build });
  }, 400_000);
  afterAll(async () => {
    await Promise.all(sites.map((site) => site.stop()));
    await registry.stop();
  });

  describe.concurrent("as a user other than root", () => {
    let site: Awaited<ReturnType<typeof open>>;
    let noLogins;
    beforeAll(async () => {
      site = await open(["--dind-image", dind]);
      noLogins = await site.farm.admin.team("no-logins", { allow: MODES });
    });

    test.each(MODES)("%s: one build pushes an image to a private registry, and the next runs from it", async (mode) => {
      const image = registry.reference(`made-${mode}`);
      const first = await site.team.run(
        spec(
          mode,
          `echo "made in ${mode}" >greeting
          printf 'FROM %s\\nCOPY greeting /\\nRUN cp greeting copy\\n' $BASE >Dockerfile
          docker build -t ${image} .
          docker push ${image}
          docker run --rm -v "$PWD:/src" $BASE ls /src
          docker rmi ${image}
          cat $DOCKER_CONFIG/config.json`,
        ),
      );
      succeeded(first);
      expect(first.log).toContain("\nDockerfile\ngreeting\n");
      expect(first.log).toContain('{"auth":"***"}');

      const second = await site.team.run({ image, run: "cat /copy" });
      expect(second.log).toMatch(new RegExp(`Pulling ${image}.*\nmade in ${mode}\n`, "s"));
      expect([...(await site.objectsOf(first)), ...(await site.objectsOf(second))]).toEqual([]);
    });

    const [COPY, IMAGES_OWN] = ["settings in /.evenkeel/docker\n", "from the image\nsettings in /.evenkeel/docker\n"];
    test.each([
      ["no home", "ENV HOME=/nonexistent", {}, COPY],
      ["a read-only home", "ENV HOME=/home\nCOPY config.json /home/.docker/", {}, IMAGES_OWN],
      ["root's settings in its home", "ENV HOME=/tmp\nCOPY config.json /tmp/.docker/", {}, IMAGES_OWN],
      ["a writable home", "ENV HOME=/tmp", {}, "settings in /tmp/.docker\n"],
      ["a read-only home from the spec", "ENV HOME=/tmp", { HOME: "/usr" }, COPY],
      ["a new home from the spec", "ENV HOME=/nonexistent", { HOME: "/tmp/new" }, "settings in /tmp/new/.docker\n"],
    ])("with no stored logins, the client can write its settings, given %s", async (_, lines, env, expected) => {
      const files = { "config.json": '{"imagesFormat":"from the image"}' };
      const image = await deriveImage(lines, { from: client, files });
      const script = `echo ${registry.password} | docker login --username ${registry.username} --password-stdin ${registry.host}
        docker images | head -1
        echo "settings in $(dirname $(grep -ls auths $DOCKER_CONFIG/config.json ~/.docker/config.json))"`;
      const build = await noLogins.run(spec("shared", script, { image, env }));
      succeeded(build);
      expect(build.log).toContain(expected);
    });

    test("a team without permission is told whom to ask for what", async () => {
      const team = await site.farm.admin.team("plain");
      for (const mode of MODES) {
        const { status, body } = await team.call("POST", "/v1/builds", spec(mode, "true"));
        expect(status).toBe(403);
        expect(JSON.stringify(body)).toMatch(new RegExp(`(?=.*${mode})(?=.*administrator)`));
      }
    });

    test("shared: a sibling gets no more than the build's limits, and a cancel removes all that the build made", async () => {
      const script = `docker run -d --name sibling-$EVENKEEL_BUILD_ID -v /scratch $BASE sleep 600
        docker network create net-$EVENKEEL_BUILD_ID
        docker volume create volume-$EVENKEEL_BUILD_ID
        docker run --rm $BASE dd if=/dev/zero of=/dev/null bs=200M count=1 || echo "greedy sibling: $?"
        echo "listed: $(docker ps -aq | wc -l) in $COMPOSE_PROJECT_NAME"
        printf 'FROM %s\\nRUN sleep 4321\\n' $BASE | docker build --quiet - &
        ${AWAIT_RELEASE}`;
      const build = await site.team.submit(spec("shared", script, { resources: { cpus: 0.9, mem: 128 } }));
      await site.team.logShows(build.id, "waiting");
      expect(await site.team.log(build.id)).toContain(`greedy sibling: 137\nlisted: 1 in build-${build.id}-1\n`);
      const limits = "--format={{.HostConfig.Memory}} {{.HostConfig.CpuQuota}}";
      expect(await docker("inspect", limits, `sibling-${build.id}`)).toBe(`${128 << 20} 90000`);
      expect(await site.objectsOf(build)).toHaveLength(6);
      const isBuilding = async () => (await docker("ps", "--all", "--no-trunc")).includes("sleep 4321");
      await until(isBuilding);

      await site.team.post(`/v1/builds/${build.id}/cancel`);
      expect((await site.team.ended(build.id)).state).toBe("cancelled");
      expect(await site.objectsOf(build)).toEqual([]);
      await until(async () => proxiesIn(site.taskDir(build)).length === 0 && !(await isBuilding()));
    });

    test("dind: ports are on localhost, the engine's limits come out of the build's, and its death fails the build", async () => {
      const script = `docker run -d -p 8080:80 $BASE httpd -f -h /etc
        until wget -qO- localhost:8080/group; do sleep 0.1; done
        ${AWAIT_RELEASE}`;
      const build = await site.team.submit(spec("dind", script, { dindResources: { mem: 768 } }));
      await site.team.logShows(build.id, "nogroup:x:65534:\nwaiting");
      const [steps, engine] = await Promise.all(["-1", ".dind"].map((suffix) => containerOf(site, build, suffix)));
      const limits = "--format={{.HostConfig.Memory}} {{.HostConfig.CpuQuota}} {{.HostConfig.Privileged}}";
      expect(await docker("inspect", limits, steps, engine)).toBe(
        `${256 << 20} 100000 false\n${768 << 20} 100000 false`,
      );

      await docker("kill", engine);
      expect(await site.team.ended(build.id)).toMatchObject({
        reason: "service_failed",
        message: "The build's Docker engine exited with code 137 while the build was running.",
      });
      expect(await site.objectsOf(build)).toEqual([]);
    });

    test("dind: a script that fails because its engine died is not blamed for it", async () => {
      // Both the file and the process namespace are the sidecar's.
      const script = "docker run --pid host -v /run/docker.pid:/pid $BASE sh -c 'kill -KILL $(cat /pid)'; docker info";
      const build = await site.team.run(spec("dind", script));
      expect(build, build.log).toMatchObject({
        reason: "service_failed",
        message: expect.stringContaining("Docker engine"),
      });
    });
  });

  describe.concurrent("on a host with an MTU of 1400, a mirror, and a nested engine that is slow to start", () => {
    let site: Awaited<ReturnType<typeof open>>;
    let mirror: Registry;
    beforeAll(async () => {
      mirror = await startRegistry({ address: REACHABLE_ADDRESS });
      const files = { dockerd: '#!/bin/sh\nsleep 3\nexec /usr/sbin/dockerd "$@"\n' };
      const slow = await deriveImage("COPY dockerd /usr/local/sbin/", { from: dind, files });
      site = await open(["--dind-image", slow, "--mtu", "1400", "--registry-mirror", `http://${mirror.host}`]);
    });
    afterAll(() => mirror.stop());

    test.each(MODES)(
      "%s: the engine answers at once, and every network has that MTU and knows the services",
      async (mode) => {
        const probe = "sh -c 'echo mtu $(cat /sys/class/net/eth0/mtu) $(wget -qO- web/group)'";
        const script = `docker info >/dev/null
        ${probe}
        docker run --rm $BASE ${probe}
        docker network create inner-$EVENKEEL_BUILD_ID
        docker run --rm --network inner-$EVENKEEL_BUILD_ID $BASE ${probe}`;
        const build = await site.team.run(spec(mode, script, { services: [webService()] }));
        succeeded(build);
        const reached = "mtu 1400 root:x:0: nogroup:x:65534:";
        // On the host's engine, a network of the build's own making is apart from its services, as any two networks are.
        expect(build.log.match(/^mtu.*/gm)).toEqual([reached, reached, mode === "dind" ? reached : "mtu 1400"]);
      },
    );

    test("dind: Docker Hub's images come from the mirror", async () => {
      const name = (await mirror.push(busybox, "mirrored")).slice(mirror.host.length + 1);
      succeeded(await site.team.run(spec("dind", `docker pull ${name}`)));
    });
  });

  test("builds in both modes, with services, outlive restarts of the agent in the middle of a docker command", async () => {
    const site = await open(["--dind-image", dind]);
    const script = `docker run --rm -v "$PWD:$PWD" -e EVENKEEL_WORKSPACE $BASE sh -c '${AWAIT_RELEASE}; echo released'
      docker run --rm $BASE wget -qO- web/group
      docker run -d $BASE sleep 600 >/dev/null
      exit 9`;
    const submit = (mode, run) => site.team.submit(spec(mode, run, { services: [webService()] }));
    const builds = await Promise.all(MODES.map((mode) => submit(mode, script)));
    const orphan = await submit("shared", `${AWAIT_RELEASE}; docker ps`);
    for (const { id } of [...builds, orphan]) await site.team.logShows(id, "waiting");

    for (const signal of ["SIGTERM", "SIGKILL"] as const) {
      await site.agent.stop(signal);
      // As when the agent runs in a container, and its restart takes the proxies with it.
      for (const pid of proxiesIn(site.taskDir(orphan))) process.kill(Number(pid), "SIGKILL");
      await until(() => proxiesIn(site.taskDir(orphan)).length === 0);
      site.agent.start();
      await until(async () => {
        const steps = await containerOf(site, orphan, "-1");
        return docker("exec", steps, "docker", "version");
      });
    }

    for (const build of [...builds, orphan]) await site.release(build);
    for (const { id } of builds) {
      expect(await site.team.ended(id)).toMatchObject({ attempt: 1, exitCode: 9 });
      expect(await site.team.log(id)).toContain("waiting\nreleased\nroot:x:0:\n");
    }
    expect(await site.team.ended(orphan.id)).toMatchObject({ attempt: 1, state: "succeeded" });
    expect(await objectsLabelled(`evenkeel.agent=${site.agent.name}`)).toEqual([]);
  });
});
