import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { constants } from "node:os";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));

/** The path of a tool that npm installed. @param {string} name */
export const tool = (name) => join(root, "node_modules", ".bin", name);

/** @param {string} text */
export const say = (text) => console.error(`evenkeel: ${text}`);

/** @param {string} name */
export function which(name) {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/sbin"];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

/**
 * Runs a command on this terminal and gives its exit code. A signal is passed on rather than obeyed, so that the
 * command, and then our caller, can clean up.
 * @param {string} command
 * @param {string[]} args
 * @param {import("node:child_process").SpawnOptions} [options]
 * @returns {Promise<number>}
 */
export function run(command, args, options = {}) {
  const child = spawn(command, args, { cwd: root, stdio: "inherit", ...options });
  // A terminal has already sent its Ctrl-C to the whole foreground group, and a second one often means "now".
  const forward = (/** @type {NodeJS.Signals} */ signal) => {
    if (signal !== "SIGINT" || !process.stdin.isTTY) child.kill(options.killSignal ?? signal);
  };
  const signals = ["SIGINT", "SIGTERM", "SIGHUP"];
  for (const signal of signals) process.on(signal, forward);
  return new Promise((resolve, reject) => {
    child.once("error", reject);
    child.once("exit", (code, signal) => resolve(code ?? 128 + (signal ? constants.signals[signal] : 0)));
  }).finally(() => {
    for (const signal of signals) process.off(signal, forward);
  });
}

/** Like {@link run}, but a failure throws. @param {Parameters<typeof run>} call */
export async function must(...call) {
  const code = await run(...call);
  if (code !== 0) throw new Error(`${call[0]} ${call[1].join(" ")} exited with ${code}`);
}

/** Runs a script's body, and turns its result or its error into the exit code. @param {() => Promise<number>} body */
export async function main(body) {
  try {
    process.exitCode = await body();
  } catch (error) {
    say(error instanceof Error ? error.message : String(error));
    process.exitCode = 1;
  }
}
