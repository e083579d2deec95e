import { randomUUID } from "node:crypto";
import { Problem } from "../../protocol/problems.ts";
import type { Farm } from "../farm.ts";
import type { Connection } from "../frameworks/outside/connection.ts";
import type { OutsideFramework } from "../frameworks/outside/outside-framework.ts";
import type { Call, Introduction, Operation } from "./calls.ts";
import { HEARTBEAT, type MasterAddress, subscribed, toEvents } from "./events.ts";
import { refusalOf, toOrder } from "./task-info.ts";
import { receiptOf } from "./task-status.ts";
import { offeredRole, profileOf, type Terms, termsOf, wantsMore, withSuppression } from "./terms.ts";

const subscriptions = new WeakMap<Connection, Subscription>();

function ordersOf({ type, launch, launch_group }: Operation) {
  if (type === "LAUNCH" && launch) return launch.task_infos.map(toOrder);
  if (type === "LAUNCH_GROUP" && launch_group) {
    return launch_group.task_group.tasks.map((task) => refusalOf(task, "Task groups are not supported. Use LAUNCH."));
  }
  if (type.startsWith("LAUNCH"))
    throw new Problem("invalid_request", `A ${type} operation has no \`${type.toLowerCase()}\`.`);
  throw new Problem(
    "not_implemented",
    `The operation ${type} is not supported; only LAUNCH is. The offers still stand.`,
  );
}

/** One stream of events, and the calls that name it. */
export class Subscription {
  readonly streamId = randomUUID();
  readonly #farm: Farm;
  readonly #framework: OutsideFramework;
  readonly #connection: Connection;
  #terms: Terms;

  /** Throws a `Problem` if the framework may not subscribe. */
  static async open(farm: Farm, team: string, introduction: Introduction): Promise<Subscription> {
    const terms = termsOf(introduction, farm.teams.get(team));
    const profile = profileOf(introduction.framework_info);
    const { framework, connection } = await farm.outside.connect(team, introduction.framework_info.id, profile);
    return new Subscription(farm, framework, connection, terms);
  }

  static of(framework: OutsideFramework): Subscription | undefined {
    return framework.connection && subscriptions.get(framework.connection);
  }

  private constructor(farm: Farm, framework: OutsideFramework, connection: Connection, terms: Terms) {
    this.#farm = farm;
    this.#framework = framework;
    this.#connection = connection;
    this.#terms = terms;
    subscriptions.set(connection, this);
    this.#adopt(terms, { revive: true });
  }

  get closed(): AbortSignal {
    return this.#connection.closed;
  }

  /** Until the connection is closed, by either side. */
  async *events(master: MasterAddress): AsyncGenerator<object> {
    const frameworkId = this.#framework.row.clientId;
    const findAgent = (name: string) => this.#farm.agents.find(name);
    await this.#farm.store.durable();
    yield subscribed(frameworkId, master);
    yield HEARTBEAT;
    for await (const notices of this.#connection.notices()) {
      yield* toEvents(notices, { frameworkId, terms: this.#terms, findAgent });
    }
  }

  /** Starts the framework's failover timeout. */
  close(message?: string): void {
    this.#framework.disconnect(this.#connection, message);
  }

  handle(call: Exclude<Call, { type: "SUBSCRIBE" }>): void {
    const connection = this.#connection;
    switch (call.type) {
      case "ACCEPT":
        connection.accept(call.accept.offer_ids, call.accept.operations.flatMap(ordersOf), call.accept.filters);
        break;
      case "DECLINE":
        connection.decline(call.decline.offer_ids, call.decline.filters);
        break;
      case "ACKNOWLEDGE":
        connection.acknowledge(call.acknowledge.task_id, receiptOf(call.acknowledge.uuid));
        break;
      case "KILL":
        connection.kill(call.kill);
        break;
      case "RECONCILE":
        connection.reconcile(call.reconcile.tasks);
        break;
      case "REVIVE":
        this.#adopt(withSuppression(this.#terms, call.revive.roles, false), { revive: true });
        break;
      case "SUPPRESS":
        this.#adopt(withSuppression(this.#terms, call.suppress.roles, true), { revive: false });
        break;
      case "UPDATE_FRAMEWORK":
        this.#update(call.update_framework);
        break;
      case "TEARDOWN":
        // A client that asked for this is not told of it with an ERROR, on which many abort.
        this.#framework.remove("Its client tore it down.", { quietly: true });
        break;
      case "REQUEST":
        // Only a hint, which Mesos' own allocator ignores too.
        break;
    }
  }

  #update(introduction: Introduction): void {
    const { row, team } = this.#framework;
    if (introduction.framework_info.id !== row.clientId) {
      throw Problem.inField("update_framework.framework_info.id", "must be the same as framework_id.");
    }
    const terms = termsOf(introduction, this.#farm.teams.get(team));
    this.#adopt(terms, { revive: wantsMore(this.#terms, terms) });
    this.#framework.update(profileOf(introduction.framework_info));
  }

  #adopt(terms: Terms, { revive }: { revive: boolean }): void {
    this.#terms = terms;
    if (offeredRole(terms) === undefined) this.#connection.suppress();
    else if (revive) this.#connection.revive();
  }
}
