import { z } from "zod";
import { codeOf } from "../../protocol/errors.ts";
import { SetupError } from "../../protocol/options.ts";
import { connectEngine, DEFAULT_DOCKER_HOST, engineWords } from "../runtimes/docker/engine.ts";
import { cautionsOf } from "../runtimes/docker/engine-traits.ts";
import { type Finding, failed, ok, PATIENCE_MS, skipped, warning } from "./finding.ts";

const Info = z.object({
  ServerVersion: z.string(),
  DockerRootDir: z.string().optional(),
  CgroupVersion: z.string().default("1"),
  MemoryLimit: z.boolean().default(false),
  SwapLimit: z.boolean().default(false),
  CpuCfsQuota: z.boolean().default(false),
  PidsLimit: z.boolean().default(false),
  SecurityOptions: z.array(z.string()).nullish(),
});
type Info = z.infer<typeof Info>;

export async function checkEngine(
  dockerHost = DEFAULT_DOCKER_HOST,
): Promise<{ findings: Finding[]; dataRoot?: string }> {
  try {
    const info = await askEngine(dockerHost);
    const dataRoot = dockerHost.startsWith("unix://") ? info.DockerRootDir : undefined;
    const cautions = cautionsOf({ SecurityOptions: info.SecurityOptions }).map(({ found, fix }) =>
      warning("engine", found, fix),
    );
    return { findings: [judgeVersion(info, dockerHost), ...cautions, judgeLimits(info)], dataRoot };
  } catch (error) {
    return { findings: [unreachable(error, dockerHost), skipped("limits", "there is no engine to ask")] };
  }
}

async function askEngine(dockerHost: string): Promise<Info> {
  const { modem } = connectEngine(dockerHost);
  const abortSignal = AbortSignal.timeout(PATIENCE_MS);
  const request = { path: "/info", method: "GET", statusCodes: { 200: true }, abortSignal };
  const answer = await new Promise((resolve, reject) => {
    modem.dial(request, (error: unknown, body: unknown) => (error ? reject(error) : resolve(body)));
  });
  return Info.parse(answer);
}

function unreachable(error: unknown, dockerHost: string): Finding {
  if (error instanceof SetupError) return failed("engine", error.message, "Correct DOCKER_HOST, or unset it.");
  if (codeOf(error) === "EACCES") {
    const fix = 'Run "usermod -aG docker USER" for the agent\'s user, then start the agent again from a new login.';
    return failed("engine", `this user may not use ${dockerHost}`, fix);
  }
  const why = error instanceof z.ZodError ? "what answers is something else" : engineWords(error);
  const fix = 'Install Docker and run "systemctl enable --now docker", or set DOCKER_HOST.';
  return failed("engine", `no engine answers at ${dockerHost}: ${why}`, fix);
}

function judgeVersion({ ServerVersion: version }: Info, dockerHost: string): Finding {
  const found = `Docker ${version} at ${dockerHost}`;
  return Number.parseInt(version, 10) < 20
    ? failed("engine", found, "Upgrade to 20.10 or later.")
    : ok("engine", found);
}

function judgeLimits(info: Info): Finding {
  const enforced = { CPU: info.CpuCfsQuota, memory: info.MemoryLimit, swap: info.SwapLimit, processes: info.PidsLimit };
  const missing = Object.entries(enforced).flatMap(([limit, works]) => (works ? [] : [limit]));
  if (missing.length === 0) return ok("limits", `CPU, memory, swap and processes, by cgroup v${info.CgroupVersion}`);
  const fix = info.SecurityOptions?.some((option) => option.includes("rootless"))
    ? 'Use cgroup v2, and set "Delegate=cpu cpuset io memory pids" with "systemctl edit user@.service".'
    : 'Add "cgroup_enable=memory swapaccount=1" to the kernel\'s command line, or use cgroup v2, and reboot.';
  const verdict = missing.join() === "swap" ? warning : failed;
  return verdict("limits", `the engine cannot limit ${missing.join(", ")}`, fix);
}
