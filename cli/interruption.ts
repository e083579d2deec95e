import { constants } from "node:os";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** One Ctrl-C arrives twice under npm, which passes on what the terminal has already sent to the whole group. */
const ECHO_MS = 500;

export interface Interruption {
  readonly signal: AbortSignal;
  /** Resolves at the first signal, with the code that a shell would give a process ended by it. */
  readonly happened: Promise<number>;
}

/** Turns the first Ctrl-C, TERM or hang-up into a request to wind down. A second one ends the process at once. */
export function catchInterruption(): Interruption {
  const controller = new AbortController();
  let firstAt: number | undefined;
  const happened = new Promise<number>((resolve) => {
    for (const name of SIGNALS) {
      process.on(name, () => {
        const exitCode = 128 + constants.signals[name];
        firstAt ??= Date.now();
        if (Date.now() - firstAt > ECHO_MS) process.exit(exitCode);
        resolve(exitCode);
        controller.abort();
      });
    }
  });
  return { signal: controller.signal, happened };
}
