import { type FSWatcher, watch } from "node:fs";

const POLL_MS = 500;

/** Calls `listener` whenever the file may have changed, until the function returned is called. */
export function watchFile(path: string, listener: () => void): () => void {
  // Notifications can run out, and do not cross from a virtual machine, so there is a slow poll behind them.
  const poll = setInterval(listener, POLL_MS);
  let watcher: FSWatcher | undefined;
  try {
    watcher = watch(path, listener).on("error", () => watcher?.close());
  } catch {
    // The poll covers for it.
  }
  return () => {
    clearInterval(poll);
    watcher?.close();
  };
}
