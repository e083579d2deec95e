import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { sha256 } from "../support/bundle.ts";
import { Farm } from "../support/farm.ts";
import { writeFiles } from "../support/git-server.ts";
import { tempDir } from "../support/temp-dir.ts";

const CONTENT = "0123456789";

/** Downloads, over an older file, from a master that lists `path` and sends whatever `send` does. */
async function download(send, path = "file") {
  const server = createServer((request, response) => {
    if (request.url.includes("/artifacts/")) return send(Number(/\d+/.exec(request.headers.range)), response);
    const artifacts = [{ path, size: CONTENT.length, sha256: sha256(CONTENT), executable: false }];
    response
      .setHeader("content-type", "application/json")
      .end(JSON.stringify({ attempt: 1, artifacts, expiresAt: null }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  const parent = writeFiles(tempDir(), { "out/file": "older" });
  const env = { EVENKEEL_URL: `http://127.0.0.1:${server.address().port}` };
  const result = await new Farm().cli(["artifacts", "0000000000", "-o", join(parent, "out")], { env });
  expect(readdirSync(parent, { recursive: true })).toEqual(["out", "out/file"]);
  return { ...result, saved: readFileSync(join(parent, "out/file"), "utf8") };
}

test("a download goes on from where its connection was cut", async () => {
  const fourBytesAtATime = (from, response) => {
    response.writeHead(206, { "content-length": CONTENT.length - from });
    response.write(CONTENT.slice(from, from + 4), () => response.socket.end());
  };
  expect(await download(fourBytesAtATime)).toMatchObject({ code: 0, saved: CONTENT });
});

test("a file with the wrong checksum replaces nothing", async () => {
  const result = await download((_, response) => response.end("9876543210"));
  expect(result).toMatchObject({ code: 1, saved: "older", stderr: expect.stringContaining("wrong checksum") });
});

test("a listed path cannot lead out of the directory", async () => {
  expect((await download((_, response) => response.end(CONTENT), "../escaped")).code).not.toBe(0);
});
