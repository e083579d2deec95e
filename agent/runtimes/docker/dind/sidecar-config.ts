import type Docker from "dockerode";
import { z } from "zod";
import type { AgentOptions } from "../../../../protocol/options.ts";
import { bindMount } from "../container-config.ts";
import { ENGINE_SCRIPT, SIDECAR_DATA_DIR, SIDECAR_SOCKET_DIR } from "./engine-script.ts";

/** The part of the host engine's `info` that says how it reaches registries. */
export const RegistrySettings = z.object({
  InsecureRegistryCIDRs: z.array(z.string()).nullish(),
  IndexConfigs: z.record(z.string(), z.object({ Secure: z.boolean() })).nullish(),
  Mirrors: z.array(z.string()).nullish(),
});

/** Far less than `--privileged`: no host devices, and no raw I/O or kernel modules. Still enough to take the host. */
const NESTING_RIGHTS = {
  CapAdd: ["SYS_ADMIN", "NET_ADMIN", "SYS_PTRACE"],
  SecurityOpt: ["seccomp=unconfined", "apparmor=unconfined", "label=disable"],
  MaskedPaths: [],
  ReadonlyPaths: [],
};

/** Within Docker's usual ranges, but clear of 172.17.0.1, which people know as the host. */
const NESTED_ADDRESS_POOL = "base=172.28.0.0/16,size=24";

export interface DindSetting {
  readonly options: Pick<AgentOptions, "dindImage" | "dindPrivileged" | "registryMirror">;
  readonly registries: z.output<typeof RegistrySettings>;
  readonly mtu: number;
  /** On the host. */
  readonly socketDirectory: string;
  readonly labels: Record<string, string>;
}

export function dindConfig({ options, registries, mtu, socketDirectory, labels }: DindSetting) {
  const mirrors = options.registryMirror ? [options.registryMirror] : (registries.Mirrors ?? []);
  const plainMirrors = mirrors.filter((url) => url.startsWith("http:")).map((url) => new URL(url).host);
  const insecureHosts = Object.entries(registries.IndexConfigs ?? {}).flatMap(([host, { Secure }]) =>
    Secure ? [] : host,
  );
  const insecure = new Set([...(registries.InsecureRegistryCIDRs ?? []), ...insecureHosts, ...plainMirrors]);
  const flags = [
    `--mtu=${mtu}`,
    `--default-address-pool=${NESTED_ADDRESS_POOL}`,
    "--log-level=warn",
    ...mirrors.map((url) => `--registry-mirror=${url}`),
    ...[...insecure].map((registry) => `--insecure-registry=${registry}`),
  ];
  // An engine cannot keep its layers on the container's own overlay file system.
  const VolumeOptions = { Labels: labels, NoCopy: false, DriverConfig: { Name: "local", Options: {} } };
  const data = { Type: "volume", Source: "", Target: SIDECAR_DATA_DIR, VolumeOptions } as const;
  const hostConfig = {
    ...(options.dindPrivileged ? { Privileged: true } : NESTING_RIGHTS),
    CgroupnsMode: "private",
    Mounts: [bindMount(socketDirectory, SIDECAR_SOCKET_DIR), data],
  };
  return {
    Image: options.dindImage,
    User: "0:0",
    Entrypoint: ["sh", "-c", ENGINE_SCRIPT, "sh"],
    Cmd: flags,
    Healthcheck: { Test: ["NONE"] },
    HostConfig: hostConfig,
  } satisfies Docker.ContainerCreateOptions;
}
