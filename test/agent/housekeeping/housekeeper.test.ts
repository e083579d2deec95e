import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { Housekeeper } from "../../../agent/housekeeping/housekeeper.ts";
import { needs } from "../../support/needs.ts";
import { tempDir } from "../../support/temp-dir.ts";

/** A real disk of 1,000 pages and 100 inodes, kept 20% free. */
function smallDisk(stocks) {
  const disk = tempDir();
  execFileSync("mount", ["-t", "tmpfs", "-o", "nr_blocks=1000,nr_inodes=100", "tmpfs", disk]);
  onTestFinished(() => void execFileSync("umount", [disk]));
  const options = { disks: () => [disk], stocks, minFreePercent: 20, logger: pino({ level: "silent" }), onChange() {} };
  return { disk, housekeeper: new Housekeeper(options) };
}

function item(folder, name, lastUsedAt, { pages = 0, files = 0, inUse = false }) {
  const path = join(folder, name);
  mkdirSync(path);
  writeFileSync(join(path, "data"), Buffer.alloc(pages * 4096, 1));
  for (let i = 0; i < files; i++) writeFileSync(join(path, `${i}`), "");
  const evict = async () => {
    if (!inUse) rmSync(path, { recursive: true });
    return !inUse;
  };
  return { description: name, path: folder, lastUsedAt, evict };
}

needs("sandbox")("housekeeping", () => {
  test.each([
    ["bytes", { pages: 180 }],
    ["inodes", { files: 16 }],
  ])("short of %s, frees the least recently used of all stocks and no more", async (_, size) => {
    const [images, caches, elsewhere] = [[], [], tempDir()];
    const broken = { list: () => Promise.reject(new Error("the engine is down")) };
    const { disk, housekeeper } = smallDisk([broken, { list: async () => images }, { list: async () => caches }]);
    images.push(item(disk, "newest", 9, size), item(disk, "old", 3, size), item(elsewhere, "other-disk", 0, size));
    caches.push(
      item(disk, "new", 5, size),
      item(disk, "older", 2, size),
      item(disk, "busy", 1, { ...size, inUse: true }),
    );

    await housekeeper.sweep();
    expect(readdirSync(disk).sort()).toEqual(["busy", "new", "newest"]);
    expect(readdirSync(elsewhere)).toEqual(["other-disk"]);
    expect(housekeeper.problem).toBeUndefined();
  });

  test.each([
    ["space", { pages: 900 }],
    ["inodes", { files: 90 }],
  ])("says that %s ran out when eviction is not enough, until there is room again", async (what, size) => {
    const { disk, housekeeper } = smallDisk([]);
    const filler = item(disk, "filler", 0, size);
    await housekeeper.sweep();
    expect(housekeeper.problem).toMatch(new RegExp(`${disk} has only [\\d.]+% of its ${what} free`));
    await filler.evict();
    await housekeeper.sweep();
    expect(housekeeper.problem).toBeUndefined();
  });
});
