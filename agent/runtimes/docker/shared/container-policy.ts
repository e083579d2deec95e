import { posix } from "node:path";
import { z } from "zod";
import { engineObject, StringMap, Strings } from "./engine-json.ts";
import { capLimits, limitFields } from "./limit-policy.ts";
import { admitHostPath, admitVolume, type LinkResolver, Mount, type VolumeRequest } from "./mount-policy.ts";
import { notAllowed } from "./refusal.ts";
import { type Claim, labelsOfMade, type Scope } from "./scope.ts";

const Anything = z.array(z.unknown());

const HostConfig = engineObject({
  ...limitFields,
  Privileged: z.boolean(),
  CapAdd: Strings,
  Capabilities: Strings,
  Devices: Anything,
  DeviceRequests: Anything,
  DeviceCgroupRules: Anything,
  SecurityOpt: Strings,
  MaskedPaths: Strings,
  ReadonlyPaths: Strings,
  CgroupParent: z.string(),
  OomKillDisable: z.boolean(),
  OomScoreAdj: z.number(),
  Runtime: z.string(),
  Annotations: StringMap,
  VolumeDriver: z.string(),
  NetworkMode: z.string(),
  PidMode: z.string(),
  IpcMode: z.string(),
  UTSMode: z.string(),
  UsernsMode: z.string(),
  CgroupnsMode: z.string(),
  Cgroup: z.string(),
  Links: Strings,
  VolumesFrom: Strings,
  Binds: Strings,
  Mounts: z.array(Mount),
});
type HostConfig = z.output<typeof HostConfig>;

export const Endpoint = engineObject({ NetworkID: z.string(), Links: Strings });

export const ContainerRequest = engineObject({
  Image: z.string(),
  Labels: StringMap,
  Volumes: z.record(z.string(), z.unknown()),
  VolumeDriver: z.string(),
  HostConfig,
  NetworkingConfig: engineObject({ EndpointsConfig: z.record(z.string(), Endpoint) }),
});
export type ContainerRequest = z.output<typeof ContainerRequest>;

const NAMESPACES = {
  NetworkMode: "network",
  PidMode: "PID",
  IpcMode: "IPC",
  UTSMode: "UTS",
  UsernsMode: "user",
  CgroupnsMode: "cgroup",
  Cgroup: "cgroup",
} as const;

const namespaces = (host: HostConfig) =>
  Object.entries(NAMESPACES).map(([field, kind]) => ({ kind, mode: String(host[field] ?? "") }));

/** What, if anything, would reach outside the container or slip its limits. */
function privilegeIn(host: HostConfig): string | undefined {
  const capabilities = [...(host.CapAdd ?? []), ...(host.Capabilities ?? [])];
  const security = host.SecurityOpt?.find((option) => !option.startsWith("no-new-privileges"));
  const shared = namespaces(host).find(({ mode }) => mode === "host");
  if (host.Privileged) return "privileged mode";
  if (capabilities.length > 0) return `adding capabilities (${capabilities.join(", ")})`;
  if (host.Devices?.length || host.DeviceRequests?.length || host.DeviceCgroupRules?.length) return "a host device";
  if (shared) return `the host's ${shared.kind} namespace`;
  if (security) return `the security option ${security.slice(0, 40)}`;
  if (host.MaskedPaths || host.ReadonlyPaths) return "unmasking system paths";
  if (host.CgroupParent) return "a cgroup parent";
  if (host.OomKillDisable || (host.OomScoreAdj ?? 0) < 0) return "hiding from the OOM killer";
  if (host.Runtime && host.Runtime !== "runc") return `the runtime ${host.Runtime}`;
  // The runtime obeys some: with systemd's cgroups, they set any property of the container's unit.
  if (Object.keys(host.Annotations ?? {}).length > 0) return "annotating a container";
  if (host.VolumeDriver && host.VolumeDriver !== "local") return `the volume driver ${host.VolumeDriver}`;
  return undefined;
}

export interface Admission {
  readonly request: ContainerRequest;
  /** The existing containers and networks that it names. */
  readonly claims: readonly Claim[];
  /** The volumes that it names, which the engine would otherwise make without labels. */
  readonly volumes: readonly VolumeRequest[];
}

