import { once } from "node:events";
import { open } from "node:fs/promises";
import { connect, type Socket } from "node:net";
import { basename, dirname } from "node:path";

/** Connects to a Unix socket, also one whose path is longer than the hundred or so bytes of a socket address. */
export async function dial(path: string): Promise<Socket | undefined> {
  try {
    const folder = await open(dirname(path));
    const socket = connect(`/proc/self/fd/${folder.fd}/${basename(path)}`);
    socket.on("error", () => socket.destroy());
    await once(socket, "connect").finally(() => folder.close());
    return socket;
  } catch {
    // Whatever the reason, nothing can be reached there, which is all that callers ask.
    return undefined;
  }
}
