import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import type { Condition } from "../protocol/agent-messages.ts";
import { messageOf } from "../protocol/errors.ts";

export interface ConditionSources {
  capabilities(): string[];
  /** Why the agent can take no work at all. */
  unhealthy(): string | undefined;
  /** Keys of protocol/warmth.ts, the most useful first. */
  readonly warmth: readonly (() => Promise<readonly string[]>)[];
}

const MOST_WARM_KEYS = 2000;
const LONGEST_WARM_KEY = 1200;
const LOOK_EVERY_MS = 30_000;
const LOOK_DELAY_MS = 250;

/** Keeps the master told of the agent's condition. */
export class ConditionReport {
  readonly #sources: ConditionSources;
  readonly #send: (condition: Condition) => void;
  readonly #logger: Logger;
  #warm: string[] = [];
  #sent: Condition | undefined;
  #timer: NodeJS.Timeout | undefined;
  #lookIsNear = false;
  #closed = false;

  constructor(sources: ConditionSources, send: (condition: Condition) => void, logger: Logger) {
    this.#sources = sources;
    this.#send = send;
    this.#logger = logger;
  }

  /** The condition now, taken to have been sent. */
  take(): Condition {
    const sources = this.#sources;
    this.#sent = { capabilities: sources.capabilities(), unhealthy: sources.unhealthy(), warm: this.#warm };
    return this.#sent;
  }

  /** Reports a change of health at once, and looks at what the host holds shortly after. */
  changed(): void {
    this.sendIfChanged();
    if (!this.#lookIsNear) this.#lookIn(LOOK_DELAY_MS);
  }

  sendIfChanged(): void {
    const before = this.#sent;
    const condition = this.take();
    if (!isDeepStrictEqual(before, condition)) this.#send(condition);
  }

  /** Looks at what the host holds, now and from then on at intervals. Never rejects. */
  async look(): Promise<void> {
    this.#lookIn(LOOK_EVERY_MS);
    try {
      const keys = new Set((await Promise.all(this.#sources.warmth.map((source) => source()))).flat());
      const fitting = [...keys].filter((key) => key.length <= LONGEST_WARM_KEY);
      this.#warm = fitting.slice(0, MOST_WARM_KEYS).sort();
    } catch (error) {
      this.#logger.debug(`could not list what the host holds: ${messageOf(error)}`);
    }
    this.sendIfChanged();
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  #lookIn(ms: number): void {
    clearTimeout(this.#timer);
    this.#lookIsNear = ms === LOOK_DELAY_MS;
    if (!this.#closed) this.#timer = setTimeout(() => void this.look(), ms);
  }
}
