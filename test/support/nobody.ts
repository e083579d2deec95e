import { mkdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "./temp-dir.ts";

export const NOBODY = 65_534;

/**
 * What to run in place of `evenkeel`, to run it as nobody in the engine's group. The checkout and Node may be where only
 * root can go, so it gets a read-only view of them.
 */
export function evenkeelAsNobody(): string[] {
  const view = tempDir("view");
  mkdirSync(join(view, "checkout"));
  writeFileSync(join(view, "node"), "");
  const dockerGroup = statSync(new URL(process.env.DOCKER_HOST).pathname).gid;
  const script = `cd "$1" && mount --bind -o ro "$2" checkout && mount --bind -o ro "$3" node && shift 3 &&
    exec setpriv --reuid=${NOBODY} --regid=${NOBODY} --groups=${dockerGroup} ./node checkout/dist/cli/main.js "$@"`;
  return ["unshare", "--mount", "sh", "-c", script, "sh", view, join(import.meta.dirname, "../.."), process.execPath];
}
