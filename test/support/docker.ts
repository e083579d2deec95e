import { execFile } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { copyFileSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { which } from "./programs.ts";
import { tempDir } from "./temp-dir.ts";

const exec = promisify(execFile);

/** Runs the docker client and gives its trimmed output. A failure throws, with the client's words. */
export async function docker(...args: string[]): Promise<string> {
  const env = { ...process.env, DOCKER_BUILDKIT: "0" };
  return (await exec("docker", args, { env, maxBuffer: 64 << 20 })).stdout.trim();
}

/** A name under which an image is removed when the run ends, should the engine outlive it. */
export const imageName = (name = randomBytes(4).toString("hex")) =>
  `evenkeel-test-${process.env.EVENKEEL_TEST_RUN ?? "local"}/${name}`;

const made = new Map<string, Promise<string>>();

/** Makes an image once a run, however many test files ask for it at the same time. */
export function sharedImage(name: string, make: (image: string) => Promise<unknown>): Promise<string> {
  const image = imageName(name);
  const making = made.get(image) ?? makeUnderLock(image, name, make);
  made.set(image, making);
  return making;
}

async function makeUnderLock(image: string, name: string, make: (image: string) => Promise<unknown>) {
  const lock = join(process.env.EVENKEEL_TEST_DIR ?? tempDir(), `${name}.lock`);
  // The lock lasts as long as cat's input, so it is released even if this process is killed.
  const holder = execFile("flock", [lock, "sh", "-c", "echo locked; exec cat"]);
  try {
    await new Promise((resolve, reject) => {
      holder.once("error", reject).stdout?.once("data", resolve);
    });
    if ((await docker("images", "--quiet", image)) === "") await make(image);
    return image;
  } finally {
    holder.stdin?.end();
  }
}

/** A 2 MB image with busybox's `sh`, `httpd`, `wget`, `nc` and the rest, and the users root and nobody. */
export function busyboxImage(): Promise<string> {
  return sharedImage("busybox", async (image) => {
    const directory = tempDir("busybox");
    const at = (path: string) => join(directory, "root", path);
    for (const folder of ["bin", "etc", "tmp", "root"]) mkdirSync(at(folder), { recursive: true });
    copyFileSync(which("busybox") ?? "busybox", at("bin/busybox"));
    const applets = (await exec("busybox", ["--list"])).stdout.trim().split("\n");
    for (const applet of applets.filter((name) => name !== "busybox")) symlinkSync("busybox", at(`bin/${applet}`));
    writeFileSync(at("etc/passwd"), "root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/:/bin/sh\n");
    writeFileSync(at("etc/group"), "root:x:0:\nnogroup:x:65534:\n");
    await exec("chmod", ["1777", at("tmp")]);
    await exec("tar", ["--owner=0", "--group=0", "-C", at(""), "-cf", join(directory, "root.tar"), "."]);
    await docker("import", "--change", 'CMD ["sh"]', join(directory, "root.tar"), image);
  });
}

/** Busybox, or `from`, plus some Dockerfile lines. `files` are put, executable, in the build context. */
export async function deriveImage(
  instructions: string,
  { from, files = {} }: { from?: string; files?: Record<string, string | Buffer> } = {},
): Promise<string> {
  const context = { ...files, Dockerfile: `FROM ${from ?? (await busyboxImage())}\n${instructions}\n` };
  const hash = createHash("sha256");
  for (const [path, content] of Object.entries(context)) hash.update(path).update(content);
  return sharedImage(hash.digest("hex").slice(0, 12), async (image) => {
    const directory = tempDir("context");
    for (const [path, content] of Object.entries(context)) {
      mkdirSync(dirname(join(directory, path)), { recursive: true });
      writeFileSync(join(directory, path), content, { mode: 0o755 });
    }
    await docker("build", "--force-rm", "--tag", image, directory);
  });
}

/** Debian, for a suite that needs "debian". In a sandbox it already holds all that images/ installs. */
export function debianImage(): Promise<string> {
  const tar = process.env.EVENKEEL_TEST_DEBIAN_TAR;
  if (tar === undefined) return Promise.resolve("debian:bookworm-slim");
  return sharedImage("debian", (image) => docker("import", "--change", 'CMD ["sh"]', tar, image));
}

/**
 * The id of the one container that passes these `docker ps` filters. Stopped ones count, because the engine lists a
 * container as running only some time after its program has begun.
 */
export async function containerWith(...filters: string[]): Promise<string> {
  const listed = await docker("ps", "--all", "--quiet", ...filters.map((filter) => `--filter=${filter}`));
  const ids = listed.split("\n").filter(Boolean);
  if (ids.length !== 1) throw new Error(`${ids.length} containers have ${filters.join(" and ")}`);
  return ids[0];
}

/** The names of the containers, networks and volumes that carry a label, given as `key` or `key=value`. */
export async function objectsLabelled(label: string): Promise<string[]> {
  const lists = await Promise.all([
    docker("ps", "--all", `--filter=label=${label}`, "--format=container {{.Names}}"),
    docker("network", "ls", `--filter=label=${label}`, "--format=network {{.Name}}"),
    docker("volume", "ls", `--filter=label=${label}`, "--format=volume {{.Name}}"),
  ]);
  return lists.flatMap((list) => list.split("\n")).filter(Boolean);
}
