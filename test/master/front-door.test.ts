import { setImmediate as nextTurn } from "node:timers/promises";
import { beforeEach, expect, test } from "vitest";
import { FrontDoor, MOST_WAITING } from "../../master/api/front-door.ts";

let now;
let door;
let answered;

beforeEach(() => {
  now = 0;
  door = new FrontDoor(100, () => now);
  answered = [];
});

function call(caller, times, metered = false) {
  const log = answered;
  for (let i = 0; i < times; i++) door.enter(caller, { metered }, (refusal) => log.push(refusal?.code ?? caller));
}

async function drain(calls) {
  while (answered.length < calls) await nextTurn();
}

test("a light caller goes straight past a heavy caller's queue", () => {
  call("heavy", 500);
  expect(answered.length).toBeLessThan(100);
  call("light", 1);
  expect(answered.at(-1)).toBe("light");
});

test("of two heavy callers the lighter gets more places, and the heavier is never starved", async () => {
  call("heavier", 900);
  call("lighter", 300);
  answered.length = 0;
  await drain(80);
  const places = (caller) => answered.slice(0, 80).filter((name) => name === caller).length;
  expect([places("lighter"), places("heavier")]).toEqual([60, 20]);
});

test("a caller that has calmed down is light again", async () => {
  call("once heavy", 200);
  await drain(200);
  now += 10_000;
  call("once heavy", 1);
  expect(answered).toHaveLength(201);
});

test("a metered caller gets ten seconds' worth at once, and then its rate", async () => {
  call("team", 1001, true);
  await drain(1001);
  now += 100;
  call("team", 11, true);
  await drain(1012);
  const refused = answered.flatMap((answer, i) => (answer === "rate_limited" ? [i] : []));
  expect(refused).toEqual([1000, 1011]);
});

test("a queue is bounded: past it, calls are refused at once", () => {
  call("flood", MOST_WAITING + 100);
  expect(answered.at(-1)).toBe("rate_limited");
});
