import { addAbortSignal } from "node:stream";
import type Docker from "dockerode";
import { unframe } from "../sidecar.ts";

const OUTPUT_LIMIT_BYTES = 1000;

/* Each probe says what is still wrong with a service, or nothing once it is ready. */

export async function probeCommand(container: Docker.Container, command: string, abortSignal: AbortSignal) {
  const Cmd = ["/bin/sh", "-c", command];
  const exec = await container.exec({ Cmd, AttachStdout: true, AttachStderr: true, abortSignal });
  let output = Buffer.alloc(0);
  for await (const chunk of addAbortSignal(abortSignal, await exec.start({ abortSignal }))) {
    if (output.length <= OUTPUT_LIMIT_BYTES) output = Buffer.concat([output, chunk]);
  }
  const { ExitCode } = await exec.inspect({ abortSignal });
  if (ExitCode === 0) return undefined;
  const words = output.length > OUTPUT_LIMIT_BYTES ? "" : unframe(output).trim();
  return `Its "ready" command last exited with code ${ExitCode}${words ? `: ${words}` : "."}`;
}

/** For a service with no `ready` command. One whose image has no HEALTHCHECK either is ready once it has started. */
export async function probeHealth(container: Docker.Container, abortSignal: AbortSignal) {
  const { Health } = (await container.inspect({ abortSignal })).State;
  return !Health || Health.Status === "healthy" ? undefined : `Its image's health check says "${Health.Status}".`;
}
