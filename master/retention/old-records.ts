import type { Store } from "../store/store.ts";

/** Small, because live builds share the commit. */
const BATCH = 256;

/**
 * Removes some of the builds that ended before then, with their attempts, and some of the other tasks that did. Gives
 * how many.
 */
export async function removeOldRecords(store: Store, endedBefore: number): Promise<number> {
  const { db } = store;
  const old = (table: "builds" | "tasks") =>
    db.selectFrom(table).select("id").where("finishedAt", "<", endedBefore).orderBy("finishedAt").limit(BATCH);
  const builds = (await old("builds").execute()).map(({ id }) => id);
  const tasks = await (builds.length > 0
    ? db.selectFrom("tasks").select("id").where("owner", "in", builds).where("kind", "=", "build")
    : old("tasks").where("kind", "=", "app")
  ).execute();
  for (const id of builds) {
    store.remove("builds", { id });
    store.remove("specs", { id });
  }
  for (const { id } of tasks) store.remove("tasks", { id });
  await store.durable();
  return builds.length || tasks.length;
}
