import type { AgentState } from "../../protocol/agents.ts";
import type { Agents } from "../agents/agents.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import type { Tasks } from "../tasks/tasks.ts";
import { type Entry, EventLog } from "./event-log.ts";

interface Parts {
  readonly store: Store;
  readonly events: FarmEvents;
  readonly agents: Agents;
  readonly tasks: Tasks;
}

const OTHER: Entry = { kind: "other" };

/** A log of the farm's changes. Each enters it once it is durable, so whoever is told of one can also read it. */
export function recordEvents({ store, events, agents, tasks }: Parts): EventLog {
  const log = new EventLog(store.term);
  const record = (entry: Entry) => store.whenDurable(() => log.add(entry));
  const announced = new Map<string, AgentState>();

  events.on("build", (build) => record({ kind: "build", build }));
  events.on("task", ({ kind, team, owner }, change) => {
    if (kind !== "build") record(OTHER);
    else if (change === "progressed") record({ kind: "progress", team, id: owner });
  });
  events.on("agent", (name) => {
    const state = agents.find(name)?.standing(tasks.on(name).length, Date.now()).state;
    record(
      state && state === announced.get(name) ? OTHER : { kind: "agent", agent: { name, state: state ?? "removed" } },
    );
    if (state) announced.set(name, state);
    else announced.delete(name);
  });
  events.on("settings", () => record({ kind: "settings" }));
  events.on("framework", () => record(OTHER));
  events.on("app", () => record(OTHER));
  events.on("metered", () => record(OTHER));
  // Wakes the streams, each of which checks its token before it sends anything.
  events.on("tokenRevoked", () => record(OTHER));
  return log;
}
