import { checkRoom, checkWorkDirectory } from "./disk-checks.ts";
import { checkEngine } from "./engine-checks.ts";
import { type Finding, skipped } from "./finding.ts";
import { checkMasters, type Membership } from "./master-checks.ts";

export type { Finding };

export interface CheckupOptions extends Membership {
  readonly usesDocker: boolean;
  readonly dockerHost?: string;
  readonly minFreePercent: number;
}

/** Whether an agent with these settings would work on this host, as this user. It changes nothing. */
export async function checkHost(options: CheckupOptions): Promise<Finding[]> {
  const { workDir, minFreePercent } = options;
  const unused = [skipped("engine", "docker is not in --runtimes"), skipped("limits", "process enforces none")];
  const engine = options.usesDocker ? await checkEngine(options.dockerHost) : { findings: unused };
  return [
    ...engine.findings,
    await checkWorkDirectory(workDir, minFreePercent),
    ...(engine.dataRoot === undefined ? [] : [await checkRoom(engine.dataRoot, minFreePercent)]),
    ...(await checkMasters(options)),
  ];
}
