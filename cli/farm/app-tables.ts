import type { App, AppTask } from "../../protocol/apps.ts";
import { hostPort } from "../../protocol/host-port.ts";
import { ago, amounts, fields, table } from "../terminal/table.ts";

const addresses = ({ host, ports }: AppTask): string[] => ports.map((port) => hostPort(host, port));

function firstAddress({ tasks }: App): string | undefined {
  const [first, ...more] = tasks.flatMap((task) => (task.state === "running" ? addresses(task).slice(0, 1) : []));
  return more.length > 0 ? `${first} +${more.length}` : first;
}

export const appsTable = (apps: readonly App[]): string =>
  table(apps, {
    APP: ({ name }) => name,
    TEAM: ({ team }) => team,
    STATE: ({ state }) => state,
    UP: ({ running, instances }) => `${running}/${instances}`,
    ADDRESS: firstAddress,
    IMAGE: ({ image }) => image,
    NOTE: ({ message }) => message,
  });

/** Columns that tasks have whether they have ended or not. */
const TASK = {
  INSTANCE: ({ instance }: Pick<AppTask, "instance">) => instance,
  TASK: ({ id }: Pick<AppTask, "id">) => id,
  REVISION: ({ revision }: Pick<AppTask, "revision">) => revision,
  AGENT: ({ agent }: Pick<AppTask, "agent">) => agent,
  STATE: ({ state }: { state: string }) => state,
};

export function describeApp(app: App): string {
  const { tasks, waiting, ended, pins } = app;
  return [
    fields({
      app: app.name,
      team: app.team,
      state: `${app.state}, ${app.running} of ${app.instances} up`,
      note: app.state === "halted" ? app.message : null,
      revision: app.revision,
      image: app.image,
      resources: amounts(app.resources),
      changed: ago(app.updatedAt),
    }),
    tasks.length > 0 &&
      table(tasks, {
        ...TASK,
        STARTED: ({ startedAt }) => ago(startedAt),
        ADDRESSES: (task) => addresses(task).join(" "),
        NOTE: ({ message }) => message,
      }),
    waiting.map(({ instance, message }) => `Instance ${instance} is waiting: ${message}`).join("\n"),
    pins.length > 0 &&
      table(pins, { INSTANCE: TASK.INSTANCE, "PINNED TO": TASK.AGENT, DIRECTORY: ({ directory }) => directory }),
    ended.length > 0 &&
      table(ended, { ...TASK, ENDED: ({ finishedAt }) => ago(finishedAt), WHY: ({ message }) => message }),
  ]
    .filter(Boolean)
    .join("\n\n");
}
