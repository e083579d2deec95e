import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { SetupError } from "../../protocol/options.ts";

/** The farm has removed the agent, or knows another by its name, and so will never hear of its tasks. */
export class AgentDisowned extends SetupError {}

const RETRY_MS = 1000;

interface Tasks {
  readonly hasLiveTasks: boolean;
  discardAll(reason: string): Promise<void>;
}

/**
 * Runs the link until it is aborted, and rejects if the agent is refused, but never leaves tasks running unwatched. Those
 * of a disowned agent are killed: their builds are retried elsewhere. Any other refusal is a mistake that an operator can
 * put right, such as an agent upgraded before its master, so the agent sees its tasks out and goes on asking meanwhile.
 */
export async function stayLinked(
  link: { run(signal: AbortSignal): Promise<void> },
  tasks: Tasks,
  logger: Logger,
  signal: AbortSignal,
): Promise<void> {
  for (let said = ""; !signal.aborted; ) {
    try {
      return await link.run(signal);
    } catch (error) {
      if (error instanceof AgentDisowned) await tasks.discardAll("The farm no longer knows this agent.");
      if (!(error instanceof SetupError) || !tasks.hasLiveTasks) throw error;
      if (error.message !== said) logger.error(`${error.message} The agent keeps trying until its tasks have ended.`);
      said = error.message;
    }
    // It rejects only when aborted, which ends the loop.
    await sleep(RETRY_MS, undefined, { signal }).catch(() => undefined);
  }
}
