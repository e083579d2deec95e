import { expect, test } from "vitest";
import { tally } from "../../agent/health/health-watch.ts";

const CHECK = { graceMs: 3000, failures: 2 };

/** One result a second, as + and -. Gives what the master would be told after each. */
function told(results: string) {
  let standing = { health: undefined, failures: 0 };
  const marks = [...results].map((result, second) => {
    standing = tally(standing, { healthy: result === "+", message: "" }, CHECK, second * 1000);
    return { undefined: "?", true: "+", false: "-" }[standing.health?.healthy];
  });
  return marks.join("");
}

test.each([
  ["failures within the grace do not count", "-----", "????-"],
  ["a pass ends the grace", "+--", "++-"],
  ["failures count only in a row", "+-+-+-", "++++++"],
  ["a task that nobody has stopped can recover", "+--+", "++-+"],
])("%s", (_, results, expected) => {
  expect(told(results)).toBe(expected);
});