/** A request to create a container, made to fit the build's scope. Throws a `Refusal` for what cannot be. */
export function admitContainer(asked: ContainerRequest, scope: Scope, resolveLinks: LinkResolver): Admission {
  const host = asked.HostConfig ?? {};
  // Older engines also take a volume driver from outside the host configuration.
  const privilege = privilegeIn({ ...host, VolumeDriver: host.VolumeDriver || asked.VolumeDriver });
  if (privilege) throw notAllowed(privilege);

  const { volumes, ...mounts } = admitMounts(host, scope, resolveLinks);
  const { NetworkMode, EndpointsConfig } = joinBuildNetwork(asked, scope);
  const request = {
    ...asked,
    Labels: { ...asked.Labels, ...labelsOfMade(scope) },
    HostConfig: { ...host, ...capLimits(host, scope.limits), ...mounts, NetworkMode },
    NetworkingConfig: { EndpointsConfig },
  };

  const containers = [
    ...namespaces(host).flatMap(({ mode }) => /^container:(.*)$/s.exec(mode)?.slice(1) ?? []),
    ...[...(host.Links ?? []), ...(host.VolumesFrom ?? [])].map(containerIn),
  ];
  const networks = [NetworkMode, ...Object.entries(EndpointsConfig).flatMap(([name, end]) => [name, end.NetworkID])];
  const claims = [
    ...containers.map((name): Claim => ({ kind: "container", name, access: "use" })),
    ...[...new Set(networks)].flatMap((name): Claim[] =>
      name && !name.startsWith("container:") ? [{ kind: "network", name, access: "use" }] : [],
    ),
  ];
  return { request, claims, volumes };
}

/** The container in `name:alias` or `name:ro`. */
export const containerIn = (reference: string): string => reference.replace(/^\/|:.*$/gs, "");

function joinBuildNetwork({ HostConfig: host = {}, NetworkingConfig }: ContainerRequest, scope: Scope) {
  const { default: unnamed, ...named } = NetworkingConfig?.EndpointsConfig ?? {};
  const chosen = host.NetworkMode === "default" ? undefined : host.NetworkMode;
  const NetworkMode = chosen || (Object.keys(named)[0] ?? scope.network);
  if (chosen || NetworkMode in named) return { NetworkMode, EndpointsConfig: named };
  // Outside the default bridge, the engine looks for links on the endpoint.
  return { NetworkMode, EndpointsConfig: { [NetworkMode]: { Links: host.Links, ...unnamed } } };
}

function admitMounts(host: HostConfig, scope: Scope, resolveLinks: LinkResolver) {
  const volumes: VolumeRequest[] = [];
  const Binds: string[] = [];
  const Mounts: Mount[] = [];
  for (const bind of host.Binds ?? []) {
    const [source = "", ...rest] = bind.split(":");
    if (rest.length === 0) Mounts.push(anonymousVolume(source, scope));
    else if (source.startsWith("/")) Binds.push([admitHostPath(source, scope, resolveLinks), ...rest].join(":"));
    else {
      volumes.push({ Name: source });
      Binds.push(bind);
    }
  }
  for (const mount of host.Mounts ?? []) {
    if (mount.Type === "bind") {
      Mounts.push({ ...mount, Source: admitHostPath(mount.Source ?? "", scope, resolveLinks) });
    } else if (mount.Type === "volume") {
      const { DriverConfig: driver, Labels: labels } = mount.VolumeOptions ?? {};
      const Labels = { ...labels, ...labelsOfMade(scope) };
      const asked = { Name: mount.Source, Driver: driver?.Name, DriverOpts: driver?.Options, Labels };
      const volume = admitVolume(asked, scope, resolveLinks);
      if (volume.Name) volumes.push(volume);
      const DriverConfig = driver && { ...driver, Options: volume.DriverOpts };
      Mounts.push({ ...mount, VolumeOptions: { ...mount.VolumeOptions, Labels, DriverConfig } });
    } else if (mount.Type === "tmpfs" || mount.Type === "image") Mounts.push(mount);
    else throw notAllowed(`a mount of type ${mount.Type}`);
  }
  return { Binds, Mounts, volumes };
}

const anonymousVolume = (Target: string, scope: Scope): Mount => ({
  Type: "volume",
  Target,
  VolumeOptions: { Labels: labelsOfMade(scope) },
});

/**
 * Spells out the volumes that the engine would make for `VOLUME` and `-v /path`. Its own carry no labels, and so could
 * not be found once a `docker rm` had left them behind.
 */
export function labelAnonymousVolumes(
  request: ContainerRequest,
  paths: { readonly ofImage: readonly string[]; readonly inherited: readonly string[] },
  scope: Scope,
): ContainerRequest {
  const { Binds = [], Mounts = [], Tmpfs } = request.HostConfig ?? {};
  const tidy = (path = "") => posix.resolve("/", path);
  const mounted = [
    ...paths.inherited,
    ...Binds.map((bind) => bind.split(":")[1]),
    ...Mounts.map((mount) => mount.Target),
    ...Object.keys(Tmpfs ?? {}),
  ].map(tidy);
  const wanted = new Set([...paths.ofImage, ...Object.keys(request.Volumes ?? {})].map(tidy));
  const added = [...wanted].filter((path) => !mounted.includes(path)).map((path) => anonymousVolume(path, scope));
  return { ...request, HostConfig: { ...request.HostConfig, Mounts: [...Mounts, ...added] } };
}
