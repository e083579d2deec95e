import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { connectEngine } from "../../agent/runtimes/docker/engine.ts";
import {
  cautionsOf,
  EngineInfo,
  EngineVersion,
  imageDirectory,
  negotiate,
} from "../../agent/runtimes/docker/engine-traits.ts";
import { EngineWatch } from "../../agent/runtimes/docker/engine-watch.ts";
import { blame, pullImage } from "../../agent/runtimes/docker/images/image-pull.ts";

/* Engines that these tests do not run, in the shapes that the Engine API documents and that the engine's source writes. */

async function answering(listener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return connectEngine(`tcp://127.0.0.1:${server.address().port}`);
}

describe("the API version", () => {
  test.each([
    ["1.41", "1.12", { version: "v1.41" }],
    ["1.52", "1.44", { version: "v1.52" }],
    ["1.100", "1.44", { version: "v1.56" }],
    ["1.100", "1.60", { version: "v1.60" }],
    ["1.40", "1.12", { problem: expect.stringContaining("Install 20.10 or later") }],
  ])("of an engine that speaks %s down to %s", (ApiVersion, MinAPIVersion, expected) => {
    expect(negotiate(EngineVersion.parse({ Version: "x", ApiVersion, MinAPIVersion }))).toEqual(expected);
  });

  test("is agreed again when an upgraded engine refuses the old one", async () => {
    let engine = { Version: "20.10.24", ApiVersion: "1.41" };
    const docker = await answering(({ url }, response) => {
      const served = url === "/version" || url.startsWith(`/v${engine.ApiVersion}/`);
      response.writeHead(served ? 200 : 400).end(JSON.stringify(served ? engine : { message: "too old" }));
    });
    const changes = [];
    const watch = new EngineWatch(docker, undefined, (problem) => changes.push(problem));
    onTestFinished(() => watch.close());
    await watch.check();
    expect(await docker.info()).toEqual(engine);
    engine = { Version: "29.0.0", ApiVersion: "1.52", MinAPIVersion: "1.44" };
    await watch.check();
    await watch.check();
    expect(await docker.info()).toEqual(engine);
    expect(changes).toEqual([undefined, expect.stringContaining("too old"), undefined]);
  });
});

const info = (fields) => EngineInfo.parse({ DockerRootDir: "/data/docker", ...fields });

describe("with the containerd image store", () => {
  const DriverStatus = [["driver-type", "io.containerd.snapshotter.v1"]];

  test.each([
    [DriverStatus, "/run/containerd/containerd.sock", "/var/lib/containerd"],
    [DriverStatus, "/var/run/docker/containerd/containerd.sock", "/data/docker"],
    [[["Backing Filesystem", "extfs"]], "/run/containerd/containerd.sock", "/data/docker"],
  ])("%j at %s keeps images in %s", (DriverStatus, Address, directory) => {
    expect(imageDirectory(info({ DriverStatus, Containerd: { Address } }))).toBe(directory);
  });

  const pullFrom = async (currentAt, ticks) => {
    const docker = await answering((_request, response) => {
      let tick = 0;
      const timer = setInterval(() => {
        const progressDetail = { current: currentAt(tick), total: 1000 };
        for (const id of ["a", "b"])
          response.write(`${JSON.stringify({ id, status: "Downloading", progressDetail })}\n`);
        if (++tick === ticks) response.end();
      }, 100);
      response.on("close", () => clearInterval(timer));
    });
    return pullImage(docker, { image: "app", stallMs: 2000, signal: new AbortController().signal, say() {} });
  };

  test("a stuck download, which is reported ten times a second all the same, is a stall", async () => {
    const [stuck, slow] = await Promise.allSettled([pullFrom(() => 7, 300), pullFrom((tick) => tick, 25)]);
    expect(stuck.reason.message).toContain("no progress for 2s");
    expect(slow.status).toBe("fulfilled");
  });

  test.each([
    ['failed to resolve reference "example.com/app:1": example.com/app:1: not found', "build"],
    ["no match for platform in manifest: not found", "build"],
    ["unexpected status from HEAD request to https://example.com/v2/app/manifests/1: 403 Forbidden", "build"],
    [
      "unexpected status from HEAD request to https://example.com/v2/app/manifests/1: 429 Too Many Requests",
      "upstream",
    ],
  ])("%s is the fault of the %s", (words, fault) => expect(blame(words)).toBe(fault));
});

test.each([
  [{ SecurityOptions: ["name=apparmor", "name=seccomp,profile=builtin", "name=cgroupns"], MemoryLimit: true }, []],
  [{ SecurityOptions: ["name=rootless"], MemoryLimit: true, CpuCfsQuota: false }, ["ignores CPU or memory limits"]],
  [{ SecurityOptions: ["name=userns"] }, ["remaps users"]],
  [{ SecurityOptions: ["name=selinux"] }, ["SELinux"]],
])("the operator of an engine with %j is warned of %j", (fields, words) => {
  expect(cautionsOf(info(fields)).map(({ found }) => found)).toEqual(
    words.map((part) => expect.stringContaining(part)),
  );
});
