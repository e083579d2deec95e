import { execFileSync } from "node:child_process";
import { constants, existsSync, readFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { DiskFile } from "../../master/logs/disk-file.ts";
import { until } from "../support/eventually.ts";
import { tempDir } from "../support/temp-dir.ts";

const CREATE = constants.O_WRONLY | constants.O_CREAT;

test("a call that fails keeps its code, and spoils no other in its batch", async () => {
  const directory = tempDir();
  const [missing, made] = await Promise.allSettled([
    DiskFile.open(join(directory, "no", "file"), CREATE),
    DiskFile.open(join(directory, "file"), CREATE),
  ]);
  expect(missing.reason).toMatchObject({ code: "ENOENT", message: expect.stringContaining(directory) });
  expect(await made.value.write(Buffer.from("..abcd.."), 2, 4, 0)).toEqual({ bytesWritten: 4 });
  await made.value.truncate(3);
  await made.value.close();
  expect(readFileSync(join(directory, "file"), "utf8")).toBe("abc");
});

test("once the disk has been slow, the calls of a batch wait side by side", async () => {
  const directory = tempDir();
  const [begun, slow, second, third] = ["begun", "slow", "second", "third"].map((name) => join(directory, name));
  // Opening one end of a named pipe waits for the other.
  execFileSync("mkfifo", [slow, second, third]);
  const earlier = await DiskFile.open(join(directory, "file"), CREATE);
  const opening = [begun, slow, second, third].map((path) => DiskFile.open(path, CREATE));
  const writing = earlier.write(Buffer.from("..late"), 2, 4, 0);
  await until(() => existsSync(begun));
  await sleep(30);
  const readers = [await open(slow), await open(third), await open(second)];
  expect(await writing).toEqual({ bytesWritten: 4 });
  for (const file of [earlier, ...readers, ...(await Promise.all(opening))]) await file.close();
  expect(readFileSync(join(directory, "file"), "utf8")).toBe("late");
});
