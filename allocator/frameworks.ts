import { ANY_ROLE } from "../protocol/resources.ts";
import { Framework } from "./framework.ts";
import type { Ticket } from "./lane.ts";
import type { Parts } from "./parts.ts";
import type { Round } from "./round.ts";
import type { ShareNode } from "./share-node.ts";

/** The frameworks by id, and all that has to follow when one comes, goes or changes. */
export class Frameworks {
  readonly byId = new Map<string, Framework>();

  constructor(
    private readonly parts: Parts,
    private readonly round: Round,
  ) {}

  add(id: string, team: ShareNode, statesDemand: boolean): void {
    const { tree, queues, vacancies } = this.parts;
    const framework = new Framework(id, team, statesDemand);
    this.byId.set(id, framework);
    if (!statesDemand) vacancies.add(framework);
    tree.attach(framework.node, team);
    this.followRole(framework);
    queues.reconsider(framework);
    this.round.trigger();
  }

  remove(framework: Framework): void {
    const { tree, ledger, filters, vacancies } = this.parts;
    filters.clear(framework);
    for (const open of ledger.offersTo(framework)) ledger.revoke(open);
    for (const ticket of framework.tickets()) this.withdraw(ticket);
    for (const task of ledger.tasksOf(framework)) ledger.end(task);
    tree.attach(framework.node, undefined);
    vacancies.delete(framework);
    this.byId.delete(framework.id);
    this.round.trigger();
  }

  withdraw(ticket: Ticket): void {
    const { queues, ledger } = this.parts;
    if (ticket.offer) ledger.revoke(ticket.offer);
    this.round.endHolds(ticket);
    queues.withdraw(ticket);
    this.round.trigger();
  }

  setSuppressed(framework: Framework, suppressed: boolean): void {
    framework.suppressed = suppressed;
    if (!suppressed) this.parts.vacancies.ask(framework);
    this.parts.queues.reconsider(framework);
    this.round.trigger();
  }

  /** What was offered or held while it could use other reservations is void. */
  followRole(framework: Framework): void {
    const { fleet, queues, ledger, holds } = this.parts;
    const standIn = fleet.standIn(framework.team.parent?.name ?? ANY_ROLE);
    if (standIn === framework.standIn) return;
    framework.standIn = standIn;
    for (const open of ledger.offersTo(framework)) this.round.rescind(open, "agent_unavailable");
    for (const hold of holds.all()) if (hold.ticket.framework === framework) holds.end(hold);
    queues.reconsider(framework);
  }
}
