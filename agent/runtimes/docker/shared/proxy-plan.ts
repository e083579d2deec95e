import { z } from "zod";
import { EngineAddress } from "./engine-line.ts";
import { Scope } from "./scope.ts";

/** What the proxy's process is started with. */
export const ProxyPlan = z.discriminatedUnion("mode", [
  z.object({ mode: z.literal("shared"), engine: EngineAddress, scope: Scope }),
  z.object({ mode: z.literal("dind"), engine: EngineAddress, mtu: z.int() }),
]);
export type ProxyPlan = z.output<typeof ProxyPlan>;

/** Relative to the directory that the proxy runs in. Whole paths could be longer than a socket's may be. */
export const PROXY_FILES = {
  /** The build mounts this one's folder, not the file, and so sees the socket of a proxy that was started again. */
  socket: "socket/docker.sock",
  /** Open for as long as the proxy lives. Any byte sent to it stops the proxy. */
  control: "control.sock",
  /** One `ImageUse` a line. */
  images: "images.jsonl",
} as const;

/** An image that the build ran, or asked the engine to fetch. */
export const ImageUse = z.object({
  format: z.literal(1).default(1),
  reference: z.string(),
  /** The host did not hold it before. */
  fetched: z.boolean(),
});
export type ImageUse = Omit<z.output<typeof ImageUse>, "format">;
