// What stalled readers of the event stream cost the master in memory.

import { once, setMaxListeners } from "node:events";
import { connect, createServer } from "node:net";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { EventLog } from "../master/events/event-log.ts";
import { eventStream } from "../master/events/event-stream.ts";
import { collectGarbage } from "./report.ts";

const BATCH = 1000;
const READERS = 50;

function memoryMB(): number {
  collectGarbage();
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + external) / 1e6;
}

/** Adds events while `readers` sockets, which have stopped reading, are connected to the stream. */
async function measure(readers: number, events: number) {
  const log = new EventLog(1);
  const done = new AbortController();
  setMaxListeners(0, done.signal);
  const reader = { after: undefined, digest: false, sees: () => true, admitted: () => true, signal: done.signal };
  const server = createServer((socket) => {
    Readable.from(eventStream(log, reader), { objectMode: false }).pipe(socket);
    // The readers hang up with data unread, which resets their connections.
    socket.on("error", () => socket.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = server.address();
  const port = typeof address === "object" && address ? address.port : 0;
  const sockets = Array.from({ length: readers }, () => connect(port, "127.0.0.1").pause());
  await Promise.all(sockets.map((socket) => once(socket, "connect")));

  const before = memoryMB();
  for (let count = 0; count < events; count++) {
    log.add({ kind: "agent", agent: { name: `agent-${count}`, state: "online" } });
    if (count % BATCH === 0) await sleep(5);
  }
  const grownMB = Number((memoryMB() - before).toFixed(1));
  done.abort();
  for (const socket of sockets) socket.destroy();
  server.close();
  return { "stalled readers": readers, events, "memory grown (MB)": grownMB };
}

console.table([await measure(0, 200_000), await measure(READERS, 200_000), await measure(READERS, 2_000_000)]);
