import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Inspection } from "../runtime.ts";
import { signalProcess } from "./process-table.ts";

export function processInspection(cwd: string, env: Readonly<Record<string, string>>): Inspection {
  return {
    addressOf: async (port) => ({ host: "127.0.0.1", port }),

    async run(script, timeoutMs, stop) {
      const shell = spawn("/bin/sh", ["-ec", script], { cwd, env, detached: true, stdio: "ignore" });
      const kill = () => shell.kill("SIGKILL");
      const timer = setTimeout(kill, timeoutMs);
      stop.addEventListener("abort", kill);
      try {
        await once(shell, "exit");
        return shell.killed ? undefined : { code: shell.exitCode ?? 128 };
      } finally {
        clearTimeout(timer);
        stop.removeEventListener("abort", kill);
        if (shell.pid !== undefined) signalProcess(-shell.pid, "SIGKILL");
      }
    },
  };
}
