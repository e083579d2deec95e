import { expect, test } from "vitest";
import { listPorts } from "../../allocator/port-ranges.ts";
import { Stock } from "../../allocator/stock.ts";
import { ResourceNames } from "../../allocator/vector.ts";

/** `borrow` takes ports from an agent with these pools and gives them back, as a task that fails at once does. */
function agentWith(ranges: Record<string, [number, number]>) {
  const names = new ResourceNames();
  const pools = Object.entries(ranges).map(([role, range]) => ({ role, scalars: {}, ports: [range] }));
  let stock = Stock.of(names.holding(pools));
  return function borrow(role: string, count: number) {
    const holding = stock.cut(role, names.need({}, count), names);
    stock = stock.take(holding).giveBack(holding);
    return holding.pools.flatMap((pool) => listPorts(pool.ports));
  };
}

test("every port has its turn before any has a second", () => {
  const borrow = agentWith({ "*": [10, 12] });
  expect([1, 2, 3, 4, 5].flatMap(() => borrow("*", 1))).toEqual([10, 11, 12, 10, 11]);
});

test("an offer of all of an agent's ports does not begin the round again", () => {
  const borrow = agentWith({ "*": [10, 12] });
  expect([borrow("*", 1), borrow("*", 3), borrow("*", 1)]).toEqual([[10], [10, 11, 12], [11]]);
});

test("reserved ports take their turns apart from the others", () => {
  const borrow = agentWith({ ci: [10, 12], "*": [20, 22] });
  expect(["ci", "*", "ci", "*"].flatMap((role) => borrow(role, 1))).toEqual([10, 20, 11, 21]);
});
