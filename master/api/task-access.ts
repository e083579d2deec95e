import { z } from "zod";
import { Problem } from "../../protocol/problems.ts";
import { TaskId } from "../../protocol/task.ts";
import type { Task } from "../tasks/task.ts";
import { type Asker, agentOf } from "./access.ts";

export const TaskParams = z.object({ task: TaskId });

/** An agent reaches the files of the attempts that it is running now, and of no others. */
export function ownAttempt(request: Asker, id: string): Task {
  const task = request.farm.tasks.get(id);
  if (task?.kind === "build" && task.agent === agentOf(request).name) return task;
  throw new Problem("not_found", `This agent is not running an attempt ${id}.`);
}
