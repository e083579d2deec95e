import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { exitCodeOf } from "../../cli/builds/outcome.ts";
import { summarisePull } from "../../cli/farm/image-pull.ts";
import { scriptOf } from "../../cli/terminal/shell-words.ts";
import { VERSION } from "../../protocol/version.ts";
import { freePort } from "../support/free-port.ts";
import { tempDir } from "../support/temp-dir.ts";
import { command } from "./command.ts";
import { fakeMaster, json, problem } from "./fake-master.ts";

const NO_BUILDS = { builds: [], next: null };

describe.concurrent("the command", () => {
  test("prints its version and a command's help", async () => {
    expect(await command(["--version"])).toMatchObject({ code: 0, stdout: `${VERSION}\n` });
    expect(await command(["help", "logs"])).toMatchObject({ code: 0, stdout: expect.stringContaining("--follow") });
  });

  test.for([
    [["bulds"], "Did you mean builds?"],
    [["teams", "delte"], 'Did you mean "delete"?'],
    [["builds", "--url", "ftp://x"], "http://HOST:PORT"],
    [["run"], "there is nothing to run"],
    [["agent"], "--master URL"],
    [["agent", "--resources", "cpu:2"], 'Did you mean "cpus"?'],
    [["master", "--agent-timeout", "30d"], "It must be from 100ms to 24d."],
    [["master", "--database", "mysql://user:hunter2@db"], "begins with postgres://"],
  ])("refuses %j as a usage error", async ([args, message]) => {
    const { code, stderr } = await command(args);
    expect({ code, stderr }).toEqual({ code: 64, stderr: expect.stringContaining(message) });
    expect(stderr).not.toContain("hunter2");
  });

  test("says at once when nothing listens at the URL", async () => {
    const url = `http://127.0.0.1:${await freePort()}`;
    const stderr = expect.stringContaining(`cannot reach the master at ${url}: nothing listens there.`);
    expect(await command(["run", "--url", url, "--", "true"])).toEqual({ code: 69, stdout: "", stderr });
  });

  test.for([
    [401, 77],
    [404, 66],
    [422, 65],
    [429, 75],
    [500, 70],
    [503, 69],
  ])("exits after a %d with a code of its own", async ([status, code], t) => {
    const { url } = await fakeMaster(t, (response) => problem(response, status, "so"));
    expect(await command(["builds", "--url", url, "--retry-for", "0"])).toMatchObject({
      code,
      stderr: expect.stringContaining("It is so."),
    });
  });

  test("takes any flag from its variable, unless that is empty or false or the flag is given", async (t) => {
    const master = await fakeMaster(t, (response) => json(response, NO_BUILDS));
    const env = {
      EVENKEEL_URL: master.url,
      EVENKEEL_TEAM: "web",
      EVENKEEL_LIMIT: "5",
      EVENKEEL_STATE: "",
      EVENKEEL_JSON: "false",
      EVENKEEL_VERSION: "1.2.3",
    };
    expect(await command(["builds", "--limit", "7"], { env })).toMatchObject({ code: 0, stdout: "No builds.\n" });
    expect(master.requests[0].url).toBe("/v1/builds?team=web&limit=7");
  });

  test("lets nothing from the farm reach the terminal as an escape", async (t) => {
    const name = "a\x1b]0;title\x07\x9b2J\u202e\nb";
    const builds = [{ id: "b1", team: "web", state: "queued", submittedAt: new Date().toISOString(), name }];
    const { url } = await fakeMaster(t, (response, n) =>
      n < 3 ? json(response, { builds, next: null }) : problem(response, 400, name),
    );
    const table = await command(["builds", "--url", url]);
    const script = await command(["builds", "--url", url, "--json"]);
    const refusal = await command(["builds", "--url", url]);
    expect(table.stdout.split("\n")).toHaveLength(3);
    expect(JSON.parse(script.stdout).builds[0].name).toBe(name);
    expect(table.stdout + script.stdout + refusal.stderr).toMatch(/^[ -~\n]+$/);
  });

  test("loads no package but commander to list builds, which is what keeps its start short", async (t) => {
    const { url } = await fakeMaster(t, (response) => json(response, NO_BUILDS));
    const directory = tempDir("hooks");
    const hook = `import { writeSync } from "node:fs";
      export const resolve = (name, context, next) => { writeSync(2, name + "\\n"); return next(name, context); };`;
    writeFileSync(join(directory, "hook.mjs"), hook);
    writeFileSync(
      join(directory, "watch.mjs"),
      'import { register } from "node:module"; register("./hook.mjs", import.meta.url);',
    );
    const { stderr } = await command(["builds", "--url", url], {
      env: { NODE_OPTIONS: `--import ${directory}/watch.mjs` },
    });
    expect([...new Set(stderr.split("\n").filter((name) => /^[@\w][\w/-]*$/.test(name)))]).toEqual(["commander"]);
  });

  test("validates files with no master, and names the file and line of each fault", async () => {
    const cwd = tempDir("files");
    const files = {
      "evenkeel.yml": "label: node\ndocker: dind\n",
      "farm.yml": "teams:\n  web:\n",
      "bad.yml": "run: make\ndocker: dind\n",
      "bad-farm.yml": "teams:\n  web:\n    wieght: 2\n",
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
    expect(await command(["validate"], { cwd })).toMatchObject({
      code: 0,
      stdout: "evenkeel.yml: a valid build spec\nfarm.yml: a valid farm file\n",
    });
    const { code, stderr } = await command(
      ["validate", "bad.yml", "bad-farm.yml", "none.yml", "/dev/zero", "farm.yml"],
      { cwd },
    );
    expect(code).toBe(65);
    expect(stderr.trim().split("\n")).toEqual([
      'bad.yml:2: docker: "dind" needs an image for the build to run in.',
      'bad-farm.yml:3: teams.web.wieght: unknown field. Did you mean "weight"?',
      "none.yml: there is no such file.",
      "/dev/zero: is larger than 1 MiB, which is the limit.",
    ]);
  });
});

test("the words of a command reach the program as they were typed", () => {
  const word = fc.string({ unit: fc.constantFrom(..."a '\"\\$`*~#;\n=é") });
  fc.assert(
    fc.property(fc.array(word, { minLength: 1 }), (words) => {
      const printed = execFileSync("sh", ["-c", scriptOf(["printf", "%s|", ...words])], { encoding: "utf8" });
      expect(printed).toBe(`${words.join("|")}|`);
    }),
    { numRuns: 40 },
  );
});

test("only a build that succeeded exits with 0", () => {
  const failed = (reason, exitCode = null) => exitCodeOf({ state: "failed", reason, exitCode });
  expect([3, 256, -1].map((code) => failed("exit_code", code))).toEqual([3, 1, 255]);
  expect(["timed_out", "out_of_memory", "agent_lost"].map((reason) => failed(reason))).toEqual([124, 137, 125]);
});

test("a pull is summed up by result, and failures by cause", () => {
  const pulled = Array.from({ length: 12 }, (_, i) => ({ agent: `h${i}`, state: "pulled", message: `took ${i}s` }));
  const failed = ["disk full", "denied", "disk full"].map((message, i) => ({
    agent: `f${i}`,
    state: "failed",
    message,
  }));
  expect(summarisePull([...failed, ...pulled]).split("\n")).toEqual([
    "Pulled on 12: h0, h1, h2, h3, h4, h5, h6, h7, h8, h9 and 2 more",
    "Failed on 2: f0, f2",
    "  disk full",
    "Failed on 1: f1",
    "  denied",
  ]);
});
