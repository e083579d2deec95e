import { expect, test } from "vitest";
import { loginFor, registryOf, splitReference } from "../../agent/runtimes/docker/images/image-reference.ts";

const digest = `sha256:${"0".repeat(64)}`;

test.each([
  ["node", "docker.io", "node", "latest"],
  ["team/app:1.2", "docker.io", "team/app", "1.2"],
  ["index.docker.io/library/node", "docker.io", "index.docker.io/library/node", "latest"],
  ["localhost/app", "localhost", "localhost/app", "latest"],
  ["example.com:5000/app", "example.com:5000", "example.com:5000/app", "latest"],
  [`example.com:5000/app:1@${digest}`, "example.com:5000", "example.com:5000/app", digest],
])("%s is read as Docker reads it", (image, registry, fromImage, tag) => {
  expect(registryOf(image)).toBe(registry);
  expect(splitReference(image)).toEqual({ fromImage, tag });
});

test("a login matches its registry's whole host and port", () => {
  const logins = [{ registry: "example.com", username: "u", password: "p" }];
  expect(loginFor("example.com/app", logins)).toBe(logins[0]);
  for (const image of ["example.com:5000/app", "example.com.test/app", "example.com", "team/example.com"]) {
    expect(loginFor(image, logins)).toBeUndefined();
  }
});
