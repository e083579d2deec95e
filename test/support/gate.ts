import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "./temp-dir.ts";

/** A process-runtime build that prints "before", waits until it is let go, prints "after" and exits with `code`. */
export function gatedBuild(code = 0) {
  const directory = tempDir("gate");
  const marks = join(directory, "marks");
  return {
    run: `echo "start $EVENKEEL_ATTEMPT" >> ${marks}
      trap 'echo "killed $EVENKEEL_ATTEMPT" >> ${marks}; exit 1' TERM
      echo before
      until [ -e ${directory}/open ]; do sleep 0.1 & wait $!; done
      echo after
      echo "end $EVENKEEL_ATTEMPT" >> ${marks}
      exit ${code}`,
    open: () => writeFileSync(join(directory, "open"), ""),
    /** What the script's runs have written down, outside the farm. */
    marks: () => (existsSync(marks) ? readFileSync(marks, "utf8").trim().split("\n") : []),
  };
}
