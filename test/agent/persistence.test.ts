import { expect, onTestFinished, test } from "vitest";
import { tempDir } from "../support/temp-dir.ts";
import { gate, openGate } from "./host.ts";
import { ScriptedMaster } from "./scripted-master.ts";

test("tasks wait for the one before them to let go of their persistent directory, and then take turns", async () => {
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
  const alone = "mkdir data/in-use; cat data/file; sleep 0.5; rmdir data/in-use";
  const waiting = [1, 2].map(() => master.launch(alone, { persistent }));
  await Promise.all(waiting.map((task) => task.shows(`Waiting for task ${old.id}`)));
  openGate(workDir, old);
  for (const task of waiting) expect((await task.ended()).log).toContain("last words");
});
