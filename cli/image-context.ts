import { existsSync, readFileSync } from "node:fs";
import { cp } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { z } from "zod";

/** This file runs from dist/cli. */
export const PACKAGE_ROOT = fileURLToPath(new URL("../..", import.meta.url));

const Names = z.record(z.string(), z.string()).default({});
const Manifest = z.object({ dependencies: Names, optionalDependencies: Names });

/** Where Node would find a package when asked from a folder. */
function locate(name: string, from: string): string | undefined {
  const candidate = join(from, "node_modules", name);
  if (existsSync(join(candidate, "package.json"))) return candidate;
  return dirname(from) === from ? undefined : locate(name, dirname(from));
}

/** The folders of all the packages that this one needs to run. Those for other systems are not installed. */
function runtimePackages(): string[] {
  const folders = new Set([PACKAGE_ROOT]);
  for (const folder of folders) {
    const manifest = Manifest.parse(JSON.parse(readFileSync(join(folder, "package.json"), "utf8")));
    for (const name of Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies })) {
      const found = locate(name, folder);
      if (found) folders.add(found);
    }
  }
  return [...folders].slice(1);
}

/** Fills `context` as images/evenkeel/Dockerfile expects, so that the image holds the very evenkeel that is running. */
export async function stagePackage(context: string, { withNode }: { withNode: boolean }): Promise<void> {
  const copy = (from: string, to: string) =>
    cp(from, join(context, to), {
      recursive: true,
      dereference: true,
      // Nested packages are copied in their own turn, if they are needed. Types and source maps never are.
      filter: (path) => path !== join(from, "node_modules") && !/\.(d\.[cm]?ts|map)$/.test(path),
    });
  for (const part of ["package.json", "dist", "images"]) await copy(join(PACKAGE_ROOT, part), join("evenkeel", part));
  for (const folder of runtimePackages()) {
    // A package manager puts a dependency either inside this package or beside it, and both places are kept.
    const beside = relative(PACKAGE_ROOT, folder).startsWith("..");
    await copy(
      folder,
      beside
        ? join("node_modules", relative(dirname(PACKAGE_ROOT), folder))
        : join("evenkeel", relative(PACKAGE_ROOT, folder)),
    );
  }
  if (withNode) await copy(process.execPath, "bin/node");
}
