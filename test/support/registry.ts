import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { docker, imageName } from "./docker.ts";
import { eventually } from "./eventually.ts";
import { freePort } from "./free-port.ts";
import { tempDir } from "./temp-dir.ts";

const credentials = { username: "builder", password: "correct horse" };
// The registry reads only bcrypt, which Node cannot make.
const passwordHash = "$2b$04$abcdefghijklmnopqrstuujydOTSfIH/d5oUHpsygqV5X9xJLQc6e";

export type Registry = Awaited<ReturnType<typeof startRegistry>>;

/** A real image registry. On loopback, engines accept it without TLS. */
export async function startRegistry({ password = false, address = "127.0.0.1" } = {}) {
  const directory = tempDir("registry");
  const host = `${address}:${await freePort()}`;
  const at = (name: string) => join(directory, name);
  const config = {
    version: "0.1",
    log: { level: "error" },
    storage: { filesystem: { rootdirectory: at("data") } },
    http: { addr: host, secret: "test" },
    ...(password && { auth: { htpasswd: { realm: "test", path: at("htpasswd") } } }),
  };
  const auth = Buffer.from(`${credentials.username}:${credentials.password}`).toString("base64");
  writeFileSync(at("registry.yml"), JSON.stringify(config));
  writeFileSync(at("htpasswd"), `${credentials.username}:${passwordHash}\n`);
  writeFileSync(at("config.json"), JSON.stringify({ auths: { [host]: { auth } } }));

  const server = spawn("docker-registry", ["serve", at("registry.yml")], { stdio: ["ignore", "pipe", "ignore"] });
  const exited = once(server, "exit");
  let accessLog = "";
  server.stdout.on("data", (chunk) => {
    accessLog += chunk;
  });
  await eventually(async () => (await fetch(`http://${host}/v2/`)).arrayBuffer());

  /** A reference to an image in this registry. */
  const reference = (name?: string) => `${host}/${imageName(name)}`;
  return {
    host,
    ...credentials,
    reference,
    /** One line for each request served so far. */
    accessLog: () => accessLog,
    /** Uploads a local image, and gives a reference that the engine does not hold. */
    async push(image: string, name?: string): Promise<string> {
      const target = reference(name);
      await docker("tag", image, target);
      await docker("--config", directory, "push", target);
      await docker("rmi", target);
      return target;
    },
    async stop(): Promise<void> {
      server.kill();
      await exited;
    },
  };
}
