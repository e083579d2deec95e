import { randomInt } from "node:crypto";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import { tempDir } from "./temp-dir.ts";

/** Below the ports that a kernel chooses from by itself, and apart from the ranges that the tests' agents offer. */
const [FIRST, END] = [22_000, 30_000];
const TRIES = 100;

let claims = process.env.EVENKEEL_TEST_DIR;

/**
 * A loopback port that nothing else in the run is given, so that it stays free while the program it is meant for starts
 * or restarts.
 */
export async function freePort(): Promise<number> {
  claims ??= tempDir("ports");
  for (let tries = 1; ; tries++) {
    const port = randomInt(FIRST, END);
    try {
      await writeFile(join(claims, `port-${port}`), "", { flag: "wx" });
      const server = createServer().listen(port, "127.0.0.1");
      await once(server, "listening");
      await once(server.close(), "close");
      return port;
    } catch (error) {
      if (!["EEXIST", "EADDRINUSE"].includes(error.code) || tries === TRIES) throw error;
    }
  }
}
