import { z } from "zod";
import type { Scope } from "./scope.ts";

const CPU_PERIOD = 100_000;
const LEAST_QUOTA = 1000;

export const limitFields = {
  Memory: z.number(),
  MemorySwap: z.number(),
  MemoryReservation: z.number(),
  NanoCpus: z.number(),
  CpuQuota: z.number(),
  CpuPeriod: z.number(),
  CpuShares: z.number(),
  PidsLimit: z.number(),
};
type Limits = Partial<Record<keyof typeof limitFields, number>>;

/** To the engine, 0 and -1 both mean no limit. */
const atMost = (cap: number, asked = 0) => (asked > 0 ? Math.min(asked, cap) : cap);

/**
 * What was asked for, but no more than the build has. CPU is always given as a quota: the engine refuses a mix of the
 * two forms, and a number of CPUs above the host's.
 */
export function capLimits(asked: Limits, caps: Scope["limits"]): Required<Limits> {
  const askedCpus = asked.NanoCpus ? asked.NanoCpus / 1e9 : (asked.CpuQuota ?? 0) / (asked.CpuPeriod || CPU_PERIOD);
  const memory = atMost(caps.memoryBytes, asked.Memory);
  return {
    Memory: memory,
    MemorySwap: memory,
    MemoryReservation: Math.min(asked.MemoryReservation ?? 0, memory),
    NanoCpus: 0,
    CpuPeriod: CPU_PERIOD,
    CpuQuota: Math.max(LEAST_QUOTA, Math.round(atMost(caps.cpus, askedCpus) * CPU_PERIOD)),
    CpuShares: atMost(Math.max(2, Math.round(caps.cpus * 1024)), asked.CpuShares),
    PidsLimit: atMost(caps.pids, asked.PidsLimit),
  };
}

/** In an update, a field left at 0 keeps its value, and must not be raised to the cap. */
export function capUpdate<Update extends Limits>(asked: Update, caps: Scope["limits"]): Update {
  const { Memory, MemorySwap, NanoCpus, CpuPeriod, CpuQuota, CpuShares, PidsLimit } = capLimits(asked, caps);
  return {
    ...asked,
    ...(asked.Memory ? { Memory, MemorySwap } : { MemorySwap: 0 }),
    ...(asked.NanoCpus || asked.CpuQuota ? { NanoCpus, CpuPeriod, CpuQuota } : { CpuPeriod: 0 }),
    ...(asked.CpuShares ? { CpuShares } : {}),
    ...(asked.PidsLimit === undefined ? {} : { PidsLimit }),
  };
}
