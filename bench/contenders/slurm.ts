import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { until } from "../../test/support/eventually.ts";
import { freePort } from "../../test/support/free-port.ts";
import { tempDir } from "../../test/support/temp-dir.ts";
import { type Contender, daemon, SLOTS, stopAll } from "./contender.ts";

/** No authentication, accounting, cgroups or scheduling delay. */
const configuration = (directory: string, ports: number[]) => `
ClusterName=bench
SlurmctldHost=${hostname().split(".")[0]}(127.0.0.1)
SlurmctldPort=${ports[0]}
SlurmdPort=${ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/none
CredType=cred/none
StateSaveLocation=${directory}/state
SlurmdSpoolDir=${directory}/spool
SlurmctldPidFile=${directory}/slurmctld.pid
SlurmdPidFile=${directory}/slurmd.pid
SlurmctldDebug=error
SlurmdDebug=error
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/pgid
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SchedulerType=sched/builtin
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=bench NodeAddr=127.0.0.1 CPUs=${SLOTS}
PartitionName=bench Nodes=bench Default=YES State=UP
`;

export async function startSlurm(command: string): Promise<Contender> {
  const directory = tempDir("slurm");
  const env = { PATH: process.env.PATH, SLURM_CONF: join(directory, "slurm.conf") };
  const run = async (program: string, ...args: string[]) =>
    (await promisify(execFile)(program, args, { env, cwd: directory })).stdout.trim();
  writeFileSync(env.SLURM_CONF, configuration(directory, [await freePort(), await freePort()]));
  const daemons = [daemon("slurmctld", ["-D"], { env }), daemon("slurmd", ["-D", "-N", "bench"], { env })];
  await until(async () => (await run("sinfo", "--noheader", "--format=%T")) === "idle");
  return {
    // An array is one submission, however many jobs it holds.
    submit: (count) =>
      run("sbatch", "--output=/dev/null", ...(count > 1 ? [`--array=1-${count}`] : []), `--wrap=${command}`),
    drained: () => until(async () => (await run("squeue", "--noheader")) === ""),
    stop: () => stopAll(...daemons),
  };
}
