import { EventEmitter } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { sql } from "kysely";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { listBuilds, unfinishedBuilds } from "../../master/builds/build-queries.ts";
import { NameIndex } from "../../master/builds/name-index.ts";
import { Ids, loadIds } from "../../master/ids.ts";
import { beginTerm } from "../../master/store/database.ts";
import { openPostgres } from "../../master/store/postgres.ts";
import { openSqlite } from "../../master/store/sqlite.ts";
import { Store } from "../../master/store/store.ts";
import { SetupError } from "../../protocol/options.ts";
import { layCable } from "../support/cable.ts";
import { eventually } from "../support/eventually.ts";
import { needs } from "../support/needs.ts";
import { query, startPooler, startPostgres } from "../support/postgres.ts";
import { tempDir } from "../support/temp-dir.ts";

const label = (name, spec = "{}") => ({ name, spec });
const secret = (team, key) => ({ team, kind: "variable", key, username: null, sealed: "x", updatedAt: 1 });

const buildRow = (id, more = {}) => ({
  ...{ id, team: "web", name: "build", state: "queued", reason: null, message: null, exitCode: null, agent: null },
  ...{ attempt: 1, resources: "{}", priority: 0, commit: null, retryOf: null, cancelRequested: 0, retriesUsed: 0 },
  ...{ excused: 0, avoid: "[]", submittedAt: Date.now(), queuedAt: Date.now(), startedAt: null, finishedAt: null },
  ...more,
});

