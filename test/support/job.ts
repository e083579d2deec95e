import { writeFiles } from "./git-server.ts";
import { tempDir } from "./temp-dir.ts";

/** A workspace that holds `files`, as the agent's source, cache and artifact code is given one. */
export function newJob(files = {}, { team = "web", signal = new AbortController().signal } = {}) {
  const job = {
    team,
    signal,
    workspace: writeFiles(tempDir("workspace"), files),
    log: "",
    say(line: string) {
      job.log += `${line}\n`;
    },
  };
  return job;
}
