// The first program inside the namespaces that namespace.js makes: sets them up, then runs the command.
import { mkdirSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { main, must, run } from "./commands.js";
import { REACHABLE_ADDRESS } from "./namespace.js";
import { startEngine } from "./private-engine.js";

const [mode, command = "sh", ...args] = process.argv.slice(2);

await main(async () => {
  await must("ip", ["link", "set", "lo", "up"]);
  await must("ip", ["address", "add", `${REACHABLE_ADDRESS}/32`, "dev", "lo"]);
  // An empty /run hides the sockets of the host's own engine, containerd and database.
  await must("mount", ["-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run"]);
  mkdirSync("/run/lock");

  const flags = [`--insecure-registry=${REACHABLE_ADDRESS}/32`];
  const engine = mode === "engine" ? await startEngine(join(tmpdir(), "engine"), flags) : undefined;
  if (engine) symlinkSync(engine.socketPath, "/run/docker.sock");
  const inherited = Object.entries(process.env).filter(([name]) => !/^DOCKER_|^(https?|all)_proxy$/i.test(name));
  const env = {
    ...Object.fromEntries(inherited),
    DOCKER_HOST: `unix://${engine?.socketPath ?? "/run/docker.sock"}`,
    DOCKER_CONFIG: join(tmpdir(), "docker-client"),
  };
  try {
    return await run(command, args, { env, cwd: process.cwd() });
  } finally {
    await engine?.stop();
  }
});
