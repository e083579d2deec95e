import { spawnSync } from "node:child_process";
import { describe, test } from "vitest";
import { chromiumPath, postgresBin, which } from "./programs.ts";

const engineAnswers = () => spawnSync("docker", ["version"], { timeout: 60_000 }).status === 0;
const inSandbox = () => process.env.EVENKEEL_TEST_SANDBOX !== undefined;

const requirements = {
  docker: {
    met: () => process.platform === "linux" && which("busybox") !== undefined && engineAnswers(),
    remedy: "install busybox-static and start a Docker engine, or set DOCKER_HOST",
  },
  registry: { met: () => which("docker-registry") !== undefined, remedy: "install docker-registry" },
  debian: {
    met: () => process.env.EVENKEEL_TEST_DEBIAN_TAR !== undefined || (!inSandbox() && engineAnswers()),
    remedy: "run npm test as root on Debian, or with an engine that can pull debian:bookworm-slim",
  },
  sandbox: { met: inSandbox, remedy: "run npm test as root on Linux, which gives it namespaces of its own" },
  postgres: { met: () => postgresBin() !== undefined, remedy: "install postgresql" },
  pooler: { met: () => which("pgbouncer") !== undefined, remedy: "install pgbouncer" },
  browser: { met: () => chromiumPath() !== undefined, remedy: "install chromium, or set CHROMIUM to its path" },
  packages: {
    met: () => process.env.EVENKEEL_TEST_PACKAGES !== undefined,
    remedy: "run npm test as root on Linux, which fetches what an install needs",
  },
  systemd: { met: () => which("systemd-analyze") !== undefined, remedy: "install systemd" },
  git: { met: () => which("git") !== undefined, remedy: "install git" },
};

/**
 * A `describe` for a suite that needs something outside Node. Without it the suite is named as skipped, or fails when
 * CI=true. Write the names as literals: `npm test` reads them to decide whether to start an engine.
 */
export function needs(...names: (keyof typeof requirements)[]): (title: string, suite: () => void) => void {
  const missing = names.filter((name) => !requirements[name].met());
  if (missing.length === 0) return describe;
  const reason = missing.map((name) => `needs ${name}: ${requirements[name].remedy}`).join("; ");
  return (title) =>
    test(`[not run] ${title} (${reason})`, (context) => {
      if (process.env.CI === "true") throw new Error(`With CI=true every suite must run, and this one ${reason}.`);
      context.skip();
    });
}
