import { spawn } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { docker, imageName } from "./docker.ts";
import { eventually } from "./eventually.ts";
import { freePort } from "./free-port.ts";
import { tempDir } from "./temp-dir.ts";

const credentials = { username: "builder", password: "correct horse" };
// The registry reads only bcrypt, which Node cannot make.
const passwordHash = "$2b$04$abcdefghijklmnopqrstuujydOTSfIH/d5oUHpsygqV5X9xJLQc6e";

const digestOf = (content: Buffer) => `sha256:${createHash("sha256").update(content).digest("hex")}`;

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
    /** Uploads an image that is like no other and holds no files. Far quicker than `push`: the engine takes no part. */
    async publish(name?: string): Promise<string> {
      const target = reference(name);
      const send = async (method: string, url: string, body?: Buffer | string, type = "application/octet-stream") => {
        const response = await fetch(url, {
          method,
          body,
          headers: { authorization: `Basic ${auth}`, "content-type": type },
        });
        if (!response.ok) throw new Error(`${method} ${url}: ${await response.text()}`);
        return response;
      };
      const repository = `http://${target.replace("/", "/v2/")}`;
      const upload = async (kind: string, content: Buffer) => {
        const location = (await send("POST", `${repository}/blobs/uploads/`)).headers.get("location");
        await send("PUT", `${location}&digest=${digestOf(content)}`, content);
        return { mediaType: `application/vnd.docker.${kind}`, size: content.length, digest: digestOf(content) };
      };
      const emptyTar = Buffer.alloc(1024);
      const rootfs = { type: "layers", diff_ids: [digestOf(emptyTar)] };
      const image = { os: "linux", architecture: "amd64", author: randomUUID(), config: {}, rootfs };
      const manifest = {
        schemaVersion: 2,
        mediaType: "application/vnd.docker.distribution.manifest.v2+json",
        config: await upload("container.image.v1+json", Buffer.from(JSON.stringify(image))),
        layers: [await upload("image.rootfs.diff.tar.gzip", gzipSync(emptyTar))],
      };
      await send("PUT", `${repository}/manifests/latest`, JSON.stringify(manifest), manifest.mediaType);
      return target;
    },
    async stop(): Promise<void> {
      server.kill();
      await exited;
    },
  };
}
