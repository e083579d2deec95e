#!/usr/bin/env node
import { reportFailure } from "./failure.ts";
import { createProgram } from "./program.ts";

// A reader such as `head` that has seen enough is no error, and there is nobody left to write for.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  process.exit(error.code === "EPIPE" ? 128 + 13 : reportFailure(error));
});

try {
  const words = process.argv.slice(2);
  const program = await createProgram((name) => words.slice(0, 2).includes(name), process.env);
  await program.parseAsync(words, { from: "user" });
} catch (error) {
  process.exitCode = reportFailure(error);
}
