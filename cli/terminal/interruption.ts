import { constants } from "node:os";
import { BROKEN_PIPE_CODE, leaveOnOutputError } from "../failure.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** One Ctrl-C arrives twice under npm, which passes on what the terminal has already sent to the whole group. */
const ECHO_MS = 500;

export interface Interruption {
  readonly signal: AbortSignal;
  /** Resolves at the first signal, with the code that a shell would give a process ended by it. */
  readonly happened: Promise<number>;
}

/** Turns Ctrl-C, TERM, a hang-up or a closed output into a request to wind down. A second signal ends it at once. */
export function catchInterruption(): Interruption {
  const controller = new AbortController();
  let firstAt: number | undefined;
  const happened = new Promise<number>((resolve) => {
    const interrupt = (exitCode: number) => {
      resolve(exitCode);
      controller.abort();
    };
    process.stdout.off("error", leaveOnOutputError).on("error", () => interrupt(BROKEN_PIPE_CODE));
    for (const name of SIGNALS) {
      process.on(name, () => {
        const exitCode = 128 + constants.signals[name];
        firstAt ??= Date.now();
        if (Date.now() - firstAt > ECHO_MS) process.exit(exitCode);
        interrupt(exitCode);
      });
    }
  });
  return { signal: controller.signal, happened };
}
