import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { busyboxImage, deriveImage } from "../support/docker.ts";
import { eventually, until } from "../support/eventually.ts";
import { Farm, startFarm } from "../support/farm.ts";
import { freePort } from "../support/free-port.ts";
import { basic, inImage, MesosClient, ports, SCHEDULER, scalar, taskInfo } from "../support/mesos-client.ts";
import { needs } from "../support/needs.ts";
import { startPostgres } from "../support/postgres.ts";
import { tempDir } from "../support/temp-dir.ts";

const logOf = (api, client, task: string, query = "") =>
  api.get(`/v1/frameworks/${client.id}/tasks/${task}/log?${query}`);

needs("docker")("outside frameworks on a real agent", () => {
  let farm;
  let data;
  let image;
  let freePorts;

  beforeAll(async () => {
    [farm, image] = await Promise.all([startFarm({ args: ["--anonymous-team", "guests"] }), busyboxImage()]);
    data = await farm.admin.team("data", { allow: ["process"] });
    await farm.admin.put("/v1/teams/guests");
    freePorts = [await freePort(), await freePort()].sort((a, b) => a - b);
    const resources = `cpus:16;mem:8192;ports:[${freePorts.map((port) => `${port}-${port}`)}]`;
    await farm.addAgent({ name: `outside-${freePorts[0]}`, runtimes: "docker,process", resources });
  });

  afterAll(async () => {
    // Tasks outlive their agent.
    for (const { id } of (await farm.admin.get("/v1/frameworks")).frameworks)
      await farm.admin.post(`/v1/frameworks/${id}/teardown`);
    await until(async () => (await farm.admin.get("/metrics/snapshot"))["master/cpus_used"] === 0).finally(() =>
      farm.stop(),
    );
  });

  /** Launches the tasks on one offer, for a framework that ends with the test. */
  async function launch(tasks: Record<string, object>) {
    const client = await new MesosClient(farm.url, basic("data", data.token)).subscribe();
    onTestFinished(async () => {
      client.close();
      await until(async () => (await data.get(`/v1/frameworks/${client.id}`)).running === 0);
    });
    const offer = await client.nextOffer();
    await client.send("SUPPRESS");
    await client.accept(
      offer,
      Object.entries(tasks).map(([id, fields]) => taskInfo(offer, id, fields)),
    );
    const result = async (id) => ({ ...(await client.ending(id)), log: await logOf(data, client, id, "follow=true") });
    return { client, result };
  }

  test("npm's mesos-framework launches a Docker task, sees it finish, kills another, and reconciles after a restart", async () => {
    const library = createRequire(import.meta.url)("mesos-framework");
    const Mesos = library.Mesos.getMesos();
    const { DockerInfo, Type } = Mesos.ContainerInfo;
    const task = (command) => ({
      containerInfo: new Mesos.ContainerInfo(Type.DOCKER, null, null, new DockerInfo(image, DockerInfo.Network.BRIDGE)),
      commandInfo: new Mesos.CommandInfo(null, null, true, command),
      resources: { cpus: 0.5, mem: 64, ports: 0, disk: 0 },
    });
    const scheduler = new library.Scheduler({
      port: new URL(farm.url).port,
      frameworkName: "thïrd party",
      masterConnectionTimeout: 120,
      logging: { path: tempDir("logs"), fileName: "scheduler.log", level: "error" },
      tasks: { brief: task("echo on $HOST"), doomed: task("sleep 600"), lasting: task("sleep 600") },
    });
    const [updates, errors] = [[], []];
    scheduler.on("update", ({ status }) => updates.push(status)).on("error", (error) => errors.push(error));
    const update = (name, state, reason = undefined) =>
      until(() =>
        updates.find(
          (status) => status.task_id.value.includes(name) && status.state === state && status.reason === reason,
        ),
      );

    scheduler.subscribe();
    const finished = await update("brief", "TASK_FINISHED");
    const framework = { id: scheduler.frameworkId };
    expect(await logOf(farm.admin, framework, encodeURIComponent(finished.task_id.value))).toBe("on 127.0.0.1\n");
    const doomed = await update("doomed", "TASK_RUNNING");
    scheduler.kill(doomed.task_id.value, doomed.agent_id.value);
    await update("doomed", "TASK_KILLED");
    await update("lasting", "TASK_RUNNING");
    expect(errors).toEqual([]);

    await farm.restartMaster("SIGKILL");
    // It subscribes again by itself only when a stream ends cleanly. Once it has, it reconciles unasked.
    scheduler.subscribe();
    await update("lasting", "TASK_RUNNING", "REASON_RECONCILIATION");
    expect(scheduler.frameworkId).toBe(framework.id);
    expect(scheduler.launchedTasks.map(({ name }) => name)).toEqual(["lasting-1"]);

    // Left alone it would go on subscribing, and being refused, for the rest of the run.
    scheduler.subscribe = () => {};
    scheduler.teardown();
    await eventually(async () => {
      expect(await farm.admin.get(`/v1/frameworks/${framework.id}`)).toMatchObject({
        team: "guests",
        state: "removed",
        running: 0,
      });
    });
  });

  test("the framework in the manual runs its commands, and the command line shows them", async () => {
    const page = readFileSync(join(import.meta.dirname, "../../docs/frameworks.md"), "utf8");
    const script = join(tempDir(), "run-all.mjs");
    writeFileSync(script, /```js\n(.*?)```/s.exec(page)[1]);
    const env = { EVENKEEL_URL: farm.url, EVENKEEL_TOKEN: data.token };
    const { stdout } = await promisify(execFile)(process.execPath, [script, image, "echo hello", "exit 3"], { env });
    expect(stdout.trim().split("\n").sort()).toEqual([
      expect.stringMatching(/^task-0 TASK_FINISHED/),
      expect.stringMatching(/^task-1 TASK_FAILED.* 3/),
    ]);

    const cli = (...args) => farm.cli(["frameworks", ...args], { env });
    const [, id] = /^(\w+) +data .*run-all$/m.exec((await cli()).stdout);
    const [tasks, log, teardown, missing] = await Promise.all([
      cli("tasks", id),
      cli("logs", id, "task-0", "-f"),
      cli("teardown", id),
      cli("show", "none"),
    ]);
    expect(tasks.stdout).toMatch(/failed +exit 3 .*task-1 +exit 3\n.*succeeded .*task-0 +echo hello/);
    expect([log.stdout, teardown.stdout]).toEqual(["hello\n", `Framework ${id} is removed.\n`]);
    expect([missing.code > 0, missing.stderr]).toEqual([true, expect.stringContaining("no framework none")]);
  });

  test("a task runs a shell command, a program, or the entrypoint of an image that has no shell", async () => {
    const bare = await deriveImage(
      `WORKDIR /etc\nRUN ["/bin/rm", "/bin/sh", "/bin/cat"]\nENTRYPOINT ["/bin/echo", "entry"]\nCMD ["default"]`,
    );
    const inBare = (command = {}) => ({ container: inImage(bare), command: { shell: false, ...command } });
    const environment = { variables: [{ name: "dotted.name", value: "it's $x" }] };
    const { result } = await launch({
      asBuilt: { container: inImage(bare), command: undefined },
      withArguments: inBare({ arguments: ["a  b", "$HOME"] }),
      workdir: inBare({ value: "/bin/pwd" }),
      variables: inBare({ value: "/bin/env", environment }),
      crash: inBare({ value: "/bin/ash", arguments: ["-c", "echo oh >&2; kill -SEGV $$"] }),
      missing: inBare({ value: "/nothing" }),
      shell: {
        container: inImage(image),
        command: { value: 'false; [ "$PWD" = "$MESOS_SANDBOX" ] && echo $MESOS_TASK_ID' },
      },
      program: { command: { shell: false, value: "printf", arguments: ["printf", "%s|", "it's", "$HOME"] } },
    });
    const finished = (log) => ({ state: "TASK_FINISHED", log });
    expect(await result("asBuilt")).toMatchObject(finished("entry default\n"));
    expect(await result("withArguments")).toMatchObject(finished("entry a  b $HOME\n"));
    expect(await result("workdir")).toMatchObject(finished("/etc\n"));
    expect((await result("variables")).log.split("\n")).toEqual(
      expect.arrayContaining(["dotted.name=it's $x", expect.stringMatching(/^MESOS_SANDBOX=\//)]),
    );
    expect(await result("crash")).toMatchObject({
      state: "TASK_FAILED",
      message: "Exited with code 139.",
      log: "oh\n",
    });
    expect(await result("missing")).toMatchObject({ state: "TASK_FAILED", log: expect.stringContaining("/nothing") });
    expect(await result("shell")).toMatchObject(finished("shell\n"));
    expect(await result("program")).toMatchObject(finished("it's|$HOME|"));
  });

  test("a task gets its URIs, its ports and the network that it asks for", async () => {
    const server = createServer((_request, response) => response.end("#!/bin/sh\necho fetched\n"));
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    onTestFinished(() => void server.close());
    const url = `http://127.0.0.1:${server.address().port}`;
    const [mapped, mirrored] = freePorts;
    const serving = (host, inside, docker) => ({
      resources: [scalar("cpus", 1), scalar("mem", 64), ports(host)],
      container: inImage(image, docker),
      command: { value: `echo on ${inside} > index.html; exec httpd -f -p ${inside}` },
    });
    const { result } = await launch({
      uri: {
        container: inImage(image),
        command: {
          value: '"$MESOS_SANDBOX/bin/tool"',
          uris: [{ value: `${url}/x`, executable: true, output_file: "bin/tool" }],
        },
      },
      host: { container: inImage(image, { network: "HOST" }), command: { value: `wget -qO- ${url}` } },
      none: { container: inImage(image, { network: "NONE" }), command: { value: "ls /sys/class/net | grep -c eth" } },
      mapped: serving(mapped, 80, { network: "BRIDGE", port_mappings: [{ host_port: mapped, container_port: 80 }] }),
      mirrored: serving(mirrored, mirrored, {}),
    });
    expect((await result("uri")).log).toBe(`Fetching ${url}/x\nfetched\n`);
    expect((await result("host")).log).toContain("echo fetched");
    expect((await result("none")).log).toBe("0\n");
    const page = async (port) => (await fetch(`http://127.0.0.1:${port}`)).text();
    await eventually(async () =>
      expect([await page(mapped), await page(mirrored)]).toEqual(["on 80\n", `on ${mirrored}\n`]),
    );

    const guest = await new MesosClient(farm.url).subscribe();
    await guest.launch("prying", {
      container: inImage(image),
      command: { value: "true", uris: [{ value: `${url}/x` }] },
    });
    expect(await guest.ending("prying")).toMatchObject({
      state: "TASK_FAILED",
      message: expect.stringContaining('needs "process"'),
    });
    await guest.send("TEARDOWN");
  });

  test("a container with no shell around it outlives its agent, with its whole log and nothing twice", async () => {
    const count = 'i=0; trap "echo stopped at $i; exit 0" TERM; while :; do i=$((i+1)); echo $i; sleep 0.05; done';
    const { client, result } = await launch({
      counter: { container: inImage(image), command: { shell: false, value: "/bin/sh", arguments: ["-c", count] } },
    });
    const lines = async () => (await logOf(data, client, "counter")).split("\n").length;
    await until(async () => (await lines()) > 5);
    await farm.agents[0].restart("SIGKILL");
    const before = await lines();
    await until(async () => (await lines()) > before + 20);
    await client.send("KILL", { task_id: { value: "counter" } });

    const { state, log } = await result("counter");
    const numbers = log.match(/^\d+$/gm).map(Number);
    expect([state, numbers]).toEqual(["TASK_KILLED", numbers.map((_, index) => index + 1)]);
    expect(log).toContain("stopped at");
  });
});

needs("postgres")("outside frameworks on several masters", () => {
  test("a task, its log and an unacknowledged update survive a failover", async () => {
    const postgres = await startPostgres();
    const farm = new Farm();
    onTestFinished(() => farm.stop().then(() => postgres.stop()));
    const args = ["--database", await postgres.createDatabase(), "--blob-dir", tempDir("blobs")];
    const first = await farm.addMaster({ args });
    await farm.leader();
    const second = await farm.addMaster({ args, dataDir: first.dataDir });
    const { token } = await first.api.team("data", { allow: ["process"] });
    await farm.addAgent();

    const redirect = await second.api.call("POST", SCHEDULER, {});
    expect([redirect.status, redirect.headers.get("location")]).toEqual([307, first.url + SCHEDULER]);
    expect(await second.api.get("/metrics/snapshot")).toEqual({ "master/elected": 0 });

    const gate = join(tempDir(), "go");
    const before = Object.assign(await new MesosClient(first.url, basic("data", token)).subscribe(), {
      acknowledging: false,
    });
    await before.launch("t", {
      command: { value: `echo before; for i in $(seq 3000); do [ -e ${gate} ] && break; sleep 0.1; done; echo after` },
    });
    const running = await before.reaches("t", "TASK_RUNNING");
    await first.stop("SIGKILL");
    await farm.leader();

    const after = await Object.assign(new MesosClient(second.url, basic("data", token)), { id: before.id }).subscribe();
    expect(await after.reaches("t", "TASK_RUNNING")).toEqual(running);
    writeFileSync(gate, "");
    await after.reaches("t", "TASK_FINISHED");
    expect(await logOf(second.api, after, "t", "follow=true")).toBe("before\nafter\n");
    expect((await second.api.get(`/v1/frameworks/${after.id}/tasks?state=ended`)).tasks).toMatchObject([
      { state: "succeeded" },
    ]);
  });
});
