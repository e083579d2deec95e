import { lstat, mkdir, readdir, rename, rm } from "node:fs/promises";
import { join, posix } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import { hasCode, messageOf } from "../../protocol/errors.ts";
import type { TaskDownload } from "../../protocol/task.ts";
import { formatBytes, formatDuration, MiB } from "../../protocol/units.ts";
import { type Contents, contentsOf } from "../archives/formats.ts";
import { BadArchiveError } from "../archives/tar-reader.ts";
import { unpackEntries } from "../archives/unpacking.ts";
import { type Stage, type TaskContext, TaskFailure } from "../task/stage.ts";
import { type FetchRules, fetchBody } from "./fetching.ts";

/** For all of a task's downloads together. What is unpacked counts too. */
export const DOWNLOAD_LIMITS = { bytes: 8192 * MiB, entries: 500_000, timeMs: 30 * 60_000 };
type Limits = typeof DOWNLOAD_LIMITS;

const stagingOf = ({ directory }: TaskContext) => join(directory.root, "downloads");

/** Without the credentials or the query, either of which may be a secret. */
function shown(address: string): string {
  const { origin, pathname } = new URL(address);
  return origin + pathname;
}

function pathOf({ url, path }: TaskDownload): string {
  const name = path ?? posix.basename(percentDecode(new URL(url).pathname));
  if (name === "") throw new Error("it does not end in a file's name, and none was given");
  return name;
}

/** Moves what is in `from` into `to`, replacing what is there. It enters only true directories, never a link. */
async function merge(from: string, to: string): Promise<void> {
  for (const entry of await readdir(from, { withFileTypes: true })) {
    const [source, target] = [join(from, entry.name), join(to, entry.name)];
    const present = await lstat(target).catch((error: unknown) =>
      hasCode(error, "ENOENT") ? undefined : Promise.reject(error),
    );
    if (entry.isDirectory() && present?.isDirectory()) {
      await merge(source, target);
    } else {
      if (present) await rm(target, { recursive: true });
      await rename(source, target);
    }
  }
}

/** Passes on contents until, over all its calls, there has been too much. */
function meter(limits: Limits): (contents: Contents) => Contents {
  let [bytes, entries] = [0, 0];
  return async function* (contents) {
    for await (const piece of contents) {
      if (Buffer.isBuffer(piece)) bytes += piece.length;
      else entries++;
      if (bytes > limits.bytes) throw new Error(`the task's downloads come to more than ${formatBytes(limits.bytes)}`);
      if (entries > limits.entries) throw new Error(`the task's downloads hold more than ${limits.entries} files`);
      yield piece;
    }
  };
}

async function* asFile(download: TaskDownload, rules: FetchRules): Contents {
  yield { type: "File", path: pathOf(download), mode: download.executable ? 0o755 : 0o644 };
  yield* await fetchBody(download.url, rules);
}

/**
 * Fetches a task's URLs into its workspace. Each file, and each archive's contents, is put together in an empty directory
 * and then moved in, so that nothing is written through a link that an earlier archive left.
 */
export class DownloadStage implements Stage {
  readonly #limits: Limits;

  constructor(limits = DOWNLOAD_LIMITS) {
    this.#limits = limits;
  }

  async setUp(task: TaskContext): Promise<void> {
    const { downloads } = task.spec;
    if (downloads.length === 0) return;
    task.enter("checkout");
    const deadline = AbortSignal.timeout(this.#limits.timeMs);
    const signal = AbortSignal.any([task.signal, deadline]);
    const metered = meter(this.#limits);
    for (const download of downloads) {
      task.note(`Fetching ${shown(download.url)}`);
      try {
        await this.#install(task, download, metered, signal);
      } catch (error) {
        task.signal.throwIfAborted();
        const words = `${error instanceof BadArchiveError ? "it " : ""}${messageOf(error).replace(/\.$/, "")}`;
        const why = deadline.aborted ? `the task's downloads took over ${formatDuration(this.#limits.timeMs)}` : words;
        const message = `Could not fetch ${shown(download.url)}: ${why}.`;
        const fault = hasCode(error, "ENOSPC", "EIO", "EROFS") ? "host" : "build";
        throw new TaskFailure({ state: "failed", reason: "checkout_failed", fault, message });
      }
    }
    await this.cleanUp(task);
  }

  async cleanUp(task: TaskContext): Promise<void> {
    if (task.spec.downloads.length > 0) await rm(stagingOf(task), { recursive: true, force: true });
  }

  async #install(
    task: TaskContext,
    download: TaskDownload,
    metered: (contents: Contents) => Contents,
    signal: AbortSignal,
  ) {
    const [fetched, unpacked] = [join(stagingOf(task), "fetched"), join(stagingOf(task), "unpacked")];
    await this.cleanUp(task);
    for (const directory of [fetched, unpacked]) await mkdir(directory, { recursive: true });
    await unpackEntries(metered(asFile(download, { local: download.local, signal })), fetched, signal);
    const contents = download.extract ? contentsOf(join(fetched, pathOf(download)), this.#limits.bytes) : undefined;
    if (contents) await unpackEntries(metered(contents), unpacked, signal);
    for (const directory of [fetched, unpacked]) await merge(directory, task.directory.workspace);
  }
}
