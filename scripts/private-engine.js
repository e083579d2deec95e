import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdirSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { which } from "./commands.js";

const START_TIMEOUT_MS = 120_000;

/**
 * Starts a Docker engine that keeps all its state in `directory`. Call it only inside a sandbox: an engine rewrites
 * the bridges and firewall of its network namespace.
 * @param {string} directory
 * @param {string[]} [flags]
 */
export async function startEngine(directory, flags = []) {
  mkdirSync(directory, { recursive: true });
  const at = (/** @type {string} */ name) => join(directory, name);
  const socketPath = at("docker.sock");
  writeFileSync(at("daemon.json"), "{}");
  const log = openSync(at("log"), "a");
  const engine = spawn(
    which("dockerd") ?? "dockerd",
    [
      `--host=unix://${socketPath}`,
      `--config-file=${at("daemon.json")}`,
      `--data-root=${at("data")}`,
      `--exec-root=${at("run")}`,
      `--pidfile=${at("pid")}`,
      "--shutdown-timeout=1",
      ...flags,
    ],
    // In a group of its own, so that a Ctrl-C meant for a command does not take the engine from under it.
    { stdio: ["ignore", log, log], detached: true, env: { PATH: `/usr/sbin:/usr/bin:/sbin:/bin:${process.env.PATH}` } },
  );
  closeSync(log);
  const exited = once(engine, "exit");
  const stop = async () => {
    engine.kill("SIGTERM");
    const impatience = setTimeout(() => engine.kill("SIGKILL"), 20_000);
    await exited;
    clearTimeout(impatience);
  };

  const deadline = Date.now() + START_TIMEOUT_MS;
  while (!(await answers(socketPath))) {
    if (engine.exitCode !== null || Date.now() > deadline) {
      await stop();
      throw new Error(`the private Docker engine did not start:\n${readFileSync(at("log"), "utf8").slice(-2000)}`);
    }
    await sleep(100);
  }
  return { socketPath, stop };
}

/** @param {string} socketPath @returns {Promise<boolean>} */
function answers(socketPath) {
  return new Promise((resolve) => {
    const request = get({ socketPath, path: "/_ping", agent: false, timeout: 5000 }, (response) =>
      resolve(response.resume().statusCode === 200),
    );
    request.on("timeout", () => request.destroy()).on("error", () => resolve(false));
  });
}
