import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdir, open, readdir, rm } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { codeOf } from "../../protocol/errors.ts";
import { SetupError } from "../../protocol/options.ts";

/**
 * Keeps a second agent out of a work directory, and gives the function that lets go. Each agent listens on a socket of
 * its own there, then looks for another that answers. Unlike a process id, a socket is dead as soon as its process is,
 * and means the same inside and outside a container.
 */
export async function lockDirectory(root: string): Promise<() => Promise<void>> {
  const path = join(root, "lock");
  await mkdir(path, { recursive: true, mode: 0o700 });
  const directory = await open(path, "r");
  // A socket's path may have only about 100 bytes.
  const shortPath = process.platform === "linux" ? `/proc/self/fd/${directory.fd}` : path;
  const own = randomBytes(4).toString("hex");
  const server = createServer((socket) => socket.destroy());
  const unlock = async () => {
    await new Promise((resolve) => server.close(resolve));
    await directory.close();
  };
  try {
    await once(server.listen(join(shortPath, own)), "listening");
    for (const other of (await readdir(path)).filter((name) => name !== own)) {
      if (await answers(join(shortPath, other))) {
        throw new SetupError(`Another agent is running in ${root}. Stop it, or give this one its own --work-dir.`);
      }
      await rm(join(path, other), { force: true });
    }
    return unlock;
  } catch (error) {
    await unlock();
    throw error;
  }
}

function answers(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on("error", (error) => resolve(codeOf(error) === "EAGAIN"));
  });
}
