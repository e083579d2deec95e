import { spawnSync } from "node:child_process";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { root, run } from "./commands.js";

// The PID namespace is what makes clean-up certain: when its first process ends, the kernel ends all the others.
const unshare = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];

/** A second address on the sandbox's loopback device. Unlike 127.0.0.1, it means the same inside a container. */
export const REACHABLE_ADDRESS = "198.51.100.1";

export const canIsolate = () => process.getuid?.() === 0 && spawnSync("unshare", [...unshare, "true"]).status === 0;

/**
 * Runs a command with a network, mounts, processes and temporary directory of its own, and gives its exit code.
 * @param {string[]} command
 * @param {{ engine: boolean, env?: NodeJS.ProcessEnv, cwd?: string }} options
 */
export async function runIsolated(command, { engine, env = {}, cwd = root }) {
  // Not under TMPDIR, which can be long: sockets go in here, and their paths are limited to about 100 bytes.
  const directory = mkdtempSync("/tmp/ek-");
  chmodSync(directory, 0o1777);
  const init = [process.execPath, join(root, "scripts", "namespace-init.js"), engine ? "engine" : "no-engine"];
  try {
    // unshare ignores TERM while it waits, but takes the namespace with it when it is killed.
    return await run("setpriv", ["--pdeathsig=KILL", "unshare", ...unshare, "tini", "--", ...init, ...command], {
      cwd,
      env: { ...process.env, ...env, TMPDIR: directory, EVENKEEL_TEST_SANDBOX: directory },
      killSignal: "SIGKILL",
    });
  } finally {
    rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
  }
}
