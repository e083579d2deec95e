import { setTimeout as sleep } from "node:timers/promises";
import type { App } from "../../protocol/apps.ts";
import type { Client } from "../client/client.ts";
import type { AppLogOptions } from "../client/options.ts";
import { note } from "../terminal/output.ts";

const LOOK_EVERY_MS = 500;

const isSettled = ({ state, tasks, instances }: App): boolean =>
  state === "halted" || ((state === "running" || state === "stopped") && tasks.length === instances);

/** Gives the app once it has just the tasks that were asked for, or its update has halted, or the time is up. */
export async function awaitApp(client: Client, first: App, withinMs: number): Promise<{ app: App; done: boolean }> {
  const deadline = performance.now() + withinMs;
  let app = first;
  for (let said = ""; !isSettled(app) && performance.now() < deadline; app = await client.getApp(app.name)) {
    // A countdown is not news, so only the counts and the reason are compared.
    const news = [app.state, app.running, app.ended[0]?.id, app.waiting[0]?.reason].join();
    if (news !== said)
      note(`${app.state}, ${app.running} of ${app.instances} up${app.message ? `. ${app.message}` : ""}`);
    said = news;
    await sleep(LOOK_EVERY_MS);
  }
  return { app, done: isSettled(app) && app.state !== "halted" };
}

/** The log of an instance's newest task, and then of each task that follows it, until the app no longer has the instance. */
export async function* followInstance(
  client: Client,
  name: string,
  { instance = 0, ...from }: Pick<AppLogOptions, "instance" | "offset" | "tail">,
): AsyncGenerator<Uint8Array> {
  for (let last: string | undefined; ; ) {
    const app = await client.getApp(name);
    const known = [...app.ended, ...app.tasks].filter((task) => task.instance === instance);
    const ids = known.map(({ id }) => id).sort();
    // A task that a failed replacement leaves in place is not taken up again: its log would be repeated.
    const task: string | undefined = last === undefined ? ids.at(-1) : ids.find((id) => id > (last ?? ""));
    if (task === undefined) {
      if (instance >= app.instances)
        return note(`${name} has no instance ${instance}: it is scaled to ${app.instances}.`);
      await sleep(LOOK_EVERY_MS);
      continue;
    }
    if (last !== undefined) note(`instance ${instance} goes on as task ${task}`);
    yield* client.readAppLog(name, { ...(last === undefined && from), task, follow: true });
    last = task;
  }
}
