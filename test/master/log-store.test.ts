import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { DiskFile } from "../../master/logs/disk-file.ts";
import { LogClosedError, LogGapError, LogStore } from "../../master/logs/log-store.ts";
import { needs } from "../support/needs.ts";
import { tempDir } from "../support/temp-dir.ts";

const TASK = "01hzzzzzzz-1";
const bytes = (text) => Buffer.from(text, "latin1");
const storeIn = (blobDir = tempDir(), more = {}) => new LogStore({ blobDir, leading: () => true, ...more });
const fileIn = (blobDir, extension = ".log.gz") => join(blobDir, "logs", "01hz", TASK + extension);
const zcat = (blobDir) => execFileSync("gzip", ["-dc", fileIn(blobDir)], { maxBuffer: 2 ** 30 });

async function read(store, range = {}, task = TASK) {
  const pieces = [];
  for await (const piece of store.read(task, { offset: 0, follow: false, ...range })) pieces.push(piece);
  return Buffer.concat(pieces);
}

async function longLog(blobDir) {
  const store = storeIn(blobDir);
  const content = Buffer.from(randomBytes(1_500_000).toString("hex"));
  for (let offset = 0, i = 0; offset < content.length; i++) {
    offset = await store.append(TASK, offset, content.subarray(offset, offset + (i % 20 === 19 ? 600_000 : 700)));
  }
  await store.finish(TASK);
  return content;
}

test("a short log is one file that zcat reads, and an empty log is none", async () => {
  const blobDir = tempDir();
  const store = storeIn(blobDir);
  store.open("01hzzzzzzy-1");
  expect(await store.finish("01hzzzzzzy-1")).toBe(0);
  await store.append(TASK, 0, bytes("one \xe2\x82"));
  await store.append(TASK, 6, bytes("\xac\xff"));
  expect([await store.finish(TASK), await store.finish(TASK)]).toEqual([8, 8]);
  expect(zcat(blobDir)).toEqual(bytes("one \xe2\x82\xac\xff"));
  expect(readdirSync(join(blobDir, "logs", "01hz"))).toEqual([`${TASK}.log.gz`]);
});

test("repeated bytes are dropped, and a gap is refused without harm to its neighbours", async () => {
  const store = storeIn();
  const sent = [
    [0, "abc"],
    [1, "bcde"],
    [9, "x"],
    [0, "a"],
    [5, "f"],
  ];
  const results = await Promise.allSettled(sent.map(([offset, text]) => store.append(TASK, offset, bytes(text))));
  expect(results.map((result) => result.status === "rejected")).toEqual([false, false, true, false, false]);
  expect(results[2].reason).toBeInstanceOf(LogGapError);
  expect(String(await read(store))).toBe("abcdef");
});

test("readers that come before, during and after a task each get all of its log once", async () => {
  const store = storeIn();
  store.open(TASK);
  const readers = [read(store, { follow: true })];
  const ahead = read(store, { follow: true, offset: 52, limit: 7 });
  let whole = "";
  for (let line = 0; line < 40; line++) {
    await store.append(TASK, whole.length, bytes(`line ${line}\n`));
    whole += `line ${line}\n`;
    if (line % 10 === 0) readers.push(read(store, { follow: true }));
  }
  expect(String(await ahead)).toBe(whole.slice(52, 59));
  await Promise.all([store.append(TASK, whole.length, bytes("end")), store.finish(TASK)]);
  readers.push(read(store, { follow: true }));
  for (const reader of readers) expect(String(await reader)).toBe(`${whole}end`);
});

test("a follower ends with an error when it is aborted or the store closes", async () => {
  const store = storeIn();
  await store.append(TASK, 0, bytes("a"));
  const abort = new AbortController();
  const [aborted, closed] = [abort.signal, undefined].map((signal) =>
    store.read(TASK, { offset: 0, follow: true, signal }),
  );
  await Promise.all([aborted.next(), closed.next()]);
  const waits = [expect(aborted.next()).rejects.toThrow("gone"), expect(closed.next()).rejects.toThrow(LogClosedError)];
  abort.abort(new Error("gone"));
  await waits[0];
  await store.close();
  await waits[1];
  await expect(store.append(TASK, 1, bytes("b"))).rejects.toThrow(LogClosedError);
});

test("any range reads the same with a good, a damaged or an archived index", async () => {
  const [blobDir, archiveDir] = [tempDir(), tempDir()];
  const content = await longLog(blobDir);
  const store = storeIn(blobDir, { archiveDir });
  const ranges = fc.asyncProperty(fc.nat(content.length + 10), fc.nat(400_000), async (offset, limit) =>
    (await read(store, { offset, limit })).equals(content.subarray(offset, offset + limit)),
  );
  const check = async () => {
    expect(await store.size(TASK)).toBe(content.length);
    await fc.assert(ranges, { seed: 5, numRuns: 25 });
  };
  expect(zcat(blobDir).equals(content)).toBe(true);
  await check();
  const index = readFileSync(fileIn(blobDir, ".log.index"));
  writeFileSync(fileIn(blobDir, ".log.index"), index.fill(1, 30, 90).subarray(0, -5));
  await check();
  renameSync(join(blobDir, "logs"), join(archiveDir, "logs"));
  await check();
});

