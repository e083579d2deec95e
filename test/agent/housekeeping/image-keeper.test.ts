import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { pino } from "pino";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connectEngine } from "../../../agent/runtimes/docker/engine.ts";
import { ImageKeeper } from "../../../agent/runtimes/docker/images/image-keeper.ts";
import { ImageLedger } from "../../../agent/runtimes/docker/images/image-ledger.ts";
import { Images } from "../../../agent/runtimes/docker/images/images.ts";
import { docker } from "../../support/docker.ts";
import { needs } from "../../support/needs.ts";
import { type Registry, startRegistry } from "../../support/registry.ts";
import { tempDir } from "../../support/temp-dir.ts";

function openKeeper(directory = tempDir()) {
  const engine = connectEngine(process.env.DOCKER_HOST);
  const logger = pino({ level: "silent" });
  const live = new Set();
  const keeper = new ImageKeeper({
    docker: engine,
    pulls: new Images(engine, 60_000),
    ledger: new ImageLedger(join(directory, "images.json"), logger),
    isLive: (task) => live.has(task),
    disk: () => directory,
    logger,
  });
  const { signal } = new AbortController();
  const ensure = (team, image, more = {}) =>
    keeper.ensure({ team, image, policy: "if-missing", registries: [], signal, say() {}, ...more });
  const evictAll = async () => {
    for (const image of await keeper.list()) await image.evict();
  };
  return { keeper, directory, live, ensure, evictAll };
}

const isPresent = (image) => docker("image", "inspect", image).then(Boolean, () => false);

needs("docker", "registry")("the images on a host", () => {
  let [open, locked]: Registry[] = [];
  const login = (password = locked.password) => ({
    registries: [{ registry: locked.host, username: locked.username, password }],
  });
  beforeAll(async () => {
    [open, locked] = await Promise.all([startRegistry(), startRegistry({ password: true })]);
  });
  afterAll(() => Promise.all([open.stop(), locked.stop()]));

  describe("that one team pulled", () => {
    test("are refused to another, by any name and after a restart, unless it can pull them too", async () => {
      const before = openKeeper();
      const image = await locked.publish();
      expect(await before.ensure("a", image, login())).toBe("pulled");
      const [digest, id] = (await docker("inspect", "--format={{index .RepoDigests 0}} {{.Id}}", image)).split(" ");

      const { ensure } = openKeeper(before.directory);
      await expect(ensure("b", image)).rejects.toThrow("no basic auth credentials");
      await expect(ensure("b", digest)).rejects.toThrow("no basic auth credentials");
      await expect(ensure("b", digest, { policy: "always" })).rejects.toThrow("no basic auth credentials");
      await expect(ensure("b", image, login("wrong"))).rejects.toThrow("unauthorized");
      await expect(ensure("b", id.slice(7, 19), { policy: "never" })).rejects.toThrow("it may be private");
      expect(await ensure("a", image, login())).toBe("present");
      expect(await ensure("b", image, { ...login(), policy: "never" })).toBe("present");
    });

    test("are refused to another that asks while the pull is under way", async () => {
      const { ensure } = openKeeper();
      const image = await locked.publish();
      const results = await Promise.allSettled([ensure("a", image, login()), ensure("b", image)]);
      expect(results.map((result) => result.status)).toEqual(["fulfilled", "rejected"]);
    });

    test("are everyone's once they have been pulled without a login, as are the operator's", async () => {
      const { ensure } = openKeeper();
      const open = await startRegistry();
      onTestFinished(open.stop);
      const [image, preloaded] = [await open.publish(), await open.publish()];
      await docker("pull", preloaded);
      await ensure("a", image, { registries: [{ registry: open.host, username: "a", password: "unneeded" }] });
      expect(await ensure("b", image)).toBe("present");
      await open.stop();
      expect([await ensure("c", image), await ensure("c", preloaded)]).toEqual(["present", "present"]);
    });
  });

  test("are never asked for with another registry's credentials", async () => {
    const seen = [];
    const stranger = createServer((request, response) => {
      seen.push(request.headers.authorization);
      response.writeHead(401, { "www-authenticate": 'Basic realm="x"' }).end();
    }).listen(0, "127.0.0.1");
    await once(stranger, "listening");
    onTestFinished(() => void stranger.close());
    const host = `127.0.0.1:${stranger.address().port}`;
    const { ensure } = openKeeper();

    await expect(ensure("a", `${host}/image`, login())).rejects.toThrow("Could not pull");
    expect(new Set(seen)).toEqual(new Set([undefined]));
    const its = { registries: [{ registry: host, username: "u", password: "p" }] };
    await expect(ensure("a", `${host}/image`, its)).rejects.toThrow("Could not pull");
    expect(seen).toContain("Basic dTpw");
  });

  test("are evicted only if the agent pulled them, and not between a pull and its container", async () => {
    const { ensure, evictAll, live, keeper } = openKeeper();
    const [pulled, operators, throughSocket] = [await open.publish(), await open.publish(), await open.publish()];
    await Promise.all([docker("pull", operators), docker("pull", throughSocket)]);
    await keeper.used([
      { reference: throughSocket, fetched: true },
      { reference: operators, fetched: false },
    ]);
    await ensure("a", operators, { policy: "always" });
    live.add("task");
    await ensure("a", pulled, { task: "task" });

    await evictAll();
    expect(await Promise.all([pulled, operators, throughSocket].map(isPresent))).toEqual([true, true, false]);
    const container = await docker("create", pulled, "unused");
    live.clear();
    await evictAll();
    expect(await isPresent(pulled)).toBe(true);
    await docker("rm", container);
    await evictAll();
    expect(await Promise.all([pulled, operators].map(isPresent))).toEqual([false, true]);
  });

  test("that a moved tag has left behind are evicted too, first", async () => {
    const { ensure, keeper } = openKeeper();
    const image = await open.publish("moving");
    await ensure("a", image);
    const old = await docker("inspect", "--format={{.Id}}", image);
    await open.publish("moving");
    await ensure("a", image, { policy: "always" });

    const [oldest] = (await keeper.list()).sort((a, b) => a.lastUsedAt - b.lastUsedAt);
    await oldest.evict();
    expect(await Promise.all([old, image].map(isPresent))).toEqual([false, true]);
  });
});
