import { Program } from "../support/farm.ts";
import { tempDir } from "../support/temp-dir.ts";

/** The built command, with its two outputs kept apart. It sees no `dev` farm unless `env` gives it a state directory. */
export function startCommand(args: string[], { env = {}, cwd = tempDir("cwd"), input = "" } = {}) {
  const program = new Program(args, { cwd, env: { XDG_STATE_HOME: cwd, ...env } });
  const written = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) program.child[name].on("data", (bytes) => (written[name] += bytes));
  program.child.stdin.end(input);
  return Object.assign(program, {
    result: program.exited.then((code) => ({ code, ...written })),
    shows: (text: string) => program.ready(async () => program.output.includes(text)),
  });
}

export const command = (...what: Parameters<typeof startCommand>) => startCommand(...what).result;
