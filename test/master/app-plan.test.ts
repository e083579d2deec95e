import fc from "fast-check";
import { expect, test } from "vitest";
import {
  afterEnd,
  appTaskId,
  newApp,
  redefined,
  restarted,
  revisionToStart,
  slotOf,
  templateOf,
} from "../../master/apps/app.ts";
import { plan } from "../../master/apps/plan.ts";
import { resolveApp } from "../../protocol/app-spec.ts";

const CRASH = { state: "failed", reason: "exit_code", exitCode: 1, message: "Exited with code 1." };

const specOf = (image: string, instances: number, order: string) =>
  resolveApp({ image, instances, update: { order, settle: 5 } }, "web").value;

/** An app on a farm with endless room, where the test says what each task does. */
class World {
  now = 0;
  tasks = [];
  launched = 0;
  app;

  constructor(order: string, instances = 3) {
    this.app = newApp("site", "0", specOf("good", instances, order), 0);
  }

  review() {
    const { app, stop, start } = plan(this.app, this.tasks, this.now);
    this.app = app;
    for (const { id, reason } of stop)
      Object.assign(
        this.tasks.find((task) => task.id === id),
        { stopping: true, reason },
      );
    for (const instance of start) {
      const revision = revisionToStart(app);
      const id = appTaskId(String(this.launched++), instance, revision);
      this.tasks.push({ id, instance, revision, stopping: false, leaving: false });
    }
  }

  end(task) {
    this.tasks = this.tasks.filter((other) => other !== task);
    const ending = task.stopping ? { stop: { reason: task.reason }, outcome: { state: "killed" } } : { outcome: CRASH };
    this.app = afterEnd(
      this.app,
      { id: task.id, finishedAt: this.now, ...ending },
      this.now - (task.upSince ?? this.now),
    );
  }

  /** Every task does what its image would, for as long as anything could take. */
  runOn(check = () => {}) {
    for (let step = 0; step < 100; step++) {
      for (const task of this.tasks) {
        if (task.stopping || templateOf(this.app, task.revision).image === "bad") this.end(task);
        else task.upSince ??= this.now;
      }
      this.now += 10_000;
      this.review();
      check();
    }
  }

  get up() {
    return new Set(
      this.tasks.filter((task) => task.upSince !== undefined && !task.stopping).map((task) => task.instance),
    ).size;
  }
}

const orders = fc.constantFrom("start-first", "stop-first");
const onTask = (act) =>
  fc.nat().map((n) => (world) => world.tasks.length > 0 && act(world.tasks[n % world.tasks.length], world));
const events = fc.oneof(
  onTask((task, world) => (task.upSince ??= world.now)),
  onTask((task, world) => world.end(task)),
  onTask((task) => Object.assign(task, { unhealthy: "sick", upSince: undefined })),
  onTask((task) => (task.leaving = !task.leaving)),
  fc.nat(20_000).map((ms) => (world) => (world.now += ms)),
  fc.constant((world) => (world.app = restarted(world.app))),
  fc.tuple(fc.constantFrom("good", "better", "bad"), fc.nat(4)).map(([image, instances]) => (world) => {
    world.app = redefined(world.app, specOf(image, instances, world.app.update.order));
  }),
);

test("whatever has happened, an instance never has too many tasks, and a good spec ends with one task of it each", () => {
  fc.assert(
    fc.property(orders, fc.array(events, { maxLength: 80, size: "max" }), (order, history) => {
      const world = new World(order);
      for (const happen of history) {
        happen(world);
        world.review();
        for (const instance of [0, 1, 2, 3]) {
          const count = world.tasks.filter((task) => task.instance === instance).length;
          expect(count).toBeLessThanOrEqual(order === "stop-first" ? 1 : 2);
        }
      }
      world.app = redefined(world.app, specOf("best", 3, order));
      world.runOn();
      const { revision, rollout, stable } = world.app;
      expect({ rollout, stable }).toEqual({ rollout: null, stable: revision });
      expect(world.tasks.map((task) => [task.instance, task.revision]).sort()).toEqual(
        [0, 1, 2].map((i) => [i, revision]),
      );
    }),
    { numRuns: 150 },
  );
});

test.each([
  ["start-first", "better", 3],
  ["start-first", "bad", 3],
  ["stop-first", "better", 2],
  ["stop-first", "bad", 2],
])("an update of 3 instances, %s, to a %s image keeps %i up throughout", (order, image, least) => {
  const world = new World(order);
  world.runOn();
  world.app = redefined(world.app, specOf(image, 3, order));
  world.runOn(() => expect(world.up).toBeGreaterThanOrEqual(least));
  expect(world.tasks.map(({ revision }) => revision)).toEqual(Array(3).fill(image === "bad" ? 1 : 2));
});

test("a new task that comes up and dies before it has settled does not cost the old one its place", () => {
  const world = new World("start-first", 1);
  world.runOn();
  world.app = restarted(world.app);
  world.review();
  world.tasks[1].upSince = world.now;
  world.now += 4999;
  world.review();
  world.end(world.tasks[1]);
  world.review();
  expect(world.tasks).toMatchObject([{ revision: 1, stopping: false }]);
});

test("the pause doubles up to five minutes, and a minute of uptime resets it", () => {
  const world = new World("start-first", 1);
  const crashAfter = (upMs: number) => {
    world.now = Math.max(world.now, slotOf(world.app, 0).notBefore);
    world.review();
    world.tasks[0].upSince = world.now;
    world.now += upMs;
    world.end(world.tasks[0]);
    return (plan(world.app, [], world.now).wakeAt - world.now) / 1000;
  };
  expect(Array.from({ length: 11 }, () => crashAfter(59_000))).toEqual([1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]);
  expect(crashAfter(60_000)).toBe(1);
});
