import { type Kysely, sql } from "kysely";
import type { FrameworkQuery, FrameworkTaskQuery } from "../../../protocol/frameworks.ts";
import { ID_PATTERN } from "../../ids.ts";
import { DEFAULT_PAGE_SIZE, toPage } from "../../store/pages.ts";
import type { Store } from "../../store/store.ts";
import type { OutsideFrameworkRow, OutsideTaskRow, Tables, TaskRow } from "../../store/tables.ts";
import { fromTaskRow, type Task } from "../../tasks/task.ts";
import type { Instructions } from "../../tasks/tasks.ts";

type Db = Kysely<Tables>;

const REMOVED_AT_ONCE = 500;

export interface StoredTask {
  readonly row: OutsideTaskRow;
  readonly task: Task;
}

const frameworks = (db: Db) => db.selectFrom("outside_frameworks").selectAll();

const joined = (db: Db) => db.selectFrom("outside_tasks").innerJoin("tasks", "tasks.id", "outside_tasks.id");

const tasks = (db: Db) => joined(db).selectAll("tasks").select(["clientId", "acknowledged"]);

/** Written out, because an index on a condition is not used for a parameter. */
const unsettled = sql<boolean>`acknowledged <> 'end'`;

const toStoredTask = ({ clientId, acknowledged, ...task }: TaskRow & OutsideTaskRow): StoredTask => ({
  row: { id: task.id, clientId, acknowledged },
  task: fromTaskRow(task),
});

/** All that a leader keeps in memory. */
export async function readUnsettled(db: Db): Promise<{ frameworks: OutsideFrameworkRow[]; tasks: StoredTask[] }> {
  const owners = joined(db).select("owner").where(unsettled);
  return {
    frameworks: await frameworks(db)
      .where((row) => row.or([row("removedAt", "is", null), row("id", "in", owners)]))
      .execute(),
    tasks: (await tasks(db).where(unsettled).execute()).map(toStoredTask),
  };
}

export async function readFramework(db: Db, id: string): Promise<OutsideFrameworkRow | undefined> {
  return ID_PATTERN.test(id) ? frameworks(db).where("id", "=", id).executeTakeFirst() : undefined;
}

export const readByClientId = (db: Db, team: string, clientId: string): Promise<OutsideFrameworkRow | undefined> =>
  frameworks(db).where("team", "=", team).where("clientId", "=", clientId).executeTakeFirst();

export async function readInstructions(db: Db, id: string): Promise<Instructions | undefined> {
  const row = await db.selectFrom("outside_specs").select("spec").where("id", "=", id).executeTakeFirst();
  return row && JSON.parse(row.spec);
}

/** By the farm's id for it, or else the latest with that client id. */
export async function readTask(db: Db, framework: string, id: string): Promise<StoredTask | undefined> {
  const own = tasks(db).where("owner", "=", framework);
  const row =
    (await own.where("tasks.id", "=", id).executeTakeFirst()) ??
    (await own.where("clientId", "=", id).orderBy("tasks.id", "desc").limit(1).executeTakeFirst());
  return row && toStoredTask(row);
}

export async function listFrameworks(db: Db, { team, state, cursor, limit = DEFAULT_PAGE_SIZE }: FrameworkQuery) {
  let select = frameworks(db).orderBy("id", "desc");
  if (team !== undefined) select = select.where("team", "=", team);
  if (state !== undefined) select = select.where("removedAt", state === "active" ? "is" : "is not", null);
  if (cursor !== undefined) select = select.where("id", "<", cursor);
  return toPage(await select.limit(limit + 1).execute(), limit);
}

export async function listTasks(db: Db, framework: string, query: FrameworkTaskQuery) {
  const { state, cursor, limit = DEFAULT_PAGE_SIZE } = query;
  let select = tasks(db).where("owner", "=", framework).orderBy("tasks.id", "desc");
  if (state !== undefined) select = select.where("finishedAt", state === "active" ? "is" : "is not", null);
  if (cursor !== undefined) select = select.where("tasks.id", "<", cursor);
  const { rows, next } = toPage(await select.limit(limit + 1).execute(), limit);
  return { rows: rows.map(toStoredTask), next };
}

/** Removes some of the tasks and frameworks that ended before then, and says how many. An end that is still owed stays. */
export async function removeOutsideHistory(store: Store, endedBefore: number): Promise<number> {
  const { db } = store;
  const oldTasks = await joined(db)
    .select("tasks.id")
    .where("acknowledged", "=", "end")
    .where("finishedAt", "<", endedBefore)
    .limit(REMOVED_AT_ONCE)
    .execute();
  const oldFrameworks = await db
    .selectFrom("outside_frameworks")
    .select("id")
    .where("removedAt", "<", endedBefore)
    .where(({ not, exists, selectFrom }) =>
      not(exists(selectFrom("tasks").select("tasks.id").whereRef("owner", "=", "outside_frameworks.id"))),
    )
    .limit(REMOVED_AT_ONCE)
    .execute();
  for (const key of oldTasks) for (const table of ["outside_tasks", "tasks"] as const) store.remove(table, key);
  for (const key of oldFrameworks) store.remove("outside_frameworks", key);
  await store.durable();
  return oldTasks.length + oldFrameworks.length;
}
