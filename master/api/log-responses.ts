import { Readable } from "node:stream";
import type { FastifyReply } from "fastify";
import type { LogQuery } from "../../protocol/builds.ts";
import { LOG_HEADERS } from "../../protocol/log-headers.ts";
import { Problem } from "../../protocol/problems.ts";
import type { Farm } from "../farm.ts";
import { fromTaskRow } from "../tasks/task.ts";
import { requirePlaceToWait } from "./open-requests.ts";
import { startStreaming, streamOf, whileOpen } from "./route.ts";

export const LogResponse = streamOf("text/plain", "The log's bytes, exactly as they were written");

export async function refuseIfExpired({ store }: Farm, taskId: string): Promise<void> {
  const row = await store.db.selectFrom("tasks").selectAll().where("id", "=", taskId).executeTakeFirst();
  if (row && fromTaskRow(row).status?.end?.logBytes) {
    throw new Problem("log_expired", "This log is no longer stored. The master's --keep-logs says how long they are.");
  }
}

/** A follower may stay for months, and must not outlast its token. It is cut, since a clean end says the log is whole. */
function cutWhenRevoked(reply: FastifyReply): void {
  const { farm, caller } = reply.request;
  const revoked = (id: string) => {
    if ("tokenId" in caller && caller.tokenId === id) reply.raw.destroy();
  };
  if (reply.raw.destroyed) return;
  farm.events.on("tokenRevoked", revoked);
  reply.raw.once("close", () => farm.events.off("tokenRevoked", revoked));
}

function startLog(reply: FastifyReply, offset: number, size: number): void {
  reply
    .type("text/plain; charset=utf-8")
    .header("content-security-policy", "sandbox; default-src 'none'")
    .header(LOG_HEADERS.offset, offset)
    .header(LOG_HEADERS.size, size);
  cutWhenRevoked(reply);
  startStreaming(reply);
}

/** An attempt's log. A follower first waits for `launched`. The stream ends cleanly only when all that was asked for is sent. */
export async function streamLog(
  farm: Farm,
  reply: FastifyReply,
  taskId: string,
  query: Omit<LogQuery, "attempt">,
  launched: (signal: AbortSignal) => Promise<void>,
): Promise<Readable> {
  const { limit, follow = false } = query;
  const wasOpen = farm.logs.isOpen(taskId);
  const size = await farm.logs.size(taskId);
  if (size === 0 && !wasOpen && !farm.logs.isOpen(taskId)) await refuseIfExpired(farm, taskId);
  const offset = Math.max(query.offset ?? 0, size - (query.tail ?? size));
  const signal = whileOpen(reply);

  async function* bytes() {
    if (follow) await launched(signal);
    yield* farm.logs.read(taskId, { offset, limit, follow, signal });
  }

  startLog(reply, offset, size);
  return Readable.from(bytes(), { objectMode: false });
}

/** The log of a task that may run for months. An offset that has been dropped stands for the earliest that has not. */
export async function streamRollingLog(
  { rollingLogs }: Farm,
  reply: FastifyReply,
  taskId: string,
  { offset: asked = 0, tail, limit, follow = false }: Omit<LogQuery, "attempt">,
): Promise<Readable> {
  if (follow && rollingLogs.isOpen(taskId)) requirePlaceToWait(reply.request);
  const { start, size } = await rollingLogs.extent(taskId);
  const offset = Math.max(start, asked, size - (tail ?? size));
  startLog(reply, offset, size);
  return Readable.from(rollingLogs.read(taskId, { offset, limit, follow, signal: whileOpen(reply) }), {
    objectMode: false,
  });
}
