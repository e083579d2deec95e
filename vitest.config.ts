import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/global-setup.ts",
    // Most suites wait on other processes, so even a small machine runs a few files at once.
    maxWorkers: Math.min(8, Math.max(3, availableParallelism() - 1)),
    // These only catch hangs: no test measures speed.
    testTimeout: 120_000,
    hookTimeout: 240_000,
    expect: { poll: { timeout: 60_000 } },
  },
});
