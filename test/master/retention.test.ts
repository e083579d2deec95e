import { readdirSync, statSync, utimesSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Retention } from "../../master/retention/retention.ts";
import { MASTER_DEFAULTS } from "../../protocol/options.ts";
import { bundleOf } from "../support/bundle.ts";
import { eventually, until } from "../support/eventually.ts";
import { writeFiles } from "../support/git-server.ts";
import { startTestMaster } from "../support/master.ts";
import { tempDir } from "../support/temp-dir.ts";

const DAY = 86_400_000;
const [LOG, BUNDLE, UPLOAD, DRAFT] = [
  "logs/aaaa/aaaa-1.log.gz",
  "artifacts/aaaa/aaaa-1.bundle",
  "uploads/web/a.tar.gz",
  "incoming/a",
];

const filesIn = (root) =>
  readdirSync(root, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(root, join(entry.parentPath, entry.name)))
    .sort();

function retain({ running = [], ...changes } = {}) {
  const blobDir = writeFiles(tempDir(), { [LOG]: "", [BUNDLE]: "", [UPLOAD]: "", [DRAFT]: "" });
  const errors = [];
  const retention = new Retention({
    policy: { ...MASTER_DEFAULTS, blobDir, ...changes },
    isRunning: (task) => running.includes(task),
    removeRecords: async () => 0,
    logger: { info: () => undefined, error: (details) => errors.push(details) },
  });
  const after = async (days) => {
    await retention.sweep(Date.now() + days * DAY);
    return filesIn(blobDir);
  };
  return { blobDir, errors, after };
}

test("each kind of file goes at its own age, and empty directories after them", async () => {
  const { after, blobDir, errors } = retain();
  expect(await after(0.9)).toEqual([BUNDLE, DRAFT, LOG, UPLOAD]);
  expect(await after(6.9)).toEqual([BUNDLE, LOG, UPLOAD]);
  expect(await after(29.9)).toEqual([BUNDLE, LOG]);
  expect(await after(89.9)).toEqual([LOG]);
  expect(await after(90.1)).toEqual([]);
  await after(200);
  expect([readdirSync(join(blobDir, "logs")), errors]).toEqual([[], []]);
});

test("archived files keep their age, and go from the archive when they would have gone anyway", async () => {
  const archiveDir = tempDir();
  const { after, blobDir } = retain({ archiveDir });
  const written = statSync(join(blobDir, LOG)).mtimeMs;
  await after(6.9);
  expect(filesIn(archiveDir)).toEqual([]);
  expect([await after(7.1), filesIn(archiveDir)]).toEqual([[], [BUNDLE, LOG]]);
  expect(Math.abs(statSync(join(archiveDir, LOG)).mtimeMs - written)).toBeLessThan(2);
  await after(30.1);
  expect(filesIn(archiveDir)).toEqual([LOG]);
  await after(90.1);
  expect(filesIn(archiveDir)).toEqual([]);
});

test("a running task's log stays until the task has ended", async () => {
  const running = ["aaaa-1"];
  const { after } = retain({ running });
  expect(await after(100)).toContain(LOG);
  running.pop();
  expect(await after(100.1)).toEqual([]);
});

test("an archive that cannot be written loses nothing, and holds up nothing else", async () => {
  const { after, errors } = retain({ archiveDir: join(writeFiles(tempDir(), { file: "" }), "file") });
  expect(await after(8)).toEqual([BUNDLE, LOG]);
  expect(errors).toHaveLength(1);
});

test("a build reads the same from the archive, then loses its files, then its record, and its usage stays", async () => {
  const archiveDir = tempDir();
  const master = await startTestMaster({ archiveDir, defaultTeam: "web" });
  onTestFinished(() => master.stop());
  const { admin } = master;
  const agent = await master.addAgent();
  const { id } = await admin.submit({ run: "true" });
  const task = await agent.launched(id);
  await admin.as(agent.credential).put(`/v1/agent/tasks/${id}-1/artifacts`, bundleOf({ a: "artifact" }));
  task.write("the log\n").end();
  await admin.ended(id);
  const queued = await admin.submit({ run: "true", constraints: { os: "none" } });

  await master.restart({ archiveAfterMs: 1 });
  await until(() => filesIn(join(master.dataDir, "blobs")).length === 0);
  expect(filesIn(archiveDir)).toHaveLength(2);
  expect([await admin.log(id, "offset=4"), await admin.get(`/v1/builds/${id}/artifacts/a`)]).toEqual([
    "log\n",
    "artifact",
  ]);

  for (const file of filesIn(archiveDir)) utimesSync(join(archiveDir, file), 0, 0);
  await master.restart();
  await until(() => filesIn(archiveDir).length === 0);
  expect((await admin.call("GET", `/v1/builds/${id}/log`)).body.code).toBe("log_expired");
  expect((await admin.get(`/v1/builds/${id}/artifacts`)).artifacts).toEqual([]);
  expect((await admin.build(id)).state).toBe("succeeded");

  await master.restart({ keepBuildsMs: 1 });
  await eventually(async () => {
    // Asking brings the meter up to date, which a record waits for.
    await admin.get("/v1/usage");
    expect((await admin.builds()).map((build) => build.id)).toEqual([queued.id]);
  });
  await master.restart();
  const { usage } = await admin.get("/v1/usage");
  expect(usage.reduce((sum, row) => sum + row.succeeded, 0)).toBe(1);
});
