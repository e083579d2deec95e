import { once } from "node:events";
import { createServer } from "node:http";
import { docker } from "../support/docker.ts";

/**
 * Where builds leave their marks: a server on the bridge of the run's private engine, which processes and containers
 * can both reach. That address exists only inside the sandbox's network namespace.
 */
export async function startMarkServer() {
  if (!process.env.EVENKEEL_TEST_SANDBOX) throw new Error("The chaos run needs a sandbox: use npm run chaos, as root.");
  const subnet = await docker("network", "inspect", "bridge", "--format={{(index .IPAM.Config 0).Subnet}}");
  const gateway = subnet.replace(/\d+\/\d+$/, "1");
  const marks = [];
  const server = createServer((request, response) => {
    const [, id, attempt, kind] = request.url.split("/");
    marks.push({ id, attempt: Number(attempt), kind });
    response.end();
  }).listen(0, gateway);
  await once(server, "listening");
  const url = `http://${gateway}:${server.address().port}/$EVENKEEL_BUILD_ID/$EVENKEEL_ATTEMPT`;
  return {
    marks,
    /** A line of shell. */
    leave: (kind: "start" | "end") => `busybox wget -q -O /dev/null ${url}/${kind}`,
    stop: () => server.close(),
  };
}
