import { stat, statfs } from "node:fs/promises";

export interface Disk {
  readonly device: number;
  readonly freeBytesPercent: number;
  readonly freeInodesPercent: number;
}

export async function measureDisk(path: string): Promise<Disk> {
  const [{ dev }, { bavail, blocks, ffree, files }] = await Promise.all([stat(path), statfs(path)]);
  // A file system that makes inodes as it needs them, such as btrfs, reports a total of 0.
  const percent = (free: number, total: number) => (total === 0 ? 100 : (100 * free) / total);
  return { device: dev, freeBytesPercent: percent(bavail, blocks), freeInodesPercent: percent(ffree, files) };
}

/** In words, what the disk has less than `percent` of. */
export function shortage(disk: Disk, percent: number): string | undefined {
  const free = { space: disk.freeBytesPercent, inodes: disk.freeInodesPercent };
  const short = Object.entries(free).filter(([, left]) => left < percent);
  return short.map(([what, left]) => `${Math.floor(left * 10) / 10}% of its ${what}`).join(" and ") || undefined;
}
