import { expect, onTestFinished, test } from "vitest";
import { busyboxImage, containerWith, deriveImage, docker, imageName } from "./docker.ts";
import { eventually, until } from "./eventually.ts";
import { freePort } from "./free-port.ts";
import { needs } from "./needs.ts";
import { startRegistry } from "./registry.ts";

/** Linux's default. Other systems begin higher. */
const FIRST_EPHEMERAL_PORT = 32_768;

test("a wait that runs out fails with the last thing it saw", async () => {
  await expect(eventually(() => expect(1).toBe(2), { timeoutMs: 30 })).rejects.toThrow("expected 1 to be 2");
  await expect(eventually(() => false, { timeoutMs: 30 })).rejects.toThrow("still false");
  await expect(until(() => undefined, { timeoutMs: 30 })).rejects.toThrow("gave up");
});

test("a port is given out once, and is not one that the kernel would give", async () => {
  const ports = await Promise.all(Array.from({ length: 400 }, freePort));
  expect(new Set(ports).size).toBe(400);
  expect(Math.max(...ports)).toBeLessThan(FIRST_EPHEMERAL_PORT);
});

needs("docker")("looking for a container", () => {
  test("finds one that the engine does not list as running, and fails on none", async () => {
    const label = `evenkeel-test=${imageName()}`;
    await expect(containerWith(`label=${label}`)).rejects.toThrow("0 containers");
    const id = await docker("create", `--label=${label}`, await busyboxImage());
    onTestFinished(() => docker("rm", id));
    expect(await containerWith(`label=${label}`)).toBe(id.slice(0, 12));
  });
});

needs("docker", "registry")("the test registry", () => {
  test("serves an image only to those who know its password", async () => {
    const registry = await startRegistry({ password: true });
    onTestFinished(registry.stop);
    const image = await deriveImage("COPY greeting /", { files: { greeting: "hello" } });
    expect(await docker("run", "--rm", image, "cat", "/greeting")).toBe("hello");
    await expect(docker("pull", await registry.push(image))).rejects.toThrow("no basic auth credentials");
  });
});
