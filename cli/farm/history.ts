import { type FarmHistory, likeness } from "../../allocator/index.ts";
import type { BuildSpec } from "../../protocol/build-spec.ts";
import type { Build } from "../../protocol/builds.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { WORKLOAD_LIMITS } from "../../protocol/workload.ts";
import type { Client } from "../client/client.ts";
import { ApiError } from "../client/errors.ts";
import { Failure } from "../failure.ts";
import { clearProgress, note, showProgress } from "../terminal/output.ts";

/** Each spec takes a call of its own. */
const MOST_SPECS = 2000;

async function readBuilds(client: Client, since: number): Promise<Build[]> {
  const builds: Build[] = [];
  for (let cursor: string | undefined; ; ) {
    const page = await client.listBuilds({ limit: LIMITS.pageSize, cursor });
    const recent = page.builds.filter(({ submittedAt }) => Date.parse(submittedAt) >= since);
    builds.push(...recent.filter(({ startedAt, finishedAt }) => startedAt && finishedAt));
    showProgress(`read ${builds.length} builds`);
    if (builds.length > WORKLOAD_LIMITS.builds) {
      throw new Failure("usage", `that time has more than ${WORKLOAD_LIMITS.builds} builds. Give a shorter --history.`);
    }
    if (page.next === null || recent.length < page.builds.length) return builds;
    cursor = page.next;
  }
}

/** The spec of the newest of each set of builds that look alike, the largest sets first. */
async function readSpecs(client: Client, builds: readonly Build[]): Promise<Map<string, BuildSpec>> {
  const sets = new Map<string, { id: string; size: number }>();
  for (const build of builds) {
    const set = sets.get(likeness(build)) ?? { id: build.id, size: 0 };
    sets.set(likeness(build), { id: set.id, size: set.size + 1 });
  }
  const specs = new Map<string, BuildSpec>();
  let unread = builds.length;
  for (const [key, { id, size }] of [...sets].sort((a, b) => b[1].size - a[1].size).slice(0, MOST_SPECS)) {
    showProgress(`read ${specs.size} of ${Math.min(sets.size, MOST_SPECS)} specs`);
    try {
      specs.set(key, (await client.getBuild(id)).spec);
      unread -= size;
    } catch (error) {
      // Retention can remove a build between the listing and this call.
      if (!(error instanceof ApiError && error.status === 404)) throw error;
    }
  }
  clearProgress();
  if (unread > 0) note(`the specs of ${unread} builds were not read, so they are taken to run on any host.`);
  return specs;
}

/** The farm as it is now, and the builds submitted since a time that have run to an end. */
export async function readHistory(client: Client, since: number): Promise<FarmHistory> {
  if ((await client.whoami()).kind === "team") {
    throw new Failure("denied", "a team's token sees only that team's builds. Use an admin or a viewer token.");
  }
  const [agents, roles, teams] = await Promise.all([client.listAgents(), client.listRoles(), client.listTeams()]);
  const builds = await readBuilds(client, since);
  return { agents, roles, teams, builds, specs: await readSpecs(client, builds) };
}
