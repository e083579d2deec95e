import { randomUUID } from "node:crypto";
import { link, mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { hasCode } from "../protocol/errors.ts";
import { type MasterOptions, SetupError } from "../protocol/options.ts";
import { syncDirectory, unlessMissing } from "./blobs/durable-files.ts";
import { randomToken } from "./tenants/cipher.ts";

export interface Keys {
  readonly adminToken: string;
  readonly joinToken: string;
  readonly secretKey: string;
}

export const KEY_FILES = {
  adminToken: "admin-token",
  joinToken: "join-token",
  secretKey: "secret-key",
} as const satisfies Record<keyof Keys, string>;

async function read(file: string): Promise<string | undefined> {
  const key = (await unlessMissing(readFile(file, "utf8")))?.trim();
  if (key === "")
    throw new SetupError(`${file} is empty. Put the key back, or delete the file to have a new one made.`);
  return key;
}

/** The file appears whole or not at all, and of several masters that start at once, one makes it. */
async function create(file: string, key: string): Promise<void> {
  const draft = `${file}.${randomUUID()}`;
  try {
    await writeFile(draft, `${key}\n`, { mode: 0o600, flush: true });
    await link(draft, file);
    await syncDirectory(dirname(file));
  } catch (error) {
    if (!hasCode(error, "EEXIST")) throw error;
  } finally {
    await rm(draft, { force: true });
  }
}

async function readOrCreate(file: string, key: string): Promise<string> {
  const known = await read(file);
  if (known !== undefined) return known;
  await create(file, key);
  return readOrCreate(file, key);
}

/**
 * Each key that was not given is read from the data directory, or made there. Masters that share a database must share
 * their keys too, so theirs are kept in the shared blob directory, with a copy in each data directory.
 */
export async function loadKeys(options: MasterOptions, blobDir: string): Promise<Keys> {
  async function load(name: keyof Keys, kind: string): Promise<string> {
    const given = options[name];
    if (given !== undefined) return given;
    const local = join(options.dataDir, KEY_FILES[name]);
    const own = await readOrCreate(local, randomToken(kind));
    if (options.database === undefined) return own;
    await mkdir(join(blobDir, "keys"), { recursive: true, mode: 0o700 });
    const shared = await readOrCreate(join(blobDir, "keys", KEY_FILES[name]), own);
    if (shared !== own) {
      // Set aside rather than overwritten: it may be the only key to the secrets of another farm.
      await rename(local, `${local}.${Date.now()}.old`);
      await create(local, shared);
    }
    return shared;
  }

  return {
    adminToken: await load("adminToken", "admin"),
    joinToken: await load("joinToken", "join"),
    secretKey: await load("secretKey", "key"),
  };
}
