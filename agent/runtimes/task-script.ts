import type { TaskSpec } from "../../protocol/task.ts";
import { stepHeading } from "../log/step-headings.ts";
import { TaskFailure } from "../task/stage.ts";

export interface StepsSetting {
  /** By the path that the script sees. */
  readonly progress: string;
  /** Where the steps start, if not where the script does. */
  readonly startIn?: string;
  readonly env: Readonly<Record<string, string>>;
  /** What `kill` calls all of the task's processes: the process group, or everything in the container. */
  readonly everyone: "0" | "-1";
}

export const quote = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;

function assignment([name, value]: [string, string]): string {
  if (/^[A-Za-z_]\w*$/.test(name)) return `${name}=${quote(value)} `;
  const message = `A shell cannot set ${JSON.stringify(name)}. Name variables with letters, digits and underscores.`;
  throw new TaskFailure({ state: "failed", reason: "start_failed", fault: "build", message });
}

/**
 * The POSIX shell text that runs a task's steps, and records their exit codes with no help from the agent. Its output must
 * be a pipe, because `> /dev/stderr` in a step would truncate a plain file. What reads that pipe must ignore TERM from
 * before the steps begin, since quick ones can end, and send TERM, before it has run at all.
 *
 * - It catches TERM rather than ignore it, because the steps would inherit its being ignored.
 * - Variables are set for the steps only: they are on no command line, and do not stay in the shell that runs this.
 * - A step is a simple command, which dash starts with vfork. A subshell would cost a whole fork.
 */
export function stepsScript(spec: TaskSpec, { progress, startIn, env, everyone }: StepsSetting): string {
  const steps = spec.steps.map(({ name, run }, index) => {
    const heading = spec.steps.length > 1 ? stepHeading(index, spec.steps.length, name) : "";
    return `step ${quote(heading)} ${quote(run)} ${index < spec.steps.length - 1 ? "dated" : "last"}`;
  });
  return `ek_stopping=
trap ek_stopping=stopped TERM
trap : INT HUP
record() { echo "$*" >>${quote(progress)}; }
step() {
  [ -z "$ek_stopping" ] || { ek_code=143; return 1; }
  printf %s "$1"
  ${Object.entries(env).map(assignment).join("")}/bin/sh -ec -- "$2"
  ek_code=$?
  if [ "$3" = dated ]; then record step $ek_code $(date +%s 2>/dev/null); else record step $ek_code; fi
  return $ek_code
}
${startIn === undefined ? "" : `cd ${quote(startIn)} && unset OLDPWD && `}record begin || exit
${steps.join(" &&\n")}
record end $ek_code $ek_stopping
[ -n "$ek_stopping" ] || kill -TERM ${everyone} 2>/dev/null
unset -f step
`;
}

/** The whole of what a container runs: the steps, and the `cat` that takes what they print to `output`. */
export function containerScript(
  spec: TaskSpec,
  files: { output: string; progress: string },
  env: StepsSetting["env"],
  prelude: readonly string[] = [],
): string {
  return `exec </dev/null >>${quote(files.output)} 2>&1
unset TINI_KILL_PROCESS_GROUP
command -v cat >/dev/null || { echo 'cat: not found'; exit 127; }
trap '' TERM INT HUP
${prelude.join("\n")}
{
${stepsScript(spec, { progress: files.progress, env, everyone: "-1" })}} 2>&1 | cat
[ $? != 1 ] || echo unwritable >>${quote(files.progress)}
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
