import { readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { busyboxImage, deriveImage } from "../support/docker.ts";
import { eventually, until } from "../support/eventually.ts";
import { Program, startFarm } from "../support/farm.ts";
import { needs } from "../support/needs.ts";
import { tempDir } from "../support/temp-dir.ts";

const SMALL = { cpus: 0.25, mem: 64 };
const QUICK = { interval: 0.3, timeout: 20, failures: 2 };

/** Serves the persistent directory, in which it counts its starts. */
const counter = (directory: string, address: string) =>
  `echo start >> ${directory}/starts; echo ok > ${directory}/health; exec busybox httpd -f -p ${address} -h ${directory}`;

const page = async ({ ports }, path = "") => (await fetch(`http://127.0.0.1:${ports[0]}/${path}`)).text();

needs("docker")("apps on a real agent", () => {
  let farm;
  let agent;
  let web;
  let image: string;

  beforeAll(async () => {
    [farm, image] = await Promise.all([startFarm({ args: ["--log-limit", "1MiB"] }), busyboxImage()]);
    web = await farm.admin.team("web", { allow: ["process"] });
    agent = await farm.addAgent({
      runtimes: "docker,process",
      resources: "cpus:8;mem:8192;ports:[21000-21049]",
      args: ["--kill-grace", "2s"],
    });
  });
  afterAll(async () => {
    for (const { name } of (await web.get("/v1/apps")).apps) await web.ok("DELETE", `/v1/apps/${name}?wait=60s`);
    await farm.stop();
  });

  const put = (name: string, spec: object) =>
    web.put(`/v1/apps/${name}`, { resources: SMALL, update: { settle: 0 }, ...spec });
  const when = (name: string, condition) =>
    eventually(async () => {
      const app = await web.get(`/v1/apps/${name}`);
      if (!condition(app)) throw new Error(`${condition} does not hold of ${JSON.stringify(app)}`);
      return app;
    });
  const steady = (name: string) => when(name, (app) => app.state === "running" && app.tasks.length === app.instances);
  const dataOf = ({ pins }) => join(agent.workDir, pins[0].directory);
  const evenkeel = (args: string, options = {}) => farm.cli(args.split(" "), options);

  describe.concurrent("each by itself", () => {
    test.each(["a container", "a process"])(
      "%s that turns unhealthy is replaced, and keeps its directory",
      async (kind) => {
        const name = kind.slice(2);
        const where =
          name === "process"
            ? { run: counter("state/data", "127.0.0.1:$PORT0"), ports: 1, persistent: "state/data" }
            : {
                image: await deriveImage("USER nobody"),
                run: counter("/data", "8080"),
                ports: [8080],
                persistent: "/data",
              };
        await put(name, { ...where, health: { http: "/health", ...QUICK } });
        const before = await steady(name);
        expect(await page(before.tasks[0], "starts")).toBe("start\n");
        rmSync(join(dataOf(before), "health"));
        const after = await when(name, (app) => app.ended.length === 1 && app.state === "running");
        expect(after.ended[0].message).toBe("Unhealthy: GET /health was answered with status 404.");
        expect(await page(after.tasks[0], "starts")).toBe("start\nstart\n");
        await web.ok("DELETE", `/v1/apps/${name}?wait=60s`);
        expect(readFileSync(join(dataOf(before), "starts"), "utf8")).toBe("start\nstart\n");
      },
    );

    test("a TCP check is not fooled by the engine's proxy on a port with nothing behind it", async () => {
      await put("deaf", { image, run: "sleep 600", ports: 1, health: { tcp: true, grace: 0, ...QUICK } });
      await put("listening", { image, run: "httpd -f -p $PORT0", ports: 1, health: { tcp: true, ...QUICK } });
      expect((await when("deaf", (app) => app.ended.length > 0)).ended[0].message).toContain("ECONNREFUSED");
      await web.ok("DELETE", "/v1/apps/deaf");
      await steady("listening");
    });

    test.each(["a container", "a process"])(
      "a check's script runs beside %s, with its variables and a time limit",
      async (kind) => {
        const name = `${kind.slice(2)}-script`;
        const spec = {
          image: kind === "a container" ? image : undefined,
          run: "touch up; sleep 600",
          env: { CODE: 7 },
        };
        const failure = async (health) => {
          const { revision } = await put(name, { ...spec, health: { ...QUICK, grace: 0, failures: 1, ...health } });
          const isIt = (task) => task.revision === revision && task.state === "failed";
          return (await when(name, (app) => app.ended.some(isIt))).ended.find(isIt).message;
        };
        expect(await failure({ run: "exit $CODE" })).toBe("Unhealthy: The check's script exited with code 7.");
        expect(await failure({ run: "sleep 600", timeout: 0.5 })).toContain("took longer than");
        await put(name, { ...spec, health: { ...QUICK, run: "test -e up" } });
        await steady(name);
      },
    );

    test("without run, the image's own command is started in its own directory", async () => {
      const own = await deriveImage(
        'WORKDIR /srv\nRUN echo built-in > index.html\nENTRYPOINT ["httpd", "-f", "-vv"]\nCMD ["-p", "80"]',
      );
      await put("own", { image: own, ports: [80], health: { http: "/", ...QUICK } });
      expect(await page((await steady("own")).tasks[0])).toBe("built-in\n");
      await until(async () => (await web.get("/v1/apps/own/log")).includes("url:/"));
    });

    test("the command line applies, updates, scales, follows and deletes an app", async () => {
      const cwd = tempDir("farm");
      const declare = (words: string) =>
        writeFileSync(
          join(cwd, "farm.yml"),
          `apps:\n  cli:\n    team: web\n    run: echo ${words}; sleep 600\n    resources: {cpus: 0.1, mem: 32MiB}\n    update: {settle: 0s}\n`,
        );
      declare("first $EVENKEEL_INSTANCE");
      expect((await evenkeel("apply", { cwd })).stdout).toContain("+ app cli");
      expect((await evenkeel("apply", { cwd })).stdout).toBe("Nothing to change.\n");
      expect((await evenkeel("apps scale cli 2 --wait")).stdout).toContain("running, 2 of 2 up");
      const follower = new Program(["apps", "logs", "cli", "-f", "-i", "1"], {
        env: { EVENKEEL_URL: farm.url, EVENKEEL_TOKEN: web.token },
      });
      await follower.ready(async () => follower.output.includes("first 1"));
      expect(JSON.parse((await evenkeel("apps restart cli --wait --json")).stdout).tasks).toMatchObject([
        { revision: 2 },
        { revision: 2 },
      ]);
      declare("second");
      expect((await evenkeel("apply", { cwd })).stdout).toContain("instances: 2 -> 1");
      expect(await follower.exited).toBe(0);
      expect(follower.output.match(/^first 1$/gm)).toHaveLength(2);

      await steady("cli");
      const input = "run: exit 9\nresources: {cpus: 0.1}\n";
      const halted = await evenkeel("apps set cli -t web -f - --wait", { input });
      expect(halted).toMatchObject({ code: 1, stdout: expect.stringContaining("Exited with code 9.") });
      expect((await evenkeel("apps")).stdout).toMatch(/^cli +web +halted +1\/1/m);
      expect((await evenkeel("apps delete cli")).stdout).toBe("Deleted app cli.\n");
      expect((await evenkeel("apps show cli")).code).toBe(66);
    });
  });

  test("an app serves on while the master and the agent are killed, and is still checked afterwards", async () => {
    await put("survivor", {
      image,
      run: counter("/data", "80"),
      ports: [80],
      persistent: "/data",
      health: { http: "/health", ...QUICK, grace: "1h" },
    });
    const before = await steady("survivor");
    await Promise.all([agent.stop("SIGKILL"), farm.master.stop("SIGKILL")]);
    expect(await page(before.tasks[0], "starts")).toBe("start\n");
    await farm.restartMaster();
    agent.start();
    await farm.admin.agentIs(agent.name, "online");
    expect((await steady("survivor")).tasks).toEqual(before.tasks);
    expect(await page(before.tasks[0], "starts")).toBe("start\n");
    rmSync(join(dataOf(before), "health"));
    expect((await when("survivor", (app) => app.ended.length > 0)).ended[0].message).toContain("status 404");
  });

  test("a log stays live and masked far past its limit and through a restart of the agent, in bounded space", async () => {
    await web.put("/v1/teams/web/secrets/KEY", { value: "a-secret-much-longer-than-its-mask" });
    const orders = tempDir("orders");
    const run = `for n in $(seq 6); do until [ -e ${orders}/$n ]; do sleep 0.1; done; sh ${orders}/$n; echo "done $n $KEY"; done; sleep 600`;
    await put("loud", { run, secrets: ["KEY"] });
    const [{ id }] = (await steady("loud")).tasks;
    const order = async (n: number, script: string) => {
      writeFileSync(join(orders, "draft"), script);
      renameSync(join(orders, "draft"), join(orders, `${n}`));
      await until(async () => (await web.get("/v1/apps/loud/log?tail=100")).endsWith(`done ${n} ***\n`));
    };
    await order(1, "yes $KEY | head -n 1000000");
    await agent.restart("SIGKILL");
    await order(2, "echo once");
    const log = await web.get("/v1/apps/loud/log");
    expect(log).toMatch(/\*\*\*\ndone 1 \*\*\*\nonce\ndone 2 \*\*\*\n$/);
    expect(log).not.toContain("secret");
    // Each is under the limit and is awaited, so the agent leaves none of it out, however slow it is.
    for (const n of [3, 4, 5, 6]) await order(n, "seq 100000 199999");
    const { headers, body } = await web.call("GET", "/v1/apps/loud/log");
    expect(Number(headers.get("evenkeel-log-offset"))).toBeGreaterThan(0);
    expect(body.length).toBeLessThan(2 * 2 ** 20);
    expect(body).not.toContain("left out");
    const output = join(agent.workDir, "tasks", id, "output");
    expect(statSync(output).size).toBeGreaterThan(35e6);
    await until(() => statSync(output).blocks * 512 < 12 * 2 ** 20);
  });
});
