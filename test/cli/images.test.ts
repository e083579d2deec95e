import { spawnSync } from "node:child_process";
import { expect, onTestFinished, test } from "vitest";
import { docker } from "../support/docker.ts";
import { eventually } from "../support/eventually.ts";
import { farmImage } from "../support/farm-images.ts";
import { needs } from "../support/needs.ts";

test.each([
  [["--tag", "no good"], 64, "is not an image name"],
  [["bulid"], 64, "Allowed choices are build, dind, evenkeel"],
  [["build"], 78, "no docker command"],
])("images build %j, with no docker client, says what is wrong", (args, status, words) => {
  const options = { env: { PATH: "/nonexistent" }, encoding: "utf8" } as const;
  const ran = spawnSync(process.execPath, ["dist/cli/main.js", "images", "build", ...args], options);
  expect(ran).toMatchObject({ status, stderr: expect.stringContaining(words) });
});

needs("docker", "debian")("the evenkeel image", () => {
  test("runs a master that answers on its published port", async () => {
    const master = await docker("run", "--detach", "--publish=127.0.0.1::5050", await farmImage("evenkeel"), "master");
    onTestFinished(async () => void (await docker("rm", "--force", master)));
    const address = await docker("port", master, "5050");
    await eventually(async () =>
      expect((await fetch(`http://${address}/healthz`, { signal: AbortSignal.timeout(5000) })).status).toBe(200),
    );
  }, 400_000);
});
