import { existsSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { objectsLabelled } from "./docker.ts";
import { until } from "./eventually.ts";
import { startFarm } from "./farm.ts";

/** In a script: waits until the test calls `release`. */
export const AWAIT_RELEASE = 'echo waiting; until [ -e "$EVENKEEL_WORKSPACE/release" ]; do sleep 0.2; done';

/** A master, and an agent with the Docker runtime and more room than the tests ask for. */
export async function startDockerFarm(args: string[] = []) {
  const farm = await startFarm();
  // The name tells this agent's objects from those of other suites on the same engine.
  const name = `docker-${Math.random().toString(36).slice(2, 10)}`;
  const agent = await farm.addAgent({ name, runtimes: "docker", resources: "cpus:64;mem:65536", args });
  const taskDir = (build) => join(realpathSync(agent.workDir), "tasks", `${build.id}-1`);
  return {
    farm,
    agent,
    taskDir,
    /** The containers, networks and volumes of one build's first attempt. */
    async objectsOf(build) {
      const [ofAgent, ofTask] = await Promise.all([
        objectsLabelled(`evenkeel.agent=${name}`),
        objectsLabelled(`evenkeel.task=${build.id}-1`),
      ]);
      return ofTask.filter((object) => ofAgent.includes(object));
    },
    async release(build) {
      await until(() => existsSync(join(taskDir(build), "workspace")));
      writeFileSync(join(taskDir(build), "workspace", "release"), "");
    },
    /** Cancels what a failed test left running, since builds outlive their agent. */
    async stop() {
      const live = (await farm.admin.builds()).filter((build) => !build.finishedAt);
      await Promise.all(
        live.map(({ id }) => farm.admin.post(`/v1/builds/${id}/cancel`).then(() => farm.admin.ended(id))),
      );
      await farm.stop();
    },
  };
}

export type DockerFarm = Awaited<ReturnType<typeof startDockerFarm>>;
