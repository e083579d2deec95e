import { setTimeout as sleep } from "node:timers/promises";

/**
 * Calls `probe` until it neither throws nor returns `false` or `null`, and gives its result. So it can hold `expect`s
 * or be a condition. `undefined` counts as success: to wait for a value, use {@link until}.
 */
export async function eventually<T>(probe: () => T | Promise<T>, { timeoutMs = 60_000 } = {}): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, 250)) {
    try {
      const result = await probe();
      if (result !== false && result !== null) return result;
      throw new Error(`still ${result} after ${timeoutMs} ms: ${probe}`);
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await sleep(pause);
  }
}

/** Calls `probe` until it returns something truthy, and gives that. */
export function until<T>(probe: () => T | Promise<T>, options: { timeoutMs?: number } = {}): Promise<NonNullable<T>> {
  return eventually(async () => {
    const result = await probe();
    if (!result) throw new Error(`gave up waiting for ${probe}`);
    return result;
  }, options);
}
