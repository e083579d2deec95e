import type { IncomingMessage } from "node:http";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { taskArtifactsPath, taskUploadPath } from "../../protocol/artifacts.ts";
import { formatBytes } from "../../protocol/units.ts";
import { retryPause } from "../link/dialer.ts";
import { readProblem } from "../link/http.ts";
import type { MasterClient } from "../link/master-client.ts";
import { CheckoutError } from "../source/checkout-error.ts";
import type { Bundle } from "./artifacts.ts";
import type { Job } from "./job.ts";
import { emptyDirectory } from "./workspace-paths.ts";

/** The client waits out a master that is away. This is for one that answers, and fails. */
const TRIES = 5;

const files = (count: number) => `${count} ${count === 1 ? "file" : "files"}`;

/** Fills the empty workspace with the directory that was uploaded for the task. */
export async function receiveUpload(master: MasterClient, taskId: string, job: Job): Promise<void> {
  const { unpack } = await import("../source/upload.ts");
  for (let tried = 1; ; tried++) {
    const response = await master.request(taskUploadPath(taskId), { method: "GET", signal: job.signal });
    try {
      if (response.statusCode !== 200) throw await uploadRefusal(response);
      return job.say(`Unpacked the upload: ${files(await unpack(received(response), job.workspace, job.signal))}`);
    } catch (error) {
      if (!(error instanceof CheckoutError) || error.fault !== "upstream" || tried === TRIES) throw error;
    } finally {
      response.destroy();
    }
    await emptyDirectory(job.workspace);
    await sleep(retryPause(tried), undefined, { signal: job.signal });
  }
}

async function uploadRefusal(response: IncomingMessage): Promise<CheckoutError> {
  const { code, message } = await readProblem(response);
  if (code === "unknown_upload") return new CheckoutError("build", message);
  return new CheckoutError("upstream", `The master did not send the upload: ${message}`);
}

async function* received(response: IncomingMessage): AsyncGenerator<Buffer> {
  try {
    yield* response;
  } catch {
    // However it is worded, the connection was cut.
    throw new CheckoutError("upstream", "The upload broke off on its way from the master.");
  }
}

/** Throws, with the master's reason, unless the artifacts are durable there. */
export async function sendArtifacts(master: MasterClient, taskId: string, job: Job, bundle: Bundle): Promise<void> {
  for (let tried = 1; ; tried++) {
    const response = await master.request(taskArtifactsPath(taskId), {
      method: "PUT",
      headers: { "content-type": "application/octet-stream" },
      body: () => Readable.from(bundle.stream(), { objectMode: false }),
      signal: job.signal,
    });
    if (response.statusCode === 204) {
      response.resume();
      return job.say(`Artifacts: stored ${files(bundle.files)}, ${formatBytes(bundle.bytes)}`);
    }
    const { message } = await readProblem(response);
    response.destroy();
    if ((response.statusCode ?? 0) < 500 || tried === TRIES) throw new Error(message);
    await sleep(retryPause(tried), undefined, { signal: job.signal });
  }
}
