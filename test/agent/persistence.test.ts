import { expect, onTestFinished, test } from "vitest";
import { tempDir } from "../support/temp-dir.ts";
import { gate, openGate } from "./host.ts";
import { ScriptedMaster } from "./scripted-master.ts";

test("a task waits for the one before it to let go of their persistent directory", async () => {
  const master = await ScriptedMaster.start();
  const workDir = tempDir("agent");
  const agent = await master.startAgent({ workDir, killGraceMs: 60_000 });
  onTestFinished(() => agent.stop({ killTasks: true }).then(() => master.stop()));
  await agent.connected;

  const persistent = { key: "site-0", path: "data" };
  const lingering = `trap '${gate()}; echo last words > data/file; exit' TERM; echo up; sleep 300 & wait`;
  const old = master.launch(lingering, { persistent });
  await old.shows("up");
  master.kill(old);
  const next = master.launch("cat data/file", { persistent });
  await next.shows(`Waiting for task ${old.id}`);
  openGate(workDir, old);
  expect((await next.ended()).log).toContain("last words");
});
