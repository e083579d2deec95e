import { randomUUID } from "node:crypto";
import { mkdir, readdir, readFile, stat, utimes, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Logger } from "pino";
import { z } from "zod";
import { runProgram } from "../host/program.ts";
import { removeTree } from "../host/tree-removal.ts";
import type { Evictable, Stock } from "../housekeeping/evictable.ts";

const Manifest = z.object({ format: z.literal(1), key: z.string(), storedAt: z.number() });
const MANIFEST_FILE = "manifest.json";

interface Item {
  readonly key: string;
  readonly directory: string;
  readonly storedAt: number;
  lastUsedAt: number;
  users: number;
}

const contentOf = (directory: string) => join(directory, "content");

/**
 * Directories kept by key between builds. Each version of a key has a directory of its own, which is removed when it
 * has been replaced and its last user has gone. One without a manifest was never finished, and is removed at the start.
 */
export class Shelf implements Stock {
  readonly #root: string;
  readonly #items = new Map<string, Item>();
  readonly #sealing = new Set<Promise<void>>();
  readonly #logger: Pick<Logger, "warn">;

  private constructor(root: string, logger: Pick<Logger, "warn">) {
    this.#root = root;
    this.#logger = logger;
  }

  static async open(root: string, logger: Pick<Logger, "warn">): Promise<Shelf> {
    const shelf = new Shelf(root, logger);
    await mkdir(root, { recursive: true, mode: 0o700 });
    const items: Item[] = [];
    for (const name of await readdir(root)) {
      const item = await readItem(join(root, name));
      if (item) items.push(item);
      // A copy that the last agent started may still be writing to it.
      else await removeTree(join(root, name)).catch((error) => logger.warn({ err: error }, `could not remove ${name}`));
    }
    for (const item of items.sort((a, b) => a.storedAt - b.storedAt)) await shelf.#place(item);
    return shelf;
  }

  /** The most recently used first. */
  keys(): string[] {
    return [...this.#items.values()].sort((a, b) => b.lastUsedAt - a.lastUsedAt).map(({ key }) => key);
  }

  /** The directory stays until `job` is done. Gives nothing, without calling it, if there is no such key. */
  async use<T>(key: string, job: (content: string) => Promise<T>): Promise<T | undefined> {
    const item = this.#items.get(key);
    return item && this.#holding(item, () => job(contentOf(item.directory)));
  }

  /** Has `fill` make a directory at the path it is given, and then puts that in place of what the key held. */
  async put<T>(key: string, fill: (content: string) => Promise<T>): Promise<T> {
    const directory = join(this.#root, randomUUID());
    await mkdir(directory, { recursive: true, mode: 0o700 });
    const result = await fill(contentOf(directory)).catch(async (error) => {
      await removeTree(directory);
      throw error;
    });
    const item = { key, directory, storedAt: Date.now(), lastUsedAt: Date.now(), users: 0 };
    // Flushing a busy disk takes long, and no build need wait for it.
    const sealing = this.#holding(item, () => seal(item))
      .catch((error) => this.#logger.warn({ err: error, key }, "could not keep a directory for the next start"))
      .finally(() => this.#sealing.delete(sealing));
    this.#sealing.add(sealing);
    await this.#place(item);
    return result;
  }

  /** Resolves once all that has been put will outlast the agent. */
  async settled(): Promise<void> {
    await Promise.all(this.#sealing);
  }

  async list(): Promise<Evictable[]> {
    return [...this.#items.values()].map((item) => ({
      description: item.key.replace(":", " "),
      path: this.#root,
      lastUsedAt: item.lastUsedAt,
      evict: async () => {
        if (item.users > 0 || this.#items.get(item.key) !== item) return false;
        this.#items.delete(item.key);
        await this.#removeIfDone(item);
        return true;
      },
    }));
  }

  async #place(item: Item): Promise<void> {
    const replaced = this.#items.get(item.key);
    this.#items.set(item.key, item);
    if (replaced) await this.#removeIfDone(replaced);
  }

  async #holding<T>(item: Item, job: () => Promise<T>): Promise<T> {
    item.users++;
    item.lastUsedAt = Date.now();
    try {
      await utimes(item.directory, new Date(), new Date());
      return await job();
    } finally {
      item.users--;
      await this.#removeIfDone(item);
    }
  }

  async #removeIfDone(item: Item): Promise<void> {
    if (item.users > 0 || this.#items.get(item.key) === item) return;
    // The manifest goes first, so that what a crash leaves of the rest is not taken for the whole.
    await removeTree(join(item.directory, MANIFEST_FILE));
    await removeTree(item.directory);
  }
}

/** Only what has reached the disk gets a manifest, so that a power cut cannot leave one beside half-written content. */
async function seal({ directory, key, storedAt }: Item): Promise<void> {
  await runProgram("sync", process.platform === "linux" ? ["-f", directory] : []);
  await writeFile(join(directory, MANIFEST_FILE), JSON.stringify({ format: 1, key, storedAt }));
}

async function readItem(directory: string): Promise<Item | undefined> {
  try {
    const { key, storedAt } = Manifest.parse(JSON.parse(await readFile(join(directory, MANIFEST_FILE), "utf8")));
    return { key, storedAt, directory, lastUsedAt: (await stat(directory)).mtimeMs, users: 0 };
  } catch {
    // Unfinished, damaged or from a newer agent. All that a shelf holds can be made again.
    return undefined;
  }
}
