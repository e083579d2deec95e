import type { TaskSpec } from "../../protocol/task.ts";
import { stepHeading } from "../log/step-headings.ts";

export interface ScriptSetting {
  /** The two files, by the paths that the script sees. */
  readonly output: string;
  readonly progress: string;
  readonly env: Readonly<Record<string, string>>;
  /** What `kill` calls all of the task's processes: the process group, or everything in the container. */
  readonly everyone: "0" | "-1";
}

const quote = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;

/**
 * The POSIX shell script that runs a task's steps, and records their output and exit codes with no help from the agent.
 *
 * - Output goes through `cat`, because `> /dev/stderr` in a step would truncate a plain file.
 * - The shells catch TERM rather than ignore it, because the steps would inherit its being ignored.
 * - Variables are set here, and for the steps only: they are on no command line, and a PATH cannot hide `cat`.
 */
export function taskScript(spec: TaskSpec, { output, progress, env, everyone }: ScriptSetting): string {
  const exports = Object.entries(env).map(([name, value]) => `  export ${quote(`${name}=${value}`)}`);
  const steps = spec.steps.map(({ name, run }, index) => {
    const heading = spec.steps.length > 1 ? stepHeading(index, spec.steps.length, name) : "";
    return `step ${quote(heading)} ${quote(run)} ${index < spec.steps.length - 1 ? "dated" : "last"}`;
  });
  return `exec </dev/null >>${quote(output)} 2>&1
unset TINI_KILL_PROCESS_GROUP
command -v cat >/dev/null || { echo 'cat: not found'; exit 127; }
record() { echo "$*" >>${quote(progress)}; }
variables() {
${exports.join("\n")}
}
step() {
  [ -z "$ek_stopping" ] || { ek_code=143; return 1; }
  printf %s "$1"
  (variables; exec /bin/sh -ec -- "$2")
  ek_code=$?
  if [ "$3" = dated ]; then record step $ek_code $(date +%s 2>/dev/null); else record step $ek_code; fi
  return $ek_code
}
ek_stopping=
trap : TERM INT HUP
{
  trap ek_stopping=stopped TERM
  trap : INT HUP
  record begin || exit
  ${steps.join(" &&\n  ")}
  record end $ek_code $ek_stopping
  [ -n "$ek_stopping" ] || kill -TERM ${everyone} 2>/dev/null
} 2>&1 | { trap '' TERM INT HUP; exec cat; }
[ $? != 1 ] || record unwritable
${everyone === "0" ? "kill -KILL 0" : ""}
`;
}

/** The task's own variables win over the runtime's. */
export function taskVariables(
  spec: TaskSpec,
  workspace: string,
  fromRuntime: Readonly<Record<string, string>> = {},
): Record<string, string> {
  const places = [...spec.workspaceVariables, "EVENKEEL_WORKSPACE"].map((name) => [name, workspace]);
  return { ...fromRuntime, ...spec.env, ...spec.secrets, ...Object.fromEntries(places) };
}
