import { setImmediate as nextTurn } from "node:timers/promises";
import { type Kysely, sql } from "kysely";
import type { BuildSpec } from "../../protocol/build-spec.ts";
import { BUILD_STATES, hasEnded } from "../../protocol/build-state.ts";
import type { BuildQuery } from "../../protocol/builds.ts";
import { Problem } from "../../protocol/problems.ts";
import { ID_PATTERN } from "../ids.ts";
import { DEFAULT_PAGE_SIZE, toPage } from "../store/pages.ts";
import { prepared } from "../store/prepared.ts";
import type { BuildRow, Tables } from "../store/tables.ts";
import { fromTaskRow, type Task } from "../tasks/task.ts";
import { attemptNumber } from "./attempt.ts";
import type { IdRange, NameIndex } from "./name-index.ts";

type Db = Kysely<Tables>;

const RESTORE_PAGE_SIZE = 2000;
/** How many builds a search by name reads before it lets other work have a turn: SQLite runs on the master's thread. */
const SEARCH_STRIDE = 5000;

const buildById = prepared((db) => db.selectFrom("builds").selectAll().where("id", "=", ""));
const specById = prepared((db) => db.selectFrom("specs").select("spec").where("id", "=", ""));
const tasksByOwner = prepared((db) => db.selectFrom("tasks").selectAll().where("owner", "=", ""));

export async function readBuild(db: Db, id: string): Promise<BuildRow | undefined> {
  return ID_PATTERN.test(id) ? (await buildById(db, id))[0] : undefined;
}

export async function readSpec(db: Db, id: string): Promise<BuildSpec> {
  const [row] = await specById(db, id);
  if (!row) throw new Problem("not_found", `The record of build ${id} has aged out.`);
  return JSON.parse(row.spec);
}

export async function readAttempts(db: Db, id: string): Promise<Task[]> {
  const attempts = (await tasksByOwner(db, id)).filter(({ kind }) => kind === "build").map(fromTaskRow);
  return attempts.sort((a, b) => attemptNumber(a) - attemptNumber(b));
}

function newestFirst(db: Db, { team, state, cursor }: BuildQuery) {
  let select = db.selectFrom("builds").orderBy("id", "desc");
  if (team !== undefined) select = select.where("team", "=", team);
  if (state !== undefined) select = select.where("state", "=", state);
  return cursor === undefined ? select : select.where("id", "<", cursor);
}

/** The builds of a range that the query admits, a stride at a time. */
async function* stridesOf(db: Db, query: BuildQuery, { after, last }: IdRange) {
  for (let { cursor } = query; ; ) {
    // SQLite seeks by only one bound on each side, so it is given the tighter.
    const rest =
      last === undefined || (cursor !== undefined && cursor <= last)
        ? newestFirst(db, { ...query, cursor })
        : newestFirst(db, { ...query, cursor: undefined }).where("id", "<=", last);
    const inRange = rest.where("id", ">", after);
    cursor = (await inRange.select("id").limit(1).offset(SEARCH_STRIDE).executeTakeFirst())?.id;
    yield cursor === undefined ? inRange : rest.where("id", ">=", cursor);
    await nextTurn();
    if (cursor === undefined) return;
  }
}

async function searchByName(db: Db, query: BuildQuery, name: string, ranges: readonly IdRange[], count: number) {
  const matches = sql<boolean>`lower(name) like lower(${`%${name.replace(/[!%_]/g, "!$&")}%`}) escape '!'`;
  const found: BuildRow[] = [];
  for (const range of ranges) {
    for await (const stride of stridesOf(db, query, range)) {
      const wanted = stride.where(matches).limit(count - found.length);
      found.push(...(await wanted.selectAll().execute()));
      if (found.length === count) return found;
    }
  }
  return found;
}

export async function listBuilds(
  db: Db,
  query: BuildQuery,
  names?: Pick<NameIndex, "rangesWith">,
): Promise<{ rows: BuildRow[]; next: string | null }> {
  const { name, limit = DEFAULT_PAGE_SIZE } = query;
  const all = newestFirst(db, query).selectAll();
  const found =
    name === undefined
      ? await all.limit(limit + 1).execute()
      : await searchByName(db, query, name, names?.rangesWith(name) ?? [{ after: "" }], limit + 1);
  return toPage(found, limit);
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