test("the tail of a log is read without touching what comes before it", async () => {
  const blobDir = tempDir();
  const content = await longLog(blobDir);
  const stored = readFileSync(fileIn(blobDir));
  writeFileSync(fileIn(blobDir), stored.fill(0, 0, stored.length >> 1));
  expect((await read(storeIn(blobDir), { offset: content.length - 65_536 })).equals(content.subarray(-65_536))).toBe(
    true,
  );
  await expect(read(storeIn(blobDir))).rejects.toThrow("is damaged at byte 0");
});

test("a tail that a crash cut short or left holes in is dropped, wherever the tear is", async () => {
  const blobDir = tempDir();
  const first = storeIn(blobDir);
  await first.append(TASK, 0, bytes("kept\n"));
  const kept = statSync(fileIn(blobDir)).size;
  await first.append(TASK, 5, bytes("torn\n"));
  const whole = readFileSync(fileIn(blobDir));
  for (let tear = kept + 1; tear < whole.length - 4; tear += 3) {
    for (const torn of [whole.subarray(0, tear), Buffer.from(whole).fill(0, tear)]) {
      writeFileSync(fileIn(blobDir), torn);
      const store = storeIn(blobDir);
      store.open(TASK);
      if (tear % 2) await store.append(TASK, 3, bytes("t\nnew\n"));
      await store.finish(TASK);
      expect(String(zcat(blobDir))).toBe(tear % 2 ? "kept\nnew\n" : "kept\n");
    }
  }
});

test("a log in a newer format is refused untouched", async () => {
  const blobDir = tempDir();
  await storeIn(blobDir).append(TASK, 0, bytes("a"));
  const newer = readFileSync(fileIn(blobDir)).fill(2, 16, 17);
  writeFileSync(fileIn(blobDir), newer);
  await expect(storeIn(blobDir).append(TASK, 0, bytes("b"))).rejects.toThrow("needs a newer evenkeel");
  expect(readFileSync(fileIn(blobDir))).toEqual(newer);
});

test("a leader that froze with a write in hand cannot damage what its successor wrote", async () => {
  const blobDir = tempDir();
  let leading = true;
  const old = storeIn(blobDir, { leading: () => leading });
  await old.append(TASK, 0, bytes("first\n"));

  const { write } = DiskFile.prototype;
  const frozen = vi.spyOn(DiskFile.prototype, "write").mockImplementationOnce(async function (...args) {
    leading = false;
    const successor = storeIn(blobDir);
    await successor.append(TASK, 6, bytes("sec"));
    await successor.append(TASK, 9, bytes("ond\nthird\n"));
    return write.apply(this, args);
  });
  onTestFinished(() => frozen.mockRestore());

  await expect(old.append(TASK, 6, bytes("second\n"))).rejects.toThrow(LogClosedError);
  await expect(old.append(TASK, 6, bytes("second\n"))).rejects.toThrow(LogClosedError);
  expect(String(zcat(blobDir))).toBe("first\nsecond\nthird\n");
});

test("two thousand open logs hold no descriptors", async () => {
  const store = storeIn();
  const descriptors = () => readdirSync("/dev/fd").length;
  const before = descriptors();
  const tasks = Array.from({ length: 2000 }, (_, i) => `01hz${String(i).padStart(6, "0")}-1`);
  await Promise.all(tasks.map((task) => store.append(task, 0, bytes(task))));
  expect(descriptors()).toBeLessThan(before + 10);
  expect((await Promise.all(tasks.map((task) => read(store, {}, task)))).map(String)).toEqual(tasks);
});

needs("sandbox")("on a disk that fills up", () => {
  test("an append fails, the log stays whole, and it goes on when there is room", async () => {
    const blobDir = join(tempDir(), "small");
    mkdirSync(blobDir);
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=256k", "tmpfs", blobDir]);
    onTestFinished(() => execFileSync("umount", [blobDir]));
    const store = storeIn(blobDir);
    const content = randomBytes(400_000);
    await store.append(TASK, 0, content.subarray(0, 1000));
    await expect(store.append(TASK, 1000, content.subarray(1000))).rejects.toThrow("ENOSPC");
    expect(await store.size(TASK)).toBe(1000);
    expect(zcat(blobDir)).toEqual(content.subarray(0, 1000));
    execFileSync("mount", ["-o", "remount,size=1m", blobDir]);
    expect(await store.append(TASK, 1000, content.subarray(1000))).toBe(content.length);
    expect(zcat(blobDir).equals(content)).toBe(true);
    expect(existsSync(join(blobDir, "incoming"))).toBe(false);
  });
});
