import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Where one task's files are. Only the agent may enter `root`; a container is given single entries of it. */
export class TaskDirectory {
  readonly root: string;
  readonly journal: string;
  readonly script: string;
  readonly output: string;
  readonly progress: string;
  readonly workspace: string;

  constructor(root: string) {
    this.root = root;
    this.journal = join(root, "journal");
    this.script = join(root, "script");
    this.output = join(root, "output");
    this.progress = join(root, "progress");
    this.workspace = join(root, "workspace");
  }

  create(): void {
    mkdirSync(this.root, { recursive: true, mode: 0o700 });
    writeFileSync(this.output, "");
    writeFileSync(this.progress, "");
  }
}
