import { spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Client } from "../../cli/client/index.ts";
import { variablesIn, withoutSecrets, withVariables } from "../../cli/service/environment-file.ts";
import { settles } from "../../cli/service/host.ts";
import { busyboxImage } from "../support/docker.ts";
import { eventually } from "../support/eventually.ts";
import { ADMIN_TOKEN, JOIN_TOKEN } from "../support/farm.ts";
import { freePort } from "../support/free-port.ts";
import { needs } from "../support/needs.ts";
import { tempDir } from "../support/temp-dir.ts";
import { privateHost } from "./private-host.ts";

test("an environment file keeps an operator's lines, and gives back awkward values", () => {
  const awkward = String.raw`a "b" $c \d 'e' ${"`f`"} #g`;
  const text = withVariables("# why\nA='one'\nB=two\n", { A: "one", B: awkward });
  expect(text).toMatch(/^# why\nA='one'\nB=.*\n$/);
  expect(variablesIn(text)).toEqual({ A: "one", B: awkward });
  expect(() => withVariables("", { A: "x\nB=y" })).toThrow("A holds a line break");
});

test("a dry run shows no token, key or password", () => {
  const text = "EVENKEEL_JOIN_TOKEN=s3\nEVENKEEL_SECRET_KEY=s3\nEVENKEEL_DATABASE=postgres://u:s3@db/x\nA=http://m:1\n";
  expect(Object.values(variablesIn(withoutSecrets(text)))).toEqual(["***", "***", "***", "http://m:1"]);
});

test("a service that is busy for long and then stops has not settled, and one that waits has", async () => {
  const waiting = spawn("cat");
  const failing = spawn(process.execPath, ["--eval", "for (const end = Date.now() + 4000; Date.now() < end; );"]);
  expect(await Promise.all([settles(String(failing.pid)), settles(String(waiting.pid))])).toEqual([false, true]);
  waiting.kill();
});

// The tests are the life of one host, in order.
needs(
  "sandbox",
  "docker",
  "systemd",
)("a host", () => {
  const tokens = { EVENKEEL_ADMIN_TOKEN: ADMIN_TOKEN, EVENKEEL_JOIN_TOKEN: JOIN_TOKEN };
  const TRACES =
    "ls -d /etc/evenkeel/* /etc/systemd/system/evenkeel* /etc/systemd/system/*/evenkeel* /var/lib/evenkeel/* 2>&-; grep -h evenkeel /etc/passwd /etc/group";
  const traces = async () => (await host.sh(`set +e; ${TRACES}`)).output;
  const output = async (script, env = {}) => {
    const result = await host.sh(script, env);
    expect(result.code, result.output).toBe(0);
    return result.output;
  };
  // Not the default, in the private /var/lib: the engine has to see it too.
  const workDir = join(tempDir("work"), "agent");
  let host;
  let address;

  beforeAll(async () => {
    host = await privateHost();
    address = `127.0.0.1:${await freePort()}`;
  });
  afterAll(() => host?.close());

  test("a dry run prints the user, the settings and the unit, and changes nothing", async () => {
    const printed = await output(`evenkeel agent install --master ${address} --dry-run`, tokens);
    for (const part of ["useradd", `EVENKEEL_MASTER="${address}"`, "/var/lib/evenkeel/agent", "KillMode=process"])
      expect(printed).toContain(part);
    expect(printed).not.toContain(JOIN_TOKEN);
    expect(await traces()).toBe("");
  });

  test.for([
    ["evenkeel agent install", "--master"],
    ["evenkeel agent install --master m:1", "EVENKEEL_JOIN_TOKEN"],
    ["evenkeel agent install --master m:1 --resources cpus:lots", "lots"],
    ["setpriv --reuid=65534 evenkeel master install", "needs root"],
  ])("%s is refused, and changes nothing", async ([script, cause]) => {
    const result = await host.sh(script);
    expect(result).toEqual({ code: expect.toBeOneOf([64, 77]), output: expect.stringContaining(cause) });
    expect(await traces()).toBe("");
  });

  test("install makes users, protected settings, and units that systemd accepts", async () => {
    const flags = "--default-team web --log-level error --archive-dir 'old 100% logs'";
    await output(`cd /var/lib; umask 077; evenkeel master install --listen ${address} ${flags}`, tokens);
    const settings = { ...tokens, EVENKEEL_NAME: "overridden", EVENKEEL_LOG_LEVEL: "error" };
    await output(`evenkeel agent install --master ${address} --name host --min-free 0 --work-dir ${workDir}`, settings);

    expect(await output("systemd-analyze verify /etc/systemd/system/evenkeel-*.service")).not.toContain("evenkeel");
    expect(await output("systemctl is-enabled evenkeel-agent evenkeel-master")).toBe("enabled\nenabled");
    expect(
      (await output(`stat -c '%a %U' /etc/evenkeel/* ${workDir} /var/lib/evenkeel/* /var/lib/old*`)).split("\n"),
    ).toEqual(["600 root", "600 root", "700 evenkeel-agent", "700 evenkeel-master", "700 evenkeel-master"]);
    expect(await output("id -Gn evenkeel-agent; id -Gn evenkeel-master")).toBe(
      "evenkeel-agent docker\nevenkeel-master",
    );
  });

  test("installing again changes only the settings that are given", async () => {
    await output("evenkeel agent install --attributes 'os:linux;rack:r1'");
    expect(variablesIn(await output("cat /etc/evenkeel/agent.env"))).toEqual({
      EVENKEEL_MASTER: address,
      EVENKEEL_NAME: "host",
      EVENKEEL_MIN_FREE: "0",
      EVENKEEL_LOG_LEVEL: "error",
      EVENKEEL_JOIN_TOKEN: JOIN_TOKEN,
      EVENKEEL_WORK_DIR: workDir,
      EVENKEEL_ATTRIBUTES: "os:linux;rack:r1",
    });
  });

  test("a directory that holds somebody else's files is not taken over", async () => {
    const result = await host.sh(
      "mkdir /var/lib/theirs; touch /var/lib/theirs/a; evenkeel agent install --work-dir /var/lib/theirs",
    );
    expect(result).toEqual({ code: 78, output: expect.stringContaining("cannot write in /var/lib/theirs") });
    expect(await output("stat -c %U /var/lib/theirs; grep -c theirs /etc/evenkeel/agent.env || :")).toBe("root\n0");
  });

  test("the agent, not root but in the docker group, carries a build through its own restart", async ({
    onTestFinished,
  }) => {
    const master = host.start("evenkeel-master");
    let agent = host.start("evenkeel-agent");
    onTestFinished(() => Promise.all([agent.stop(), master.stop()]));
    const client = new Client({ url: `http://${address}`, token: ADMIN_TOKEN });
    await eventually(() => client.whoami());
    const run = "mkdir -p made/by/root; until [ -e go ]; do sleep 0.2; done";
    const { id } = await client.submitBuild({ image: await busyboxImage(), run });
    const workspace = `${workDir}/tasks/*/workspace`;
    await eventually(() => output(`ls ${workspace}/made`));
    expect(readFileSync(`/proc/${agent.pid}/status`, "utf8")).toMatch(/^Uid:\s+[1-9]/m);

    expect(await output("evenkeel doctor")).toMatch(/knows this agent, as host[\s\S]*checking as evenkeel-agent/);
    expect((await host.sh("evenkeel agent uninstall --purge")).output).toContain("still has tasks");

    await agent.stop();
    agent = host.start("evenkeel-agent");
    await output(`cd ${workspace}; touch go`);
    expect(await client.waitForBuild(id)).toMatchObject({ state: "succeeded", attempt: 1 });
    await eventually(async () => (await output(`ls ${workDir}/tasks`)) === "");
  });

  test("doctor sees, although run by root, that the agent's user has left the docker group", async () => {
    const result = await host.sh("usermod --groups= evenkeel-agent; evenkeel doctor");
    expect(result).toEqual({ code: 78, output: expect.stringMatching(/failed +engine.*\n.*usermod -aG docker/) });
  });

  test("uninstall keeps the data, and --purge leaves nothing", async () => {
    await output("evenkeel agent uninstall; evenkeel master uninstall; test -s /var/lib/evenkeel/master/secret-key");
    expect(await traces()).not.toContain(".service");
    await output("evenkeel agent uninstall --purge; evenkeel master uninstall --purge");
    expect(existsSync(workDir)).toBe(false);
    expect(await traces()).toBe("");
  });
});
