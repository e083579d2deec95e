import { mkdirSync, rmdirSync, statSync, unlinkSync, writeFileSync } from "node:fs";
import { unlink } from "node:fs/promises";
import { join } from "node:path";
import { removeTree } from "../host/tree-removal.ts";

/** A file up to this size is removed in less time than a trip to the thread pool takes. */
const SMALL_BYTES = 65_536;

/** Where one task's files are. Only the agent may enter `root`; a container is given single entries of it. */
export class TaskDirectory {
  readonly root: string;
  readonly journal: string;
  readonly script: string;
  readonly output: string;
  readonly progress: string;
  readonly workspace: string;
  /** Only for a rolling log. */
  readonly bookmark: string;

  constructor(root: string) {
    this.root = root;
    this.journal = join(root, "journal");
    this.script = join(root, "script");
    this.output = join(root, "output");
    this.progress = join(root, "progress");
    this.workspace = join(root, "workspace");
    this.bookmark = join(root, "bookmark");
  }

  create(): void {
    mkdirSync(this.root, { recursive: true, mode: 0o700 });
    writeFileSync(this.output, "");
    writeFileSync(this.progress, "");
  }

  async remove(): Promise<void> {
    try {
      // The journal goes first: without it, the rest is only a leftover.
      for (const file of [this.journal, this.script, this.output, this.progress]) {
        if (statSync(file).size > SMALL_BYTES) await unlink(file);
        else unlinkSync(file);
      }
      rmdirSync(this.root);
    } catch {
      // It holds more or less than the usual files, which takes the slower way.
      await removeTree(this.root);
    }
  }
}
