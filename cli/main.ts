#!/usr/bin/env node
import { leaveOnOutputError, reportFailure } from "./failure.ts";
import { createProgram } from "./program.ts";

process.stdout.on("error", leaveOnOutputError);
// With standard error gone there is nowhere to say so, and what is under way should still be finished.
process.stderr.on("error", () => {});

try {
  const words = process.argv.slice(2);
  const program = await createProgram((name) => words.slice(0, 2).includes(name), process.env);
  await program.parseAsync(words, { from: "user" });
} catch (error) {
  process.exitCode = reportFailure(error);
}
