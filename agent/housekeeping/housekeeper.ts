import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { measureDisk, shortage } from "../host/disk.ts";
import type { Stock } from "./evictable.ts";

const INTERVAL_MS = 2000;
/** Eviction goes on past the threshold by this factor, or else the very next build would set it off again. */
const HEADROOM = 1.5;

export interface HousekeeperOptions {
  /** A path on each disk that builds fill. */
  disks(): readonly string[];
  readonly stocks: readonly Stock[];
  readonly minFreePercent: number;
  readonly logger: Logger;
  /** Called when `problem` has changed or something was evicted. */
  onChange(): void;
}

/** Keeps the host's disks from filling, by evicting what was least recently used. */
export class Housekeeper {
  /** Why the host should take no new work. */
  problem: string | undefined;

  constructor(private readonly options: HousekeeperOptions) {}

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      // Rejects only when the signal ends the loop.
      await sleep(INTERVAL_MS, undefined, { signal }).catch(() => undefined);
      if (!signal.aborted) await this.sweep();
    }
  }

  async sweep(): Promise<void> {
    const problems: string[] = [];
    for (const path of this.options.disks()) {
      const problem = await this.tend(path).catch((error) => `the disk of ${path} cannot be examined: ${error}`);
      if (problem) problems.push(problem);
    }
    const [problem] = problems;
    if (problem === this.problem) return;
    this.problem = problem;
    if (problem) this.options.logger.warn(`taking no new work: ${problem}`);
    else this.options.logger.info("the disks have room again");
    this.options.onChange();
  }

  private async tend(path: string): Promise<string | undefined> {
    const { minFreePercent, logger } = this.options;
    let disk = await measureDisk(path);
    if (!shortage(disk, minFreePercent)) return undefined;

    for (const item of await this.leastRecentlyUsed()) {
      try {
        if ((await measureDisk(item.path)).device !== disk.device || !(await item.evict())) continue;
      } catch (error) {
        logger.warn({ err: error }, `could not evict ${item.description}`);
        continue;
      }
      logger.info(`evicted ${item.description}`);
      this.options.onChange();
      disk = await measureDisk(path);
      if (!shortage(disk, minFreePercent * HEADROOM)) break;
    }
    const short = shortage(disk, minFreePercent);
    return short && `the disk of ${path} has only ${short} free, under ${minFreePercent}%, and nothing left to evict`;
  }

  /** A stock that cannot be listed, such as the images of an engine that is down, does not hold up the others. */
  private async leastRecentlyUsed() {
    const lists = this.options.stocks.map((stock) =>
      stock.list().catch((error) => {
        this.options.logger.warn({ err: error }, "could not list what there is to evict");
        return [];
      }),
    );
    return (await Promise.all(lists)).flat().sort((a, b) => a.lastUsedAt - b.lastUsedAt);
  }
}
