import { execFileSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { until } from "../support/eventually.ts";
import { startFarm } from "../support/farm.ts";
import { needs } from "../support/needs.ts";
import { tempDir } from "../support/temp-dir.ts";

needs("sandbox")("an agent whose disk fills", () => {
  test("evicts the least recently used cache, then takes no work and says why, until there is room", async () => {
    const workDir = tempDir();
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=100m", "tmpfs", workDir]);
    const farm = await startFarm();
    onTestFinished(async () => {
      await farm.stop();
      execFileSync("umount", ["--lazy", workDir]);
    });
    const agent = await farm.addAgent({ workDir, args: ["--min-free", "20"] });
    const team = await farm.admin.team("web", { allow: ["process"] });
    const fill = (mib) => writeFileSync(join(workDir, "filler"), Buffer.alloc(mib << 20, 1));
    const evicted = () => agent.output.match(/evicted [^"]*/g) ?? [];
    for (const key of ["older", "newer"]) {
      await team.run({ caches: [{ key, path: "c" }], run: "mkdir -p c; head -c 20000000 /dev/zero >c/data" });
    }

    fill(45);
    await until(() => evicted().length > 0);
    expect(evicted()).toEqual([expect.stringContaining("older")]);

    fill(70);
    await until(() => evicted().length > 1);
    fill(90);
    const state = await until(async () => {
      const text = JSON.stringify(await farm.admin.get(`/v1/agents/${agent.name}`));
      return text.includes("of its space free") && JSON.parse(text).state;
    });
    expect(state).not.toBe("online");
    const build = await team.submit({ run: "true" });
    expect((await team.get(`/v1/builds/${build.id}?wait=1s`)).state).toBe("queued");

    rmSync(join(workDir, "filler"));
    expect((await team.ended(build.id)).state).toBe("succeeded");
  });
});
