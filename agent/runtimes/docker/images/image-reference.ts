import type { RegistryLogin } from "../../../../protocol/task.ts";

const DOCKER_HUB = "docker.io";

function normalRegistry(registry: string): string {
  const host = registry.toLowerCase();
  return host === "index.docker.io" || host === "registry-1.docker.io" ? DOCKER_HUB : host;
}

/** As Docker reads a name: its first part is a host only if it looks like one. */
export function registryOf(image: string): string {
  const [first = "", ...rest] = image.split("/");
  const isHost = rest.length > 0 && (/[.:A-Z]/.test(first) || first === "localhost");
  return isHost ? normalRegistry(first) : DOCKER_HUB;
}

/** The only login that may be sent along with a pull of this image. */
export const loginFor = (image: string, logins: readonly RegistryLogin[]): RegistryLogin | undefined =>
  logins.find((login) => normalRegistry(login.registry) === registryOf(image));

/** Asked for a name without a tag, the engine would pull every tag. */
export function splitReference(image: string): { fromImage: string; tag: string } {
  const [, name = image, tag, digest] = /^(.+?)(?::([^:/@]+))?(?:@(.+))?$/.exec(image) ?? [];
  return { fromImage: name, tag: digest ?? tag ?? "latest" };
}
