import { resolve } from "node:path";
import { Readable } from "node:stream";
import { json } from "node:stream/consumers";
import Docker from "dockerode";
import { z } from "zod";
import { messageOf } from "../../../protocol/errors.ts";
import { SetupError } from "../../../protocol/options.ts";

export const DEFAULT_DOCKER_HOST = "unix:///var/run/docker.sock";

export function engineAddress(dockerHost = DEFAULT_DOCKER_HOST): { path: string } | { host: string; port: number } {
  if (dockerHost.startsWith("unix://")) return { path: resolve(dockerHost.slice("unix://".length)) };
  const [, host, port] = /^tcp:\/\/([^/]+):(\d+)\/?$/.exec(dockerHost) ?? [];
  if (host) return { host, port: Number(port) };
  throw new SetupError(
    `DOCKER_HOST is "${dockerHost}". Write unix:///PATH or tcp://HOST:PORT, of an engine that shares the agent's files.`,
  );
}

/** Requests name no API version until `EngineWatch` has agreed one. Only what all from 1.41 on share is used. */
export function connectEngine(dockerHost?: string): Docker {
  const address = engineAddress(dockerHost);
  return new Docker(
    "path" in address ? { socketPath: address.path, host: undefined } : { ...address, socketPath: undefined },
  );
}

/** The HTTP status with which the engine refused. Nothing, if it did not answer. */
export function statusOf(error: unknown): number | undefined {
  const status = error instanceof Error && "statusCode" in error ? error.statusCode : undefined;
  return typeof status === "number" ? status : undefined;
}

/** The engine's own words, without the client library's guess at what the status means. */
export const engineWords = (error: unknown): string =>
  messageOf(error)
    .replace(/^\(HTTP code \d+\) .*? - /, "")
    .trim();

/** Gives nothing where the engine has no such object. */
export async function ifFound<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (statusOf(error) === 404) return undefined;
    throw error;
  }
}

/** For a call that a working engine answers promptly, so that a frozen one cannot hold a task for ever. */
export const promptly = (): { abortSignal: AbortSignal } => ({ abortSignal: AbortSignal.timeout(120_000) });

const Waited = z.object({ StatusCode: z.number() });

/** Gives the container's exit code. The client library's own `wait` never settles if the engine goes away meanwhile. */
export async function waitFor(
  container: Docker.Container,
  abortSignal: AbortSignal,
  condition: "not-running" | "removed" = "not-running",
): Promise<number> {
  const path = `/containers/${container.id}/wait?`;
  const request = {
    path,
    method: "POST",
    options: { condition },
    isStream: true,
    statusCodes: { 200: true },
    abortSignal,
  };
  const answer = await new Promise((resolve, reject) => {
    container.modem.dial(request, (error: unknown, stream: unknown) => (error ? reject(error) : resolve(stream)));
  });
  return Waited.parse(await json(z.instanceof(Readable).parse(answer))).StatusCode;
}

/** Kills it if need be, and takes its anonymous volumes with it. Safe if there is no such container. */
export async function removeContainer(docker: Docker, id: string): Promise<void> {
  const container = docker.getContainer(id);
  try {
    await ifFound(container.remove({ force: true, v: true, ...promptly() }));
  } catch (error) {
    if (!/already in progress/.test(messageOf(error))) throw error;
    await ifFound(waitFor(container, promptly().abortSignal, "removed"));
  }
}
