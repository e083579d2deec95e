import { setImmediate as nextTurn } from "node:timers/promises";
import type { BuildSpec } from "../../protocol/build-spec.ts";
import { BUILD_STATES, hasEnded } from "../../protocol/build-state.ts";
import type { Store } from "../store/store.ts";

const PAGE_SIZE = 200;

/** The ids of the uploads that a team's unfinished builds name. */
export async function neededUploads({ db }: Store, team: string): Promise<Set<string>> {
  const unfinished = BUILD_STATES.filter((state) => !hasEnded(state));
  const builds = await db
    .selectFrom("builds")
    .select("id")
    .where("team", "=", team)
    .where("state", "in", unfinished)
    .execute();
  const needed = new Set<string>();
  for (let start = 0; start < builds.length; start += PAGE_SIZE) {
    const ids = builds.slice(start, start + PAGE_SIZE).map(({ id }) => id);
    for (const { spec } of await db.selectFrom("specs").select("spec").where("id", "in", ids).execute()) {
      const { source }: BuildSpec = JSON.parse(spec);
      if (source?.upload !== undefined) needed.add(source.upload);
    }
    // SQLite runs on the master's thread.
    await nextTurn();
  }
  return needed;
}
