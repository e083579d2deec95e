import type { Framework } from "./framework.ts";
import type { Host } from "./host.ts";
import type { Lane, Ticket } from "./lane.ts";
import { LargeBuilds } from "./large-builds.ts";
import type { Claim, OpenOffer } from "./ledger.ts";
import { LimitHolds } from "./limit-holds.ts";
import { limitingNode } from "./limits.ts";
import type { Parts } from "./parts.ts";
import { chooseHost } from "./placement.ts";
import { Preemption } from "./preemption.ts";
import { findReclaim } from "./reclaim.ts";
import { ANYTHING, LEFTOVERS, type Shape, type ShapeSet } from "./shapes.ts";
import type { AllocatorOptions, Decision, RescindReason } from "./vocabulary.ts";

/** Looking for holds and preemptions reads the whole farm, so changes are gathered first, and for longer on a larger one. */
const REVIEW_GAP = { leastMs: 1000, msPerHost: 0.5 };

const isWorthTrying = (lane: Lane): boolean => !lane.shape.stuck && !limitingNode(lane);

/** Makes the decisions, one at a time. */
export class Round {
  private readonly limitHolds: LimitHolds;
  private readonly largeBuilds: LargeBuilds;
  private readonly preemption: Preemption;
  private readonly decided: Decision[] = [];
  /** The offer that has been made, to be announced after the decisions that made room for it. */
  private unannounced: OpenOffer | undefined;
  /** Nothing has happened since a round last ran out of things to do. */
  private finished = true;
  private untimed: OpenOffer | undefined;
  private untimedSince = 0;
  private reviewedAt = Number.NEGATIVE_INFINITY;
  private reviewAt = Number.POSITIVE_INFINITY;

  constructor(
    private readonly parts: Parts,
    private readonly options: AllocatorOptions,
  ) {
    const { fleet, tree, shapes, ledger, holds } = parts;
    this.limitHolds = new LimitHolds(parts, options.holdAfterMs);
    this.largeBuilds = new LargeBuilds(fleet, tree, shapes, holds, options.holdAfterMs);
    this.preemption = new Preemption(fleet, tree, ledger, holds, options.preemptAfterMs);
  }

  get wakeAt(): number {
    return Math.min(this.parts.timers.nextAt, this.reviewAt);
  }

  trigger(): void {
    this.finished = false;
  }

  next(now: number): Decision | undefined {
    this.timeLastOffer();
    if (this.parts.timers.runDue(now)) this.trigger();
    for (;;) {
      if (this.decided.length > 0) return this.decided.shift();
      const open = this.unannounced;
      if (open) {
        this.unannounced = undefined;
        // The caller may have withdrawn the request since it asked for the decision before this one.
        if (!open.closed) return { kind: "offer", offer: open.offer };
      } else if (!this.finished) {
        if (!this.decide(now)) this.finish();
      } else if (this.reviewAt <= now) {
        this.review(now);
      } else {
        return undefined;
      }
    }
  }

  rescind(open: OpenOffer, reason: RescindReason): void {
    this.parts.ledger.revoke(open);
    this.decided.push({ kind: "rescind", offer: open.offer, reason });
  }

  endHolds(ticket: Ticket): void {
    this.parts.holds.end(ticket.hold);
    this.limitHolds.end(ticket);
  }

  /** Undefined unless they are offers of one host to one framework that states no demand. */
  combine(opens: readonly OpenOffer[]): OpenOffer | undefined {
    const { fleet, ledger } = this.parts;
    const [first] = opens;
    if (!first) return undefined;
    const { framework, host } = first;
    if (opens.some((open) => open.ticket || open.framework !== framework || open.host !== host)) return undefined;
    if (opens.length === 1) return first;
    this.timeLastOffer();
    for (const open of opens) ledger.revoke(open);
    const holding = fleet.names.holding(opens.flatMap(({ offer }) => offer.pools));
    // Should it go unanswered after all, it times out with the latest offer that was made.
    this.untimed = ledger.open({ framework, host, holding }, undefined);
    return this.untimed;
  }

  private decide(now: number): boolean {
    const { fleet, shapes, holds, vacancies } = this.parts;
    const hold = holds.due(now);
    if (hold?.ticket.lane) {
      this.offerFor(hold.ticket, hold.ticket.lane.shape, hold.host, now);
      return true;
    }
    shapes.followLayout();
    if (fleet.freed.length > 0) {
      for (const host of fleet.freed.splice(0)) {
        shapes.hostChanged(host, now);
        vacancies.post(host);
      }
    }
    return this.serve(ANYTHING, now) || this.reclaim(now) || this.passOn(now) || this.serve(LEFTOVERS, now);
  }

  /** Makes one offer. Whoever cannot be served leaves a mark that keeps the search from finding them again. */
  private serve(unstated: ShapeSet, now: number): boolean {
    const { tree, shapes, vacancies } = this.parts;
    const alsoUnstated = vacancies.any;
    for (;;) {
      const framework = tree.first(alsoUnstated ? shapes.open | unstated : shapes.open);
      if (!framework) return false;
      if (framework.statesDemand ? this.serveRequest(framework, now) : this.serveAnything(framework, now)) return true;
    }
  }

