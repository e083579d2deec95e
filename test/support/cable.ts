import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";

/**
 * A TCP relay to a loopback port that can be cut. Nothing is closed by a cut: both ends just hear silence. `reroute`
 * rewrites redirects, so that whoever follows one still goes through a cable.
 */
export async function layCable(toPort: number, reroute = (redirect: string) => redirect) {
  const relayed = (bytes: Buffer) => (bytes.indexOf("HTTP/1.1 307") === 0 ? reroute(bytes.toString()) : bytes);
  const sockets = new Set<Socket>();
  let isCut = false;

  const server = createServer((near) => {
    const far = connect(toPort, "127.0.0.1");
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay());
      from.on("data", (bytes) => isCut || to.write(relayed(bytes)));
      from.on("error", () => {});
      from.on("close", () => {
        sockets.delete(from);
        if (!isCut) to.end();
      });
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();

  /** Connections that lost bytes in the cut cannot go on. */
  function mend() {
    isCut = false;
    for (const socket of sockets) socket.destroy();
  }

  return {
    port,
    url: `http://127.0.0.1:${port}`,
    /** The ends that are still open. */
    get open() {
      return sockets.size;
    },
    cut() {
      isCut = true;
    },
    mend,
    remove() {
      mend();
      server.close();
    },
  };
}