/** `place` makes an empty database, and gives a way to open it. */
function storeContract(place) {
  let open;
  let database;
  let lease;
  let store;

  async function lead() {
    database = await open();
    lease = await eventually(async () => (await database.campaign("http://one")).lease ?? false);
    store = new Store(database.db, lease);
  }

  async function close() {
    if (!database) return;
    store.end(new Error("the test is over"));
    await lease.release();
    await database.close();
    database = undefined;
  }

  const labels = async () =>
    (await store.db.selectFrom("labels").select("name").orderBy("name").execute()).map((l) => l.name);

  beforeEach(async () => {
    open = await place();
    await lead();
  });
  afterEach(close);

  test("rows come back exactly as they were put, in the next term too", async () => {
    const row = buildRow("0000000001", { name: `'; drop table builds; -- é😀 "\\`, exitCode: -1, finishedAt: 2 ** 52 });
    const role = { name: "eng/web", weight: 0.1, limit: "null" };
    store.put("builds", row);
    store.put("roles", role);
    await store.durable();
    const { term } = store;
    await close();
    await lead();
    expect(store.term).toBe(term + 1);
    expect(await store.db.selectFrom("builds").selectAll().execute()).toEqual([row]);
    expect(await store.db.selectFrom("roles").selectAll().execute()).toEqual([role]);
  });

  test("the last change to a row wins, whether or not the changes share a commit", async () => {
    for (const name of ["a", "b", "c"]) store.put("labels", label(name));
    store.remove("labels", { name: "a" });
    await store.durable();
    store.remove("labels", { name: "b" });
    store.put("labels", label("b", "again"));
    store.remove("labels", { name: "c" });
    await store.durable();
    expect(await store.db.selectFrom("labels").selectAll().execute()).toEqual([label("b", "again")]);
  });

  test("a removal by a key of several columns takes only its own row", async () => {
    for (const row of [secret("a", "X"), secret("a", "Y"), secret("b", "X"), secret("b", "Y")])
      store.put("secrets", row);
    await store.durable();
    for (const row of [secret("a", "X"), secret("b", "Y")]) store.remove("secrets", row);
    await store.durable();
    const left = await store.db.selectFrom("secrets").selectAll().orderBy("team").execute();
    expect(left).toEqual([secret("a", "Y"), secret("b", "X")]);
  });

  test("thousands of changes in one turn share one commit, and can be paged through", async () => {
    const ids = new Ids([]);
    const made = Array.from({ length: 5321 }, () => ids.next());
    for (const [i, id] of made.entries()) {
      store.put("builds", buildRow(id, { name: [0, 319, 320, 321, 5320].includes(i) ? "rare" : "build" }));
      store.put("specs", { id, spec: "{}", idempotencyKey: null, requestHash: null });
    }
    await store.durable();
    // PostgreSQL's lease is renewed by an empty commit each second.
    expect((await store.db.selectFrom("leader").select("beat").executeTakeFirst()).beat).toBeLessThan(20);
    const restored = [];
    for await (const { row } of unfinishedBuilds(store.db)) restored.push(row.id);
    expect(restored).toEqual(made);
    const page = await listBuilds(store.db, { limit: 2, cursor: made[100], name: "BUILD", team: "web" });
    expect(page).toMatchObject({ rows: [{ id: made[99] }, { id: made[98] }], next: made[98] });
    const { rows } = await listBuilds(store.db, { name: "rare" });
    expect(rows.map(({ id }) => made.indexOf(id))).toEqual([5320, 321, 320, 319, 0]);
  });

  test("a search that skips by the index of names finds just what reading every build would", async () => {
    const ids = new Ids([]);
    const rare = { 0: "Needle", 19: "a needle", 20: "needles", 41: "need, idle", 99: "Ünï 5%", 130: "needle" };
    const rows = Array.from({ length: 135 }, (_, i) =>
      buildRow(ids.next(), { name: rare[i] ?? `job ${i % 7}`, team: i % 3 ? "web" : "api" }),
    );
    const names = new NameIndex({ store, events: new EventEmitter(), log: console }, 20);
    for (const row of rows) store.put("builds", row);
    await names.catchUp();
    expect(names.rangesWith("needles")).toEqual([{ after: rows[119].id }, { after: rows[19].id, last: rows[39].id }]);
    expect(names.rangesWith("job")).toEqual([{ after: "" }]);

    const queries = fc.record({
      name: fc.constantFrom("NEEDLE", "needles", "ne", "l", "dle", "nï 5%", "Ü", "job 3", "absent"),
      team: fc.constantFrom(undefined, "web"),
      cursor: fc.constantFrom(undefined, ...[0, 19, 20, 21, 39, 40, 119, 120, 131].map((i) => rows[i].id)),
      limit: fc.constantFrom(1, 2, 100),
    });
    const agrees = async (query) => {
      expect(await listBuilds(store.db, query, names)).toEqual(await listBuilds(store.db, query));
    };
    await fc.assert(fc.asyncProperty(queries, agrees), { seed: 1, numRuns: 150 });
    const found = await listBuilds(store.db, { name: "needle" }, names);
    expect(found.rows.map(({ id }) => id)).toEqual([130, 20, 19, 0].map((i) => rows[i].id));
  });

  test("a commit that fails stores none of its changes, acknowledges none, and ends the term", async () => {
    let told = false;
    store.put("labels", label("good"));
    store.put("roles", { name: "bad", weight: null, limit: "null" });
    store.whenDurable(() => (told = true));
    await expect(store.durable()).rejects.toMatchObject({ code: "unavailable" });
    expect([told, store.leading, await labels()]).toEqual([false, false, []]);
    store.put("labels", label("later"));
    await expect(store.durable()).rejects.toMatchObject({ code: "unavailable" });
  });

  test("once a later term has begun, an earlier one can write nothing", async () => {
    await beginTerm(database.db, "http://two");
    store.put("labels", label("stale"));
    await expect(store.durable()).rejects.toThrow("another master has begun a later term");
    expect(await labels()).toEqual([]);
  });

  test("a database from a newer release is refused", async () => {
    await sql`insert into evenkeel_migrations values ('999-future', '2030-01-01')`.execute(database.db);
    await close();
    const campaign = async () => {
      const newer = await open();
      await newer.campaign("http://two").finally(() => newer.close());
    };
    await expect(campaign()).rejects.toThrow(/newer evenkeel.*999-future/);
  });
}