  private serveRequest(framework: Framework, now: number): boolean {
    const { fleet, tree, shapes } = this.parts;
    for (;;) {
      const lane = framework.firstLane(isWorthTrying);
      if (!lane) {
        for (const waiting of framework.lanes) {
          const limiting = !waiting.shape.stuck && limitingNode(waiting);
          if (limiting) tree.deny(limiting, waiting.shape.bit);
        }
        return false;
      }
      const { shape, first: ticket } = lane;
      const host = chooseHost(fleet, shape, now, ticket.warmth);
      if (host) {
        this.offerFor(ticket, shape, host, now);
        return true;
      }
      // Having found one shape without room, try the rest in one pass and not in order, which would take a pass each.
      for (const { shape: other } of framework.lanes) {
        if (other === shape || !(other.stuck || chooseHost(fleet, other, now))) shapes.foundNoRoom(other);
      }
    }
  }

  private serveAnything(framework: Framework, now: number): boolean {
    const claim = this.parts.vacancies.find(framework);
    if (claim) this.offer(claim, undefined, now);
    return claim !== undefined;
  }

  private reclaim(now: number): boolean {
    const { ledger, tree, shapes } = this.parts;
    const found = ledger.offers.size > 0 && shapes.size > 0 && findReclaim(ledger.offers.all(), shapes.all(), tree);
    if (!found) return false;
    for (const open of found.offers) {
      if (open.overdue) this.silence(open.framework, now);
      this.rescind(open, "needed");
    }
    // Straight to the claimant: without its offer, the framework that lost it may well be first in the order.
    if (found.claimant) this.offerFor(found.claimant.ticket, found.claimant.shape, found.claimant.host, now);
    return true;
  }

  /** Passes an offer from one framework without stated demand to another. */
  private passOn(now: number): boolean {
    const { ledger, tree, vacancies } = this.parts;
    for (const open of ledger.offers.all()) {
      const claim = !open.ticket && vacancies.rivalClaim(open);
      if (!claim) continue;
      const { framework: holder } = open;
      if (open.overdue) this.silence(holder, now);
      else holder.interrupted = Math.min(holder.interrupted, tree.stamp());
      this.rescind(open, "needed");
      this.offer(claim, undefined, now);
      return true;
    }
    return false;
  }

  private offerFor(ticket: Ticket, shape: Shape, host: Host, now: number): void {
    this.offer({ framework: ticket.framework, host, holding: shape.cutFrom(host) }, ticket, now);
    this.endHolds(ticket);
  }

  private offer(claim: Claim, ticket: Ticket | undefined, now: number): void {
    const { ledger, shapes } = this.parts;
    const open = ledger.open(claim, ticket);
    shapes.hostChanged(claim.host, now);
    this.untimed = open;
    this.untimedSince = now;
    this.unannounced = open;
  }

  /** Most offers are answered before the next decision is asked for, and never need a timer. */
  private timeLastOffer(): void {
    const open = this.untimed;
    this.untimed = undefined;
    if (open && !open.closed) this.setTimers(open, this.untimedSince);
  }

  private setTimers(open: OpenOffer, since: number): void {
    const { timers } = this.parts;
    const { offerGraceMs, offerTimeoutMs } = this.options;
    const timeOut = (now: number) => {
      this.rescind(open, "timed_out");
      if (!open.ticket) this.silence(open.framework, now);
    };
    const endGrace = () => {
      open.overdue = true;
      open.timer = timers.set(since + offerTimeoutMs, timeOut);
    };
    const graced = !open.ticket && offerGraceMs < offerTimeoutMs;
    open.timer = graced ? timers.set(since + offerGraceMs, endGrace) : timers.set(since + offerTimeoutMs, timeOut);
  }

  private silence(framework: Framework, now: number): void {
    this.parts.filters.silence(framework, now + this.options.offerTimeoutMs);
  }

  private finish(): void {
    this.finished = true;
    const { holdAfterMs, preemptAfterMs } = this.options;
    const { shapes, fleet } = this.parts;
    const thresholdMs = Math.min(holdAfterMs, preemptAfterMs);
    const gapMs = Math.min(Math.max(REVIEW_GAP.leastMs, fleet.hosts.size * REVIEW_GAP.msPerHost), thresholdMs / 10);
    this.reviewAt =
      shapes.size > 0 && Number.isFinite(thresholdMs) ? this.reviewedAt + gapMs : Number.POSITIVE_INFINITY;
  }

  private review(now: number): void {
    const underLimits = this.limitHolds.review(now);
    const { decisions, nextAt } = this.preemption.review(now);
    this.decided.push(...decisions);
    this.reviewedAt = now;
    const holdAt = this.largeBuilds.review(now);
    this.reviewAt = Math.min(nextAt, holdAt, underLimits.nextAt);
    // A preemption can take the place of a hold on another host, whose room is then free for others.
    if (decisions.length > 0 || underLimits.changed) this.trigger();
  }
}
