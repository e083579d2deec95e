import { MASTER_DEFAULTS } from "../protocol/options.ts";
import type { AllocatorOptions } from "./vocabulary.ts";

/** An option that is undefined has its default. */
export function completeOptions({
  counterReset = MASTER_DEFAULTS.counterReset,
  holdAfterMs = MASTER_DEFAULTS.holdAfterMs,
  preemptAfterMs = MASTER_DEFAULTS.preemptAfterMs,
  offerTimeoutMs = MASTER_DEFAULTS.offerTimeoutMs,
  offerGraceMs = 1000,
}: Partial<AllocatorOptions>): AllocatorOptions {
  for (const [name, ms] of Object.entries({ holdAfterMs, preemptAfterMs })) {
    if (!(ms >= 0)) throw new RangeError(`${name} must be 0 or more, not ${ms}.`);
  }
  for (const [name, ms] of Object.entries({ offerTimeoutMs, offerGraceMs })) {
    if (!(ms > 0)) throw new RangeError(`${name} must be more than 0, not ${ms}.`);
  }
  return { counterReset, holdAfterMs, preemptAfterMs, offerTimeoutMs, offerGraceMs };
}
