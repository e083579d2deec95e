import { once } from "node:events";
import { type Contender, daemon, SLOTS, stopAll } from "./contender.ts";

const LOOP = `
  const { spawn } = require("node:child_process");
  const run = () => new Promise((resolve) => spawn("/bin/sh", ["-c", process.argv[1]], { stdio: "ignore" }).on("exit", resolve));
  process.on("message", async (left) => {
    await Promise.all(Array.from({ length: ${SLOTS} }, async () => { while (left-- > 0) await run(); }));
    process.send("drained");
  });
  process.send("ready");
`;

/** In a Node process of its own, since a spawn costs more the more memory its parent has. */
export async function startSpawnLoop(command: string): Promise<Contender> {
  const loop = daemon(process.execPath, ["--eval", LOOP, command], { stdio: ["ignore", "ignore", "inherit", "ipc"] });
  let drained = once(loop, "message");
  await drained;
  return {
    async submit(count) {
      drained = once(loop, "message");
      loop.send(count);
    },
    drained: () => drained,
    stop: () => stopAll(loop),
  };
}
