import { createHash, randomBytes } from "node:crypto";
import { mkdir, open, readFile, realpath, rename } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { Enrolment } from "../protocol/agent-messages.ts";
import { codeOf, messageOf } from "../protocol/errors.ts";
import { SetupError } from "../protocol/options.ts";
import { lockDirectory } from "./host/directory-lock.ts";

const FORMAT = 1;
const IdentityFile = Enrolment.extend({ format: z.literal(FORMAT) });

export interface WorkDirectory {
  /** Absolute and free of links, so that it means the same to the engine. */
  readonly root: string;
  readonly tasks: string;
  readonly identity: Enrolment;
  /** Marks the agent's objects on the engine. It outlasts the directory's contents, and a copy has another. */
  readonly ownerId: string;
  close(): Promise<void>;
}

export async function openWorkDirectory(path: string, name: string): Promise<WorkDirectory> {
  let unlock: (() => Promise<void>) | undefined;
  try {
    await mkdir(join(path, "tasks"), { recursive: true });
    const root = await realpath(path);
    unlock = await lockDirectory(root);
    const identity = await loadIdentity(join(root, "agent.json"), name);
    const ownerId = createHash("sha256").update(root).digest("hex").slice(0, 12);
    return { root, tasks: join(root, "tasks"), identity, ownerId, close: unlock };
  } catch (error) {
    await unlock?.();
    if (error instanceof SetupError) throw error;
    throw new SetupError(`Cannot use ${path} as the work directory: ${messageOf(error)}. Choose one with --work-dir.`);
  }
}

/** An agent under a new name is a new agent, and enrols afresh. */
async function loadIdentity(file: string, name: string): Promise<Enrolment> {
  const stored = await readIdentity(file);
  if (stored?.name === name) return { name, credential: stored.credential };
  const identity = { name, credential: randomBytes(32).toString("base64url") };
  const draft = await open(`${file}.new`, "w", 0o600);
  try {
    await draft.writeFile(`${JSON.stringify({ format: FORMAT, ...identity })}\n`);
    await draft.sync();
  } finally {
    await draft.close();
  }
  await rename(`${file}.new`, file);
  return identity;
}

export async function readIdentity(file: string): Promise<Enrolment | undefined> {
  try {
    const stored: unknown = JSON.parse(await readFile(file, "utf8"));
    if (z.object({ format: z.number().gt(FORMAT) }).safeParse(stored).success) {
      throw new SetupError(`${file} was written by a newer evenkeel. Upgrade, or use another --work-dir.`);
    }
    return IdentityFile.parse(stored);
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    if (!(error instanceof SyntaxError || error instanceof z.ZodError)) throw error;
    throw new SetupError(`${file} is damaged. Delete it, and the agent enrols again with EVENKEEL_JOIN_TOKEN.`);
  }
}
