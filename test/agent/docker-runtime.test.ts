import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, beforeAll, expect, test } from "vitest";
import { warmImage } from "../../protocol/warmth.ts";
import { busyboxImage, containerWith, deriveImage, docker, imageName, objectsLabelled } from "../support/docker.ts";
import { until } from "../support/eventually.ts";
import { freePort } from "../support/free-port.ts";
import { needs } from "../support/needs.ts";
import { type Registry, startRegistry } from "../support/registry.ts";
import { tempDir } from "../support/temp-dir.ts";
import { gate, openGate } from "./host.ts";
import { ScriptedMaster } from "./scripted-master.ts";

/** A registry that says who it is, and then never answers. */
async function stallingRegistry() {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request);
    if (request.url === "/v2/")
      response.writeHead(200, { "docker-distribution-api-version": "registry/2.0" }).end("{}");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const stop = () => server.close().closeAllConnections();
  const asked = () => requests.filter((request) => request.url.includes("/manifests/"));
  return { image: `127.0.0.1:${server.address().port}/stalls`, asked, stop };
}

needs("docker", "registry")("the docker runtime", () => {
  const workDir = tempDir("agent");
  let master: ScriptedMaster;
  let agent;
  let image: string;
  let open: Registry;
  let closed: Registry;
  const loginTo = ({ host, username, password }: Registry) => ({ registry: host, username, password });
  const containerOf = (task) => containerWith("label=evenkeel.agent=docker-runtime", `label=evenkeel.task=${task.id}`);

  beforeAll(async () => {
    [image, master, open, closed] = await Promise.all([
      busyboxImage(),
      ScriptedMaster.start(),
      startRegistry(),
      startRegistry({ password: true }),
    ]);
    agent = await master.startAgent({ name: "docker-runtime", workDir, runtimes: ["docker"], pidsLimit: 1500 });
    await agent.connected;
  });

  afterAll(async () => {
    await agent.stop({ killTasks: true });
    await Promise.all([master.stop(), open.stop(), closed.stop()]);
    expect(await objectsLabelled("evenkeel.agent=docker-runtime")).toEqual([]);
  });

  test.concurrent("a task that passes its memory limit is out of memory, and is told the limit", async () => {
    const task = await master.run("dd if=/dev/zero of=/dev/null bs=256M count=1", { image, resources: { mem: 64 } });
    expect(task.outcome).toMatchObject({ reason: "out_of_memory", message: expect.stringContaining("64 MiB") });
  });

  test.concurrent("the kernel holds a task to its CPU, memory and process limits", async () => {
    const read = (v2, v1) => `cat /sys/fs/cgroup/${v2} 2>/dev/null || cat /sys/fs/cgroup/${v1}`;
    const script = [
      read("cpu.max", "cpu/cpu.cfs_quota_us"),
      read("memory.max", "memory/memory.limit_in_bytes"),
      read("pids.max", "pids/pids.max"),
    ];
    const task = await master.run(script.join("\n"), { image, resources: { cpus: 0.5, mem: 32 } });
    expect(task.log).toMatch(/^50000( 100000)?\n33554432\n1500\n$/);
  });

  test.concurrent("a thousand orphans leave no zombies", async () => {
    const orphans = "for i in $(seq 1000); do (true &); done";
    const zombies = "grep -l '^State:.Z' /proc/[0-9]*/status 2>/dev/null | grep -q .";
    const task = await master.run(`${orphans}; while ${zombies}; do sleep 0.1; done`, { image, timeoutMs: 60_000 });
    expect(task.outcome).toEqual({ state: "succeeded" });
  });

  test.concurrent("an image's ENTRYPOINT, USER and VOLUME are no obstacle, and leave no volume", async () => {
    const own = await deriveImage('ENTRYPOINT ["false"]\nUSER nobody\nVOLUME /data\nENV FROM_IMAGE=yes');
    const task = master.launch(`touch made; echo $(id -un) $FROM_IMAGE >/dev/stderr; ${gate()}`, { image: own });
    await task.shows("nobody yes\n");
    const volume = await docker("inspect", "--format={{range .Mounts}}{{.Name}}{{end}}", await containerOf(task));
    expect(await docker("volume", "ls", "-q")).toContain(volume);
    openGate(workDir, task);
    expect((await task.ended()).outcome).toEqual({ state: "succeeded" });
    expect(await docker("volume", "ls", "-q")).not.toContain(volume);
  });

  test.concurrent("a task sees neither the agent's record of it nor has its secrets in the engine's", async () => {
    const task = master.launch(`ls -A ..; ${gate()}`, { image, secrets: { KEY: "not-for-inspect" } });
    await task.shows("\n");
    expect(task.log).toBe("workspace\n");
    expect(await docker("inspect", await containerOf(task))).not.toContain("not-for-inspect");
    openGate(workDir, task);
    await task.ended();
  });

  test.concurrent("an image with no shell, or with a user that does not exist, is the build's fault", async () => {
    for (const [instruction, words] of [
      ['RUN ["/bin/rm", "/bin/sh"]', "must have /bin/sh"],
      ["USER ghost", "ghost"],
    ]) {
      const task = await master.run("true", { image: await deriveImage(instruction) });
      expect(task.outcome).toMatchObject({ reason: "start_failed", fault: "build" });
      expect(task.log).toContain(words);
    }
  });

  test.concurrent("a missing image is pulled with progress in the log, and pulled again only if asked", async () => {
    const pushed = await open.push(image);
    const never = await master.run("true", { image: pushed, pull: "never" });
    expect(never.outcome).toMatchObject({ reason: "image_pull_failed", fault: "build" });
    const first = await master.run("echo ran", { image: pushed });
    expect(first.log).toMatch(/^Pulling .*\nStatus: Downloaded newer image.*\nran\n$/s);
    expect(first.status.timeline.map(({ phase }) => phase)).toEqual(["preparing", "pulling", "running"]);
    expect((await master.run("echo ran", { image: pushed })).log).toBe("ran\n");
    expect((await master.run("true", { image: pushed, pull: "always" })).log).toContain("up to date");
    await until(() => master.condition.warm.includes(warmImage(pushed)));
  });

  test.concurrent("a missing tag is the build's fault, in the registry's words; an outage is not", async () => {
    const missing = await master.run("true", { image: `${await open.push(image)}:nope` });
    expect(missing.outcome).toMatchObject({ reason: "image_pull_failed", fault: "build" });
    expect(missing.log).toContain("manifest unknown");
    const down = await master.run("true", { image: `127.0.0.1:${await freePort()}/${imageName()}` });
    expect(down.outcome).toMatchObject({ reason: "image_pull_failed", fault: "upstream" });
  });

  test.concurrent("a login goes to its own registry and to no other", async () => {
    const pushed = await closed.push(image);
    const elsewhere = await master.run("true", {
      image: pushed,
      registries: [{ ...loginTo(closed), registry: open.host }],
    });
    expect(elsewhere.outcome).toMatchObject({ reason: "image_pull_failed", fault: "build" });
    expect(elsewhere.log).toContain("no basic auth credentials");
    const task = await master.run(`echo '${closed.password}'`, { image: pushed, registries: [loginTo(closed)] });
    expect(task.outcome).toEqual({ state: "succeeded" });
    expect(task.log).toMatch(/\n\*\*\*\n$/);
  });

  test.concurrent("tasks share one pull, which goes on until the last of them is killed", async () => {
    const registry = await stallingRegistry();
    const tasks = [1, 2, 3].map(() => master.launch("true", { image: registry.image }));
    await Promise.all([...tasks.map((task) => task.shows("Pulling")), until(() => registry.asked().length)]);
    for (const task of tasks) {
      expect(registry.asked().map((request) => request.socket.destroyed)).toEqual([false]);
      master.kill(task);
      expect((await task.ended()).outcome).toEqual({ state: "killed" });
    }
    registry.stop();
  });

  test.concurrent("a registry that stalls is an outage once the deadline has passed", async () => {
    const [registry, other] = await Promise.all([stallingRegistry(), ScriptedMaster.start()]);
    const impatient = await other.startAgent({ runtimes: ["docker"], pullTimeoutMs: 1000 });
    await impatient.connected;
    const task = await other.run("true", { image: registry.image });
    expect(task.outcome).toMatchObject({ reason: "image_pull_failed", fault: "upstream" });
    expect(task.log).toContain("no progress for 1s");
    await impatient.stop();
    await other.stop();
    registry.stop();
  });

  test.concurrent("asked to pull, the agent tells of the progress and the result", async () => {
    const pushed = await closed.push(image);
    const pull = async (request: string, registries) => {
      master.send({ type: "pull", request, image: pushed, registries });
      const states = () => master.messages.filter((m) => m.request === request).map((m) => m.progress.state);
      await until(() => states().some((state) => state !== "pulling"));
      return [...new Set(states())];
    };
    expect(await pull("a", [])).toEqual(["pulling", "failed"]);
    expect(await pull("b", [loginTo(closed)])).toEqual(["pulling", "pulled"]);
    expect(await pull("c", [loginTo(closed)])).toEqual(["pulling", "present"]);
  });
});
