// One build's socket, served from a process of its own so that a restart of the agent cuts no `docker` command short.
import { once } from "node:events";
import { appendFileSync, chmodSync, existsSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { mtuGate } from "../dind/mtu-gate.ts";
import { EngineLine } from "./engine-line.ts";
import { ImageUse, PROXY_FILES, ProxyPlan } from "./proxy-plan.ts";
import { SharedGate } from "./shared-gate.ts";
import { type Gate, SocketProxy } from "./socket-proxy.ts";

const plan = ProxyPlan.parse(JSON.parse(process.argv[2] ?? ""));
const engine = new EngineLine(plan.engine);

const noted = new Set<string>();
function noteImage(use: ImageUse): void {
  const line = `${JSON.stringify(ImageUse.parse(use))}\n`;
  if (!noted.has(line)) appendFileSync(PROXY_FILES.images, line);
  noted.add(line);
}

function chooseGate(): Gate {
  if (plan.mode === "dind") return mtuGate(plan.mtu);
  const gate = new SharedGate(engine, plan.scope, noteImage);
  return (question) => gate.decide(question);
}

const proxy = new SocketProxy(engine, chooseGate());
rmSync(PROXY_FILES.socket, { force: true });
await once(proxy.server.listen(PROXY_FILES.socket), "listening");
// The build may run as any user. On the host, the task's directory keeps others out.
chmodSync(PROXY_FILES.socket, 0o666);

const control = createServer((agent) => {
  agent.on("error", () => agent.destroy());
  agent.once("data", () => proxy.close().finally(() => process.exit()));
});
rmSync(PROXY_FILES.control, { force: true });
await once(control.listen(PROXY_FILES.control), "listening");
process.send?.("ready");

// Should the agent never come back, removing its work directory is enough to end this process.
setInterval(() => existsSync(PROXY_FILES.control) || process.exit(), 5000);
