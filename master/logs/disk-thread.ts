// The thread behind disk-file.ts. It is sent batches of calls, and answers each batch whole.
import * as fs from "node:fs";
import { promisify } from "node:util";
import { codeOf, messageOf } from "../../protocol/errors.ts";
import { answerQuestions } from "../thread.ts";

export type Call =
  | { readonly kind: "open"; readonly path: string; readonly flags: number }
  | { readonly kind: "write"; readonly fd: number; readonly bytes: Uint8Array; readonly position: number }
  | { readonly kind: "truncate"; readonly fd: number; readonly length: number }
  | { readonly kind: "close"; readonly fd: number };

/** An error would lose its code on the way between threads. */
export type Result = number | { readonly code: unknown; readonly message: string };

/** Once a batch falls behind this pace, as on a network's disk, the rest of it waits side by side in Node's own pool. */
const PACE = { graceMs: 10, msPerCall: 0.5 };

const BLOCKING = { open: fs.openSync, write: fs.writeSync, truncate: fs.ftruncateSync, close: fs.closeSync };
const POOLED = {
  open: promisify(fs.open),
  write: async (fd: number, bytes: Uint8Array, offset: number, length: number, position: number) =>
    (await promisify(fs.write)(fd, bytes, offset, length, position)).bytesWritten,
  truncate: promisify(fs.ftruncate),
  close: promisify(fs.close),
};

type Disk = typeof BLOCKING | typeof POOLED;

async function perform(call: Call, disk: Disk): Promise<Result> {
  try {
    if (call.kind === "open") return await disk.open(call.path, call.flags);
    if (call.kind === "write") return await disk.write(call.fd, call.bytes, 0, call.bytes.length, call.position);
    await (call.kind === "truncate" ? disk.truncate(call.fd, call.length) : disk.close(call.fd));
    return 0;
  } catch (error) {
    return { code: codeOf(error), message: messageOf(error) };
  }
}

function performAll(calls: readonly Call[]): Promise<Result[]> {
  const began = performance.now();
  let disk: Disk = BLOCKING;
  const results = calls.map((call, done) => {
    if (performance.now() - began > PACE.graceMs + done * PACE.msPerCall) disk = POOLED;
    return perform(call, disk);
  });
  return Promise.all(results);
}

answerQuestions(performAll);
