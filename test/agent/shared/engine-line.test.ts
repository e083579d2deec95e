import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { EngineLine } from "../../../agent/runtimes/docker/shared/engine-line.ts";
import { tempDir } from "../../support/temp-dir.ts";

test("an answer that overtakes the end of its request arrives, and the connection is then closed", async () => {
  const path = join(tempDir(), "engine.sock");
  const server = createServer().listen(path);
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const request = new EngineLine({ path }).request("POST", "/containers/x/start", {});
  const answered = once(request, "response");
  request.flushHeaders();

  const [engine] = await once(server, "connection");
  const closed = once(engine, "close");
  const [head] = await once(engine, "data");
  engine.write("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok");
  // As an engine does when it is asked to.
  if (/connection: close/i.test(String(head))) engine.destroy();
  request.end("late");

  expect(await text((await answered)[0])).toBe("ok");
  await closed;
});
