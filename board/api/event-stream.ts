import type { Changes, EventData } from "../../protocol/events.ts";
import { Observable, pageVisible } from "../observable.ts";
import { checkSession } from "./session.ts";

export type Connection = { state: "connecting" | "live" } | { state: "stale"; since: string };

export const connection = new Observable<Connection>({ state: "connecting" });

const everything = (): Changes => ({ builds: null, agents: true, settings: true });

/** The latest digest. */
export const changes = new Observable(everything());

export const announceChange = (): void => changes.set(everything());

const FIRST_ANSWER_MS = 10_000;
const LONGEST_RETRY_MS = 5000;

/**
 * Keeps one stream open until the returned function is called. EventSource's own retries are not enough: it gives up at
 * the first error status, and never notices a connection that has died silently.
 */
export function followEvents(): () => void {
  let source: EventSource | undefined;
  let timer: number | undefined;
  let failures = 0;
  let patienceMs = FIRST_ANSWER_MS;
  let lastHeard = Date.now();

  function close() {
    source?.close();
    clearTimeout(timer);
  }

  function heard() {
    lastHeard = Date.now();
    clearTimeout(timer);
    timer = setTimeout(fail, patienceMs);
  }

  function fail() {
    close();
    connection.set({ state: "stale", since: new Date(lastHeard).toISOString() });
    timer = setTimeout(open, Math.min(LONGEST_RETRY_MS, 500 * 2 ** failures++) * (0.5 + Math.random() / 2));
    // EventSource hides the status, which may have been a 401. If the master is away, the next attempt asks again.
    checkSession().catch(() => undefined);
  }

  function open() {
    close();
    if (!pageVisible.value) return;
    timer = setTimeout(fail, FIRST_ANSWER_MS);
    source = new EventSource("/v1/events?digest=true");
    source.addEventListener("error", fail);
    source.addEventListener("heartbeat", heard);
    source.addEventListener("reset", announceChange);
    source.addEventListener("ready", (event) => {
      const ready: EventData["ready"] = JSON.parse(event.data);
      patienceMs = ready.heartbeatSeconds * 2500;
      failures = 0;
      heard();
      connection.set({ state: "live" });
      announceChange();
    });
    source.addEventListener("changes", (event) => {
      heard();
      changes.set(JSON.parse(event.data));
    });
  }

  open();
  const unsubscribe = pageVisible.subscribe(open);
  return () => {
    unsubscribe();
    close();
    connection.set({ state: "connecting" });
  };
}
