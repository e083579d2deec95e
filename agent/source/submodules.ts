import { join } from "node:path";
import { GitUrl } from "../../protocol/source.ts";
import { inspect } from "../files/workspace-paths.ts";
import { CheckoutError } from "./checkout-error.ts";
import type { Git } from "./git.ts";
import { submoduleUrl } from "./git-url.ts";

/** At all levels together, which also ends a repository that holds itself. */
export const MOST_SUBMODULES = 500;

export const tooManySubmodules = () =>
  new CheckoutError("build", `The source has more than ${MOST_SUBMODULES} submodules, which is the limit.`);

export interface Submodule {
  readonly name: string;
  readonly path: string;
  readonly url: string;
  readonly commit: string;
}

/** Those of the repository checked out in `directory`, which came from `parentUrl`. */
export async function listSubmodules(git: Git, directory: string, parentUrl: string): Promise<Submodule[]> {
  if (!(await inspect(join(directory, ".gitmodules")))?.isFile()) return [];
  const sections = parseSections(
    await git.run(directory, "config", "--no-includes", "--blob=HEAD:.gitmodules", "--list", "-z"),
  );
  if (sections.size > MOST_SUBMODULES) throw tooManySubmodules();
  const submodules: Submodule[] = [];
  for (const [name, settings] of sections) {
    const [path, written] = [settings.get("path")?.replace(/\/$/, ""), settings.get("url")];
    if (!path || !written || settings.get("update") === "none") continue;
    // Only a path that the commit itself marks as a submodule counts, and git keeps those inside the repository.
    const entry = await git.run(directory, "ls-tree", "-z", "HEAD", "--", path);
    const [, commit, listed] = /^160000 commit (\w+)\t([^\0]+)/.exec(entry) ?? [];
    if (!commit || listed !== path || submodules.some((known) => known.path === path)) continue;
    const url = submoduleUrl(parentUrl, written);
    if (!GitUrl.safeParse(url).success) {
      const shown = JSON.stringify(written.replace(/(?<=\/\/)[^/]*@/, "").slice(0, 200));
      throw new CheckoutError(
        "build",
        `Submodule ${path} has the URL ${shown}. It must be relative, or https, http, ssh or git with no password. Fix .gitmodules, or set source.submodules to false.`,
      );
    }
    submodules.push({ name, path, url, commit });
  }
  return submodules;
}

function parseSections(listing: string): Map<string, Map<string, string>> {
  const sections = new Map<string, Map<string, string>>();
  for (const entry of listing.split("\0")) {
    const [, name, key, value] = /^submodule\.([^\n]+)\.(\w+)\n(.*)$/s.exec(entry) ?? [];
    if (name && key && value) sections.set(name, (sections.get(name) ?? new Map()).set(key, value));
  }
  return sections;
}
