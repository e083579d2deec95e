import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";

/** Gives the run a name and a directory, and afterwards removes what was made under either. */
export default function setup() {
  const sandbox = process.env.EVENKEEL_TEST_SANDBOX;
  const run = randomBytes(4).toString("hex");
  process.env.EVENKEEL_TEST_RUN = run;
  process.env.EVENKEEL_TEST_DIR = sandbox ?? mkdtempSync("/tmp/ek-");
  if (sandbox) return undefined;

  const directory = process.env.EVENKEEL_TEST_DIR;
  chmodSync(directory, 0o755);
  return () => {
    const listed = spawnSync("docker", ["images", "--format={{.Repository}}:{{.Tag}}"], { encoding: "utf8" });
    const own = (listed.stdout ?? "").split("\n").filter((image) => image.includes(`evenkeel-test-${run}/`));
    if (own.length > 0) spawnSync("docker", ["rmi", "--force", ...own]);
    rmSync(directory, { recursive: true, force: true });
  };
}
