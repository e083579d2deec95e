import { Problem } from "../../protocol/problems.ts";

/** A caller's volume is its number of recent calls, each counting half as much for every half-life of its age. */
const HALF_LIFE_MS = 2000;
/** Below this volume, about 20 calls a second, a caller never queues. */
const LIGHT_VOLUME = 60;
/** A turn of the event loop lets in this many queued calls, so everyone else waits for no more than these. */
const CALLS_PER_TURN = 4;
const BURST_SECONDS = 10;
const FORGET_AFTER_MS = 60_000;
export const MOST_WAITING = 1000;

interface Account {
  volume: number;
  allowance: number;
  updatedAt: number;
  readonly waiting: (() => void)[];
}

/**
 * Keeps one caller's flood from slowing the others. The master has one thread, so what must be shared fairly is the
 * event loop: light callers go straight in, and heavy ones are let in a few at a time, the lightest of them first.
 */
export class FrontDoor {
  readonly #rate: number;
  readonly #now: () => number;
  readonly #accounts = new Map<string, Account>();
  /** In the order that they were last served. */
  readonly #queued = new Set<Account>();
  #sweptAt: number;

  /** `rate` is in calls a second. */
  constructor(rate: number, now: () => number = () => performance.now()) {
    this.#rate = rate;
    this.#now = now;
    this.#sweptAt = now();
  }

  /** Calls `proceed` in the caller's turn, with a `Problem` if it is refused. */
  enter(caller: string, { metered }: { metered: boolean }, proceed: (refusal?: Problem) => void): void {
    const account = this.#account(caller);
    account.volume++;
    if (account.waiting.length >= MOST_WAITING) {
      proceed(refusal(`${MOST_WAITING} of your calls are already waiting`));
      return;
    }
    const admitted = !metered || account.allowance >= 1;
    if (metered && admitted) account.allowance--;
    // A refusal waits its turn too, or a client that ignores Retry-After would flood the master with those.
    const answer = admitted ? proceed : () => proceed(refusal(`The limit is ${this.#rate} calls a second`));
    if (account.volume <= LIGHT_VOLUME && account.waiting.length === 0) {
      answer();
      return;
    }
    account.waiting.push(answer);
    if (this.#queued.size === 0) setImmediate(() => this.#turn());
    this.#queued.add(account);
  }

  #turn(): void {
    const admitted: (() => void)[] = [];
    // The first place goes to whoever has gone longest without one, so that the heaviest caller is never starved.
    let [next] = this.#queued;
    for (; next && admitted.length < CALLS_PER_TURN; next = this.#lightest()) {
      admitted.push(...next.waiting.splice(0, 1));
      this.#queued.delete(next);
      if (next.waiting.length > 0) this.#queued.add(next);
    }
    if (this.#queued.size > 0) setImmediate(() => this.#turn());
    for (const answer of admitted) answer();
  }

  #lightest(): Account | undefined {
    let lightest: Account | undefined;
    for (const account of this.#queued) if (account.volume < (lightest?.volume ?? Infinity)) lightest = account;
    return lightest;
  }

  #account(caller: string): Account {
    const now = this.#now();
    if (now - this.#sweptAt > FORGET_AFTER_MS) this.#sweep(now);
    const burst = this.#rate * BURST_SECONDS;
    const account = this.#accounts.get(caller) ?? { volume: 0, allowance: burst, updatedAt: now, waiting: [] };
    this.#accounts.set(caller, account);
    const elapsed = now - account.updatedAt;
    account.volume *= 0.5 ** (elapsed / HALF_LIFE_MS);
    account.allowance = Math.min(burst, account.allowance + (elapsed / 1000) * this.#rate);
    account.updatedAt = now;
    return account;
  }

  #sweep(now: number): void {
    this.#sweptAt = now;
    for (const [caller, { updatedAt, waiting }] of this.#accounts) {
      if (now - updatedAt > FORGET_AFTER_MS && waiting.length === 0) this.#accounts.delete(caller);
    }
  }
}

const refusal = (why: string) =>
  new Problem("rate_limited", `${why}. Slow down, and try again after the time in Retry-After.`, {
    retryAfterSeconds: 1,
  });
