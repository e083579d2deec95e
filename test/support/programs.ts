import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { which } from "../../scripts/commands.js";

export { which };

export const chromiumPath = () =>
  process.env.CHROMIUM ?? which("chromium") ?? which("chromium-browser") ?? which("google-chrome");

/** The folder that holds `initdb` and `pg_ctl`. Debian keeps it off the PATH. */
export function postgresBin(): string | undefined {
  const debian = "/usr/lib/postgresql";
  const versions = existsSync(debian) ? readdirSync(debian).sort((a, b) => Number(b) - Number(a)) : [];
  const initdb = versions.map((version) => join(debian, version, "bin", "initdb")).find(existsSync) ?? which("initdb");
  return initdb && dirname(initdb);
}