describe("the store on SQLite", () => {
  describe("contract", () =>
    storeContract(() => {
      const directory = tempDir();
      return () => openSqlite(directory);
    }));

  test("a newer database keeps every byte", async () => {
    const directory = tempDir();
    const database = await openSqlite(directory);
    await sql`insert into evenkeel_migrations values ('999-future', '2030-01-01')`.execute(database.db);
    await sql`pragma wal_checkpoint(truncate)`.execute(database.db);
    await database.close();
    const before = readFileSync(join(directory, "evenkeel.db"));
    await expect(openSqlite(directory)).rejects.toThrow("left untouched");
    expect(readFileSync(join(directory, "evenkeel.db")).equals(before)).toBe(true);
  });
});

needs("postgres")("the store on PostgreSQL", () => {
  let postgres;
  beforeAll(async () => {
    postgres = await startPostgres();
  });
  afterAll(() => postgres.stop());

  describe("contract", () =>
    storeContract(async () => {
      const url = await postgres.createDatabase();
      return () => openPostgres(url);
    }));

  test("of five masters that start at once on an empty database, one wins", async () => {
    const url = await postgres.createDatabase();
    const databases = Array.from({ length: 5 }, () => openPostgres(url));
    const campaigns = await Promise.all(databases.map((database, i) => database.campaign(`http://${i}`)));
    const winner = campaigns.findIndex(({ won }) => won);
    expect(campaigns.filter(({ won }) => won)).toHaveLength(1);
    expect(await databases[(winner + 1) % 5].campaign("http://x")).toEqual({
      won: false,
      leaderUrl: `http://${winner}`,
    });
    expect(await query(url, "select term from leader")).toEqual([{ term: "1" }]);
    await campaigns[winner].lease.release();
    await Promise.all(databases.map((database) => database.close()));
  });

  function open(url, readSilenceMs = undefined) {
    const database = openPostgres(url, readSilenceMs);
    onTestFinished(() => database.close());
    return database;
  }

  async function lead(url, readSilenceMs = undefined) {
    const database = open(url, readSilenceMs);
    const { lease } = await database.campaign("http://one");
    const store = new Store(database.db, lease);
    onTestFinished(() => {
      store.end(new Error("the test is over"));
      return lease.release();
    });
    return store;
  }

  const alter = (url, setting) =>
    query(new URL("/postgres", url).href, `alter database ${new URL(url).pathname.slice(1)} ${setting}`);

  test("farms in two schemas of one database each have their own tables and leader", async () => {
    const url = await postgres.createDatabase();
    await query(url, "create schema staging");
    const staging = `${url}?options=-c%20search_path%3Dstaging`;
    const [one, two] = [await lead(url), await lead(staging)];
    two.put("labels", label("only-here"));
    await two.durable();
    expect(await one.db.selectFrom("labels").selectAll().execute()).toEqual([]);
    expect(await query(url, "select name from staging.labels")).toEqual([{ name: "only-here" }]);
    expect(await open(staging).campaign("http://two")).toEqual({ won: false, leaderUrl: "http://one" });
  });

  test("an encoding that cannot hold all text is refused before any table is made", async () => {
    const url = await postgres.createDatabase("encoding 'LATIN1' locale 'C' template template0");
    await expect(open(url).campaign("http://one")).rejects.toThrow(/encoding is LATIN1.*ENCODING 'UTF8'/);
    expect(await query(url, "select from pg_tables where schemaname = 'public'")).toEqual([]);
  });

  test("ids keep their order in a database that sorts as Danish does", async () => {
    const store = await lead(await postgres.createDatabase("locale_provider icu icu_locale 'da' template template0"));
    const made = ["zzzzzzzzaa", "zzzzzzzzab", "zzzzzzzzb0"];
    for (const id of made) store.put("builds", buildRow(id));
    await store.durable();
    expect((await listBuilds(store.db, {})).rows.map(({ id }) => id)).toEqual(made.toReversed());
    expect((await loadIds(store.db)).next()).toBe("zzzzzzzzb1");
  });

  test("the server's own timeouts cut short neither a commit nor a read", async () => {
    const url = await postgres.createDatabase();
    await alter(url, "set statement_timeout = 200");
    await alter(url, "set idle_session_timeout = '1h'");
    const database = open(url);
    const { lease } = await database.campaign("http://one");
    onTestFinished(() => lease.release());
    const slow = [database.db, lease.writer].map((db) => sql`select pg_sleep(0.4)`.execute(db));
    await expect(Promise.all(slow)).resolves.toHaveLength(2);
    expect((await sql`show idle_session_timeout`.execute(lease.writer)).rows).toEqual([{ idle_session_timeout: "0" }]);
  });

  needs("pooler")("behind a pooler", () => {
    async function through(mode) {
      const pooler = await startPooler(await postgres.createDatabase(), mode);
      onTestFinished(pooler.stop);
      return pooler.url;
    }

    test("in session mode, one master leads", async () => {
      const url = await through("session");
      await lead(url);
      expect(await open(url).campaign("http://two")).toEqual({ won: false, leaderUrl: "http://one" });
    });

    test("in transaction mode, a master refuses to start", async () => {
      await expect(open(await through("transaction")).campaign("http://one")).rejects.toThrow("to session mode");
    });
  });

  test("a standby that may not end a silent leader's session says so, and takes over when it can", async () => {
    const url = await postgres.createDatabase();
    const { lease } = await open(url).campaign("http://silent");
    await query(url, "create role other login; grant all on schema public to other");
    await query(url, "grant all on all tables in schema public to other");
    const standby = open(url.replace("farm@", "other@"));
    const error = await eventually(() =>
      standby.campaign("http://next").then(
        () => false,
        (thrown) => thrown,
      ),
    );
    expect(error.message).toContain("only its own database user");
    expect(error).not.toBeInstanceOf(SetupError);
    await lease.release();
    await (await eventually(async () => (await standby.campaign("http://next")).lease ?? false)).release();
  });

  test("a read-only server is named as the cause, and waited for", async () => {
    const url = await postgres.createDatabase();
    await alter(url, "set default_transaction_read_only = on");
    const database = open(url);
    await expect(database.campaign("http://one")).rejects.toThrow("PostgreSQL is read-only");
    await alter(url, "reset default_transaction_read_only");
    const { won, lease } = await database.campaign("http://one");
    expect(won).toBe(true);
    await lease.release();
  });

  test("a read from a server that has vanished fails instead of hanging", async () => {
    const cable = await layCable(postgres.port);
    onTestFinished(() => cable.remove());
    const url = (await postgres.createDatabase()).replace(`:${postgres.port}/`, `:${cable.port}/`);
    const { db } = open(url, 2000);
    await eventually(() => sql`select 1`.execute(db));
    cable.cut();
    await expect(sql`select 1`.execute(db)).rejects.toThrow("Connection terminated unexpectedly");
  });

  test("a standby stops naming a silent leader well before it takes over", async () => {
    const url = await postgres.createDatabase();
    const [leader, standby] = [openPostgres(url), openPostgres(url)];
    const { lease } = await leader.campaign("http://silent");
    expect((await standby.campaign("http://next")).leaderUrl).toBe("http://silent");
    await eventually(async () => (await standby.campaign("http://next")).leaderUrl === undefined);
    await expect(sql`select 1`.execute(lease.writer)).resolves.toBeDefined();
    await lease.release();
    await Promise.all([leader.close(), standby.close()]);
  });

  test("a database that does not exist is a mistake to report, not an outage to wait out", async () => {
    const database = openPostgres(`postgres://farm@127.0.0.1:${postgres.port}/typo`);
    await expect(database.campaign("http://one")).rejects.toThrow('database "typo" does not exist. Check --database');
    await database.close();
  });
});
