import { expect, test } from "vitest";
import { Probation } from "../../master/agents/probation.ts";

const failure = (fault) => ({ outcome: { state: "failed", reason: "start_failed", fault, message: "No." } });
const started = { outcome: null, status: { timeline: [{ phase: "running", at: 0 }] } };

test("pauses double for as long as the host keeps failing, up to ten minutes", () => {
  const probation = new Probation();
  const pauses = [];
  for (let now = 0; pauses.length < 9; now = probation.aside(now)?.until ?? now) {
    if (probation.observe(failure("host"), now)) pauses.push((probation.aside(now).until - now) / 1000);
  }
  expect(pauses).toEqual([5, 10, 20, 40, 80, 160, 320, 600, 600]);
});

test("a task that starts clears the count, and a build's own failures never add to it", () => {
  const probation = new Probation();
  const tasks = [failure("host"), failure("host"), started, failure("host"), failure("build"), failure("upstream")];
  expect([...tasks, failure("host"), failure("host")].map((task) => probation.observe(task, 0)).indexOf(true)).toBe(7);
});
