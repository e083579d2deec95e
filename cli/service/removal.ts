import { existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { Failure } from "../failure.ts";
import { findUser, isSystemdRunning } from "./host.ts";
import { running, type Step } from "./plan.ts";
import type { Service } from "./service.ts";

const deleting = (path: string): Step[] =>
  existsSync(path) ? [{ title: `delete ${path}`, take: () => rmSync(path, { recursive: true }) }] : [];

export function removal({ name, unitFile }: Service): Step[] {
  if (!existsSync(unitFile)) return [];
  if (!isSystemdRunning()) return [running("systemctl", "disable", name), ...deleting(unitFile)];
  return [running("systemctl", "disable", "--now", name), ...deleting(unitFile), running("systemctl", "daemon-reload")];
}

/** A blob or archive directory elsewhere stays: other masters may share it. */
export function purge({ kind, name, environmentFile }: Service, directory: string): Step[] {
  const tasks = join(directory, "tasks");
  if (kind === "agent" && existsSync(tasks) && readdirSync(tasks).length > 0) {
    const remedy = 'Drain it, or end them with "evenkeel agents remove NAME", while it runs.';
    throw new Failure("failed", `the agent still has tasks, in ${tasks}.\n${remedy}`);
  }
  const user = findUser(name);
  const isOwn = user !== undefined && statSync(directory, { throwIfNoEntry: false })?.uid === user.uid;
  return [
    ...(isOwn ? deleting(directory) : []),
    ...(user ? [running("userdel", name)] : []),
    ...deleting(environmentFile),
  ];
}
