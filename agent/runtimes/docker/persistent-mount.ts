import { join } from "node:path";
import { persistentDirectory } from "../../../protocol/apps.ts";
import type { Attachment } from "./attachment.ts";
import { bindMount } from "./container-config.ts";

/** Mounts the directory that `Persistence` has made ready. */
export const persistentMount = (workRoot: string): Attachment => ({
  async setUp({ spec: { team, persistent } }, plan) {
    if (!persistent) return;
    plan.mounts.push(bindMount(join(workRoot, persistentDirectory(team, persistent.key)), persistent.path));
  },
  async cleanUp() {},
});
