import { readFile } from "node:fs/promises";
import { stripVTControlCharacters } from "node:util";
import { messageOf } from "../../protocol/errors.ts";
import { MOST_TEST_FAILURES, type TestSummary } from "../../protocol/task.ts";
import { formatBytes } from "../../protocol/units.ts";
import { findFiles, remarks } from "./glob-search.ts";
import type { Job } from "./job.ts";
import { parseJunit } from "./junit.ts";
import { inspect } from "./workspace-paths.ts";

/** A report is parsed in one go, and the agent does nothing else meanwhile. */
const REPORT_LIMIT_BYTES = 16 * 2 ** 20;
const ALL_REPORTS_LIMIT_BYTES = 256 * 2 ** 20;

/** Not cut here: the task does that after masking, or the start of a secret could be left at the end. */
const plain = (text: string) => stripVTControlCharacters(text).replace(/(?![\t\r\n])[\p{Cc}\p{Cs}]/gu, "\uFFFD");

/** Adds up the JUnit files that the globs name. Gives nothing if none could be read. */
export async function summariseReports(job: Job, globs: readonly string[]): Promise<TestSummary | undefined> {
  const skip = remarks(job, "Reports");
  let summary: TestSummary | undefined;
  let bytes = 0;
  for (const { path, realPath } of await findFiles(job, globs, "Reports")) {
    job.signal.throwIfAborted();
    try {
      const size = (await inspect(realPath))?.size ?? 0;
      if (size > REPORT_LIMIT_BYTES) throw new Error(`it is larger than ${formatBytes(REPORT_LIMIT_BYTES)}`);
      bytes += size;
      if (bytes > ALL_REPORTS_LIMIT_BYTES) throw new Error(`the reports pass ${formatBytes(ALL_REPORTS_LIMIT_BYTES)}`);
      const cases = parseJunit(await readFile(realPath));
      summary ??= { passed: 0, failed: 0, skipped: 0, failures: [] };
      for (const test of cases) {
        summary[test.result]++;
        if (test.result !== "failed" || summary.failures.length === MOST_TEST_FAILURES) continue;
        const { suite, name, message } = test;
        summary.failures.push({ suite: plain(suite), name: plain(name), message: plain(message) });
      }
    } catch (error) {
      skip(path, messageOf(error));
    }
  }
  if (summary) job.say(`Tests: ${summary.passed} passed, ${summary.failed} failed, ${summary.skipped} skipped`);
  return summary;
}
