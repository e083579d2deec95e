import { posix } from "node:path";
import { z } from "zod";
import { engineObject, StringMap } from "./engine-json.ts";
import { notAllowed } from "./refusal.ts";
import type { Scope } from "./scope.ts";

/** Follows the host's symbolic links, as the engine will. */
export type LinkResolver = (path: string) => string;

export const Mount = engineObject({
  Type: z.string(),
  Source: z.string(),
  Target: z.string(),
  VolumeOptions: engineObject({
    Labels: StringMap,
    DriverConfig: engineObject({ Name: z.string(), Options: StringMap }),
  }),
});
export type Mount = z.output<typeof Mount>;

export const VolumeRequest = engineObject({
  Name: z.string(),
  Driver: z.string(),
  DriverOpts: StringMap,
  Labels: StringMap,
});
export type VolumeRequest = z.output<typeof VolumeRequest>;

const SOCKET_PATHS = ["/var/run/docker.sock", "/run/docker.sock"];

/** The host's path for one that the build wants to bind. Docker's usual socket means the build's own. */
export function admitHostPath(path: string, scope: Scope, resolveLinks: LinkResolver): string {
  if (SOCKET_PATHS.includes(posix.normalize(path))) return scope.socket;
  const real = resolveLinks(posix.normalize(path));
  if (`${real}/`.startsWith(`${resolveLinks(scope.workspace)}/`)) return real;
  throw notAllowed(`binding the host's ${path}`, `Only the workspace, ${scope.workspace}, can be bound.`);
}

/** The local driver mounts whatever its options name, which would be a bind by another road. */
export function admitVolume(volume: VolumeRequest, scope: Scope, resolveLinks: LinkResolver): VolumeRequest {
  const { Driver, DriverOpts: options = {} } = volume;
  if (Driver && Driver !== "local") throw notAllowed(`the volume driver ${Driver}`);
  if (options.device === undefined) return volume;
  if (/(^|,)r?bind(,|$)/.test(options.o ?? "")) {
    return { ...volume, DriverOpts: { ...options, device: admitHostPath(options.device, scope, resolveLinks) } };
  }
  if (options.type !== "tmpfs") throw notAllowed(`a volume on the device ${options.device}`);
  return volume;
}
