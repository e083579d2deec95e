/*
 * Judges a chaos run from what can be seen outside the masters: the marks that builds left, the answers that clients
 * got, a trigger's record of every change to the builds table, and what is left on the hosts.
 */

const ENDS = ["succeeded", "failed", "cancelled"];

/** What a build's script prints. */
export const expectedLines = (id: string, attempt: number, lines: number) =>
  Array.from({ length: lines }, (_, line) => `line ${id} ${attempt} ${line}`);

function* checkBuild({ name, id, retries, lines, exitCode, cancelled }, { builds, marks, changes, logs }) {
  const stored = builds.filter((build) => build.name === name);
  if (stored.length !== 1 || stored[0].id !== id) {
    yield `${name} was acknowledged as ${id}, but is stored as [${stored.map((build) => build.id)}]`;
    return;
  }
  const [build] = stored;
  const states = changes.filter((change) => change.id === id).map((change) => change.state);
  if (!ENDS.includes(build.state) || states.findIndex((state) => ENDS.includes(state)) !== states.length - 1) {
    yield `${id} did not end exactly once: it is ${build.state}, after ${states.join(", ")}`;
  }

  const starts = marks.filter((mark) => mark.id === id && mark.kind === "start").map((mark) => mark.attempt);
  if (new Set(starts).size < starts.length) yield `an attempt of ${id} started twice: ${starts}`;
  if (starts.length > retries + 1) yield `${id} has retries: ${retries}, but ran ${starts.length} times`;
  if (starts.some((attempt) => attempt > build.attempt)) yield `${id} ran an attempt that was never stored: ${starts}`;

  const survived = build.state === "succeeded" || build.reason === "exit_code";
  const printed = logs
    .get(id)
    .split("\n")
    .filter((line) => line.startsWith("line "));
  const expected = expectedLines(id, build.attempt, lines);
  if (survived) {
    const ended = marks.some((mark) => mark.id === id && mark.attempt === build.attempt && mark.kind === "end");
    if (!ended) yield `${id} is recorded as having exited, but attempt ${build.attempt} left no mark of that`;
    if (build.exitCode !== exitCode) yield `${id} exited with ${exitCode}, but is recorded with ${build.exitCode}`;
    if (printed.join() !== expected.join()) yield `the log of ${id} is not its ${lines} lines, whole and in order`;
  } else if (build.state === "cancelled" ? !cancelled : build.reason !== "agent_lost" || build.attempt <= retries) {
    yield `${id} ended as ${build.state} (${build.reason}) at attempt ${build.attempt}: ${build.message}`;
  }
}

/** Every broken guarantee, in words. */
export function violations(evidence): string[] {
  const names = new Set(evidence.acknowledged.map(({ name }) => name));
  return [
    ...evidence.acknowledged.flatMap((submission) => [...checkBuild(submission, evidence)]),
    ...evidence.builds.filter(({ name }) => !names.has(name)).map(({ id }) => `${id} was never submitted`),
    ...evidence.leftovers.map((thing) => `left behind: ${thing}`),
  ];
}
