import { setImmediate as nextTurn } from "node:timers/promises";
import { type Kysely, sql } from "kysely";
import type { BuildSpec } from "../../protocol/build-spec.ts";
import { BUILD_STATES, hasEnded } from "../../protocol/build-state.ts";
import type { BuildQuery } from "../../protocol/builds.ts";
import { ID_PATTERN } from "../ids.ts";
import type { BuildRow, Tables } from "../store/tables.ts";
import { fromTaskRow, type Task } from "../tasks/task.ts";
import { attemptNumber } from "./attempt.ts";

type Db = Kysely<Tables>;

const DEFAULT_PAGE_SIZE = 50;
const RESTORE_PAGE_SIZE = 2000;

export async function readBuild(db: Db, id: string): Promise<BuildRow | undefined> {
  if (!ID_PATTERN.test(id)) return undefined;
  return db.selectFrom("builds").selectAll().where("id", "=", id).executeTakeFirst();
}

export async function readSpec(db: Db, id: string): Promise<BuildSpec> {
  const { spec } = await db.selectFrom("specs").select("spec").where("id", "=", id).executeTakeFirstOrThrow();
  return JSON.parse(spec);
}

export async function readAttempts(db: Db, id: string): Promise<Task[]> {
  const rows = await db.selectFrom("tasks").selectAll().where("owner", "=", id).where("kind", "=", "build").execute();
  return rows.map(fromTaskRow).sort((a, b) => attemptNumber(a) - attemptNumber(b));
}

export async function listBuilds(db: Db, query: BuildQuery): Promise<{ rows: BuildRow[]; next: string | null }> {
  const { team, state, name, cursor, limit = DEFAULT_PAGE_SIZE } = query;
  let select = db.selectFrom("builds").selectAll();
  if (team !== undefined) select = select.where("team", "=", team);
  if (state !== undefined) select = select.where("state", "=", state);
  if (cursor !== undefined) select = select.where("id", "<", cursor);
  if (name !== undefined) {
    const containing = `%${name.replace(/[!%_]/g, "!$&")}%`;
    select = select.where(sql<boolean>`lower(name) like lower(${containing}) escape '!'`);
  }
  const found = await select
    .orderBy("id", "desc")
    .limit(limit + 1)
    .execute();
  const rows = found.slice(0, limit);
  return { rows, next: found.length > limit ? (rows.at(-1)?.id ?? null) : null };
}

/** A page at a time, so that a long queue neither fills memory with specs nor keeps the lease from being renewed. */
export async function* unfinishedBuilds(db: Db): AsyncGenerator<{ row: BuildRow; spec: BuildSpec }> {
  for (const state of BUILD_STATES.filter((candidate) => !hasEnded(candidate))) {
    for (let after: string | undefined = ""; after !== undefined; await nextTurn()) {
      const page: (BuildRow & { spec: string })[] = await db
        .selectFrom("builds")
        .innerJoin("specs", "specs.id", "builds.id")
        .selectAll("builds")
        .select("specs.spec")
        .where("state", "=", state)
        .where("builds.id", ">", after)
        .orderBy("builds.id")
        .limit(RESTORE_PAGE_SIZE)
        .execute();
      for (const { spec, ...row } of page) yield { row, spec: JSON.parse(spec) };
      after = page[RESTORE_PAGE_SIZE - 1]?.id;
    }
  }
}
