import { randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import type { PullProgress } from "../../protocol/agent-messages.ts";
import type { PullReport, PullRequest } from "../../protocol/agents.ts";
import type { Secrets } from "../tenants/secrets.ts";
import type { Agents } from "./agents.ts";
import type { Member } from "./member.ts";

function matches({ profile }: Member, { constraints = {} }: PullRequest): boolean {
  const accepted = ([name, values]: [string, string | string[]]) =>
    [values].flat().some((value) => value === profile.attributes[name]);
  return profile.capabilities.includes("docker") && Object.entries(constraints).every(accepted);
}

/** Has agents pull an image ahead of the builds that will need it. */
export class Pulls {
  readonly #agents: Agents;
  readonly #secrets: Secrets;
  readonly #listeners = new Map<string, (report: PullReport) => void>();

  constructor(agents: Agents, secrets: Secrets) {
    this.#agents = agents;
    this.#secrets = secrets;
  }

  /** Ends when every matching agent has. A slow reader skips progress, never a result. */
  async *run(request: PullRequest, signal: AbortSignal): AsyncGenerator<PullReport> {
    const id = randomUUID();
    const { image, team } = request;
    const registries = team === undefined ? [] : this.#secrets.logins(team);
    const chosen = this.#agents.list().filter((member) => member.row.standing === "member" && matches(member, request));
    const unfinished = new Set(chosen.map(({ name }) => name));
    const unread = new Map<string, PullReport>();
    const done = new AbortController();
    setMaxListeners(0, done.signal);
    let wake = () => {};
    const hear = (report: PullReport) => {
      if (!unfinished.has(report.agent)) return;
      if (report.state !== "pulling") unfinished.delete(report.agent);
      unread.set(report.agent, report);
      wake();
    };

    this.#listeners.set(id, hear);
    signal.addEventListener("abort", () => wake(), { signal: done.signal });
    try {
      for (const { name: agent, connection } of chosen) {
        const gone = () => hear({ agent, state: "failed", message: "The agent is not connected." });
        hear({ agent, state: "pulling", message: "Asked to pull." });
        if (!connection) gone();
        connection?.link.closed.addEventListener("abort", gone, { signal: done.signal });
        connection?.link.send({ type: "pull", request: id, image, team, registries });
      }
      while (!signal.aborted && unread.size + unfinished.size > 0) {
        if (unread.size === 0) await new Promise<void>((resolve) => (wake = resolve));
        for (const [agent, report] of unread) {
          unread.delete(agent);
          yield report;
        }
      }
    } finally {
      done.abort();
      this.#listeners.delete(id);
    }
  }

  progress(agent: string, request: string, progress: PullProgress): void {
    this.#listeners.get(request)?.({ agent, ...progress });
  }
}
