import { spawn } from "node:child_process";
import { once } from "node:events";
import { symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { EVENKEEL } from "../support/farm.ts";
import { freePort } from "../support/free-port.ts";
import { tempDir } from "../support/temp-dir.ts";
import { blocksOf } from "./manual.ts";

test("the quick start runs, as one shell session", { timeout: 300_000 }, async ({ signal }) => {
  const [cwd, bin, port] = [tempDir("reader"), tempDir("bin"), await freePort()];
  symlinkSync(EVENKEEL, join(bin, "evenkeel"));
  const blocks = blocksOf("docs/quick-start.md").filter(({ marks }) => marks.includes("session"));
  const script = blocks.map(({ body }) => body.replaceAll(":5050", `:${port}`)).join("");
  const env = {
    PATH: `${bin}:${dirname(process.execPath)}:${process.env.PATH}`,
    XDG_STATE_HOME: cwd,
    EVENKEEL_LISTEN: String(port),
  };
  const shell = spawn("bash", ["-ec", `exec 2>&1; trap 'kill $(jobs -p) 2>/dev/null || :' EXIT\n${script}`], {
    cwd,
    env,
    signal,
  });
  let output = "";
  shell.stdout.on("data", (bytes) => (output += bytes));
  const [code] = await once(shell, "close");

  expect(code, output).toBe(0);
  expect(output).toMatch(/^hello$/m);
  expect(output).toMatch(/^web went next$/m);
});
