import { once } from "node:events";
import { get } from "node:http";
import { connect } from "node:net";
import { codeOf, messageOf } from "../../protocol/errors.ts";
import type { Health, TaskProbe } from "../../protocol/task.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { Address, Inspection } from "../runtimes/runtime.ts";

const PASSED: Health = { healthy: true, message: "" };

const failed = (message: string): Health => ({ healthy: false, message });

/** Asks once. Rejects when the question could not be put, as when the engine is away: that says nothing of the task. */
export async function probe(what: TaskProbe, task: Inspection, timeoutMs: number, stop: AbortSignal): Promise<Health> {
  const late = `took longer than ${formatDuration(timeoutMs)}.`;
  if (what.kind === "command") {
    const result = await task.run(what.run, timeoutMs, stop);
    if (!result) return failed(`The check's script ${late}`);
    return result.code === 0 ? PASSED : failed(`The check's script exited with code ${result.code}.`);
  }
  const address = await task.addressOf(what.port);
  const subject = what.kind === "http" ? `GET ${what.path}` : `Connecting to port ${what.port}`;
  // Not AbortSignal.any: on Node 20 it leaves something behind in `stop` each time, and `stop` lasts for months.
  const signal = AbortSignal.timeout(Math.ceil(timeoutMs));
  try {
    if (what.kind === "tcp") return await knock(address, signal).then(() => PASSED);
    const status = await statusOf(address, what.path, signal);
    return status >= 200 && status < 400 ? PASSED : failed(`${subject} was answered with status ${status}.`);
  } catch (error) {
    return failed(signal.aborted ? `${subject} ${late}` : `${subject} failed: ${codeOf(error) ?? messageOf(error)}.`);
  }
}

async function knock(address: Address, signal: AbortSignal): Promise<void> {
  const socket = connect(address);
  try {
    await once(socket, "connect", { signal });
  } finally {
    socket.destroy();
  }
}

/** Follows no redirect and reads no body, so that a task can neither send the agent elsewhere nor keep it busy. */
function statusOf(address: Address, path: string, signal: AbortSignal): Promise<number> {
  return new Promise((resolve, reject) => {
    get({ ...address, path, signal, agent: false, headers: { "user-agent": "evenkeel-health-check" } }, (response) => {
      resolve(response.statusCode ?? 0);
      response.destroy();
    })
      .on("error", reject)
      .on("close", () => reject(new Error("the connection was closed")));
  });
}
