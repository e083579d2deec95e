import { onTestFinished } from "vitest";
import { until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";
import { basic, MesosClient } from "../support/mesos-client.ts";

/** A master of the test's own, with the team `data` and one simulated agent. */
export async function scene({
  options = {},
  team: settings = { allow: ["process"] } as object,
  agent: simulation = {},
} = {}) {
  const master = await startTestMaster(options);
  onTestFinished(() => master.stop());
  const team = await master.admin.team("data", settings);
  const agent = await master.addAgent({ resources: "cpus:4;mem:4096;ports:[31000-31009]", ...simulation });
  const credentials = basic("data", team.token);
  const client = (id?: string) => Object.assign(new MesosClient(master.url, credentials), { id });
  return {
    master,
    team,
    agent,
    credentials,
    client,
    subscribe: (info = {}, more = {}) => client().subscribe(info, more),
    /** The agent's side of the task with this Mesos id. */
    onAgent: (id: string) => until(() => [...agent.tasks.values()].find(({ spec }) => spec.env?.MESOS_TASK_ID === id)),
  };
}
