/** What an engine's `version` and `info` mean for the agent. */
import { z } from "zod";

/** Minor versions of the Engine API: that of Docker 20.10, and the newest whose changes this code has been read against. */
const [OLDEST_API, NEWEST_API] = [41, 56];

const ApiMinor = z
  .string()
  .regex(/^1\.\d+$/)
  .transform((version) => Number(version.slice(2)));

export const EngineVersion = z.object({
  Version: z.string(),
  ApiVersion: ApiMinor,
  MinAPIVersion: ApiMinor.default(0),
});

/** The prefix for requests. An engine that has dropped every version known here is tried in its oldest. */
export function negotiate(engine: z.output<typeof EngineVersion>): { version: string } | { problem: string } {
  if (engine.ApiVersion < OLDEST_API)
    return { problem: `Docker ${engine.Version} is too old. Install 20.10 or later.` };
  return { version: `v1.${Math.max(engine.MinAPIVersion, Math.min(engine.ApiVersion, NEWEST_API))}` };
}

export const EngineInfo = z.object({
  DockerRootDir: z.string(),
  DriverStatus: z.array(z.array(z.string())).nullish(),
  Containerd: z.object({ Address: z.string().optional() }).nullish(),
  SecurityOptions: z.array(z.string()).nullish(),
  MemoryLimit: z.boolean().optional(),
  CpuCfsQuota: z.boolean().optional(),
});
export type EngineInfo = z.output<typeof EngineInfo>;

/**
 * With the containerd image store, images and containers' files are containerd's. One that the engine started keeps them
 * inside the engine's directory. The system's own does not say where it does, so its default is assumed.
 */
export function imageDirectory({ DockerRootDir, DriverStatus, Containerd }: EngineInfo): string {
  const inContainerd = DriverStatus?.some(([, value]) => value === "io.containerd.snapshotter.v1");
  const ofSystem = /^(\/var)?\/run\/containerd\//.test(Containerd?.Address ?? "");
  return inContainerd && ofSystem ? "/var/lib/containerd" : DockerRootDir;
}

export interface Caution {
  readonly found: string;
  readonly fix: string;
}

/** Set-ups in which builds would go wrong with no word from the engine. */
export function cautionsOf(info: Pick<EngineInfo, "SecurityOptions" | "MemoryLimit" | "CpuCfsQuota">): Caution[] {
  const has = (name: string) => info.SecurityOptions?.some((option) => option.split(",")[0] === `name=${name}`);
  const cautions: Caution[] = [];
  if (info.MemoryLimit === false || info.CpuCfsQuota === false) {
    cautions.push({ found: "the engine ignores CPU or memory limits", fix: 'Run "evenkeel doctor" for the remedy.' });
  }
  if (has("userns")) {
    const found = "the engine remaps users, so builds cannot change their source or caches";
    cautions.push({ found, fix: "Turn userns-remap off on this host." });
  }
  if (has("selinux")) {
    const found = "the engine uses SELinux, which may keep builds from their own files";
    cautions.push({ found, fix: "See that the work directory has the type container_file_t." });
  }
  return cautions;
}
