import { execFile } from "node:child_process";
import { lstat, readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import ignore, { type Ignore } from "ignore";
import { UNPACKED_LIMITS } from "../../protocol/artifacts.ts";
import { codeOf } from "../../protocol/errors.ts";
import { decodeText } from "../../protocol/text-encoding.ts";
import { formatBytes } from "../../protocol/units.ts";
import { Failure } from "../failure.ts";

/** The second is where `evenkeel dev` keeps its tokens. */
const NEVER_SENT = new Set([".git", ".evenkeel"]);

export interface UploadedFile {
  /** Relative to the directory, with forward slashes. */
  readonly path: string;
  readonly size: number;
}

/** The rules of one .gitignore, which apply below `base`. */
interface Rules {
  readonly base: string;
  readonly patterns: Ignore;
}

/** The files and links in a directory that git does not or would not ignore. */
export async function listUploadedFiles(directory: string, signal?: AbortSignal): Promise<UploadedFile[]> {
  const files: UploadedFile[] = [];
  let bytes = 0;
  for await (const file of filesIn(directory, "")) {
    signal?.throwIfAborted();
    bytes += file.size;
    if (files.push(file) <= UNPACKED_LIMITS.entries && bytes <= UNPACKED_LIMITS.bytes) continue;
    const limits = `${UNPACKED_LIMITS.entries} files or ${formatBytes(UNPACKED_LIMITS.bytes)}`;
    throw new Failure("invalid", `${directory} holds more than ${limits}, the limit. Leave some out with .gitignore.`);
  }
  return files;
}

async function* filesIn(root: string, base: string): AsyncGenerator<UploadedFile> {
  for await (const name of (await askGit(join(root, base))) ?? walk(join(root, base), "", [])) {
    const path = base + name.replace(/\/$/, "");
    if (path.split("/").some((part) => NEVER_SENT.has(part))) continue;
    const found = await lstat(join(root, path)).catch((error: unknown) => {
      if (path.includes("\uFFFD"))
        throw new Failure("invalid", `the name of ${path} is not UTF-8. Rename or ignore it.`);
      // Git still lists a file that has been deleted.
      if (codeOf(error) !== "ENOENT" && codeOf(error) !== "ENOTDIR") throw error;
    });
    if (found?.isFile() || found?.isSymbolicLink()) yield { path, size: found.size };
    // Git gives a submodule, or any repository inside another, as one entry.
    else if (found?.isDirectory() && (await readdir(join(root, path))).includes(".git"))
      yield* filesIn(root, `${path}/`);
  }
}

/** Only git knows the rules that are kept elsewhere, and the ignored files that were added all the same. */
async function askGit(directory: string): Promise<Set<string> | undefined> {
  try {
    const listing = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
    const { stdout } = await promisify(execFile)("git", listing, { cwd: directory, maxBuffer: 2 ** 28 });
    const names = new Set(stdout.split("\0").filter((name) => name !== "" && name !== "./"));
    // It lists nothing in a directory that is itself ignored.
    return names.size > 0 ? names : undefined;
  } catch {
    // There is no git, or this is no repository.
    return undefined;
  }
}

async function* walk(root: string, base: string, inherited: readonly Rules[]): AsyncGenerator<string> {
  const entries = await readdir(join(root, base), { withFileTypes: true });
  const hasRules = entries.some((entry) => entry.name === ".gitignore" && entry.isFile());
  const rules = hasRules
    ? [{ base, patterns: await readRules(join(root, base, ".gitignore")) }, ...inherited]
    : inherited;
  for (const entry of entries) {
    const path = base + entry.name + (entry.isDirectory() ? "/" : "");
    if (NEVER_SENT.has(entry.name) || isIgnored(path, rules)) continue;
    if (entry.isDirectory()) yield* walk(root, path, rules);
    else yield path;
  }
}

async function readRules(file: string): Promise<Ignore> {
  const bytes = await readFile(file);
  const decoded = decodeText(bytes);
  return ignore({ ignoreCase: false, allowRelativePaths: true }).add(decoded.ok ? decoded.text : bytes.toString());
}

/** The nearest file that has anything to say decides. */
function isIgnored(path: string, rules: readonly Rules[]): boolean {
  for (const { base, patterns } of rules) {
    const { ignored, unignored } = patterns.test(path.slice(base.length));
    if (ignored || unignored) return ignored;
  }
  return false;
}
