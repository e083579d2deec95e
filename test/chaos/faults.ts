import { setTimeout as sleep } from "node:timers/promises";
import { AGENT_TIMEOUT_MS } from "./cluster.ts";

const PAST_TAKEOVER_MS = 8000;
const PAST_AGENT_TIMEOUT_MS = AGENT_TIMEOUT_MS + 3000;

async function restart(program, signal, downMs) {
  await program.stop(signal);
  await sleep(downMs);
  program.start();
}

async function freeze(program, ms) {
  program.signal("SIGSTOP");
  await sleep(ms);
  program.signal("SIGCONT");
}

async function cut(cables, ms) {
  for (const cable of cables) cable.cut();
  await sleep(ms);
  for (const cable of cables) cable.mend();
}

/** Two decks of faults, which are played side by side. Each fault heals before it resolves. */
export function faultDecks({ farm, postgres, cablesOf }, random: () => number) {
  const pick = (items) => items[Math.floor(random() * items.length)];
  const briefly = () => 200 + random() * 2000;
  return {
    masters: {
      "kill the leader": async () => restart(await farm.leader(), "SIGKILL", briefly()),
      "stop any master": () => restart(pick(farm.masters), "SIGTERM", briefly()),
      "freeze the leader past its lease": async () => freeze(await farm.leader(), PAST_TAKEOVER_MS),
      "cut the leader off from PostgreSQL": async () => cut(cablesOf(await farm.leader()), PAST_TAKEOVER_MS),
      "restart PostgreSQL": async () => {
        await postgres.stop({ crash: random() < 0.5 });
        await postgres.start();
      },
    },
    agents: {
      "kill an agent": () => restart(pick(farm.agents), "SIGKILL", briefly()),
      "stop an agent": () => restart(pick(farm.agents), "SIGTERM", briefly()),
      "kill an agent past its timeout": () => restart(pick(farm.agents), "SIGKILL", PAST_AGENT_TIMEOUT_MS),
      "freeze an agent past its timeout": () => freeze(pick(farm.agents), PAST_AGENT_TIMEOUT_MS),
      "cut an agent's links": () => cut(cablesOf(pick(farm.agents)), briefly()),
      "cut an agent's links past its timeout": () => cut(cablesOf(pick(farm.agents)), PAST_AGENT_TIMEOUT_MS),
    },
  };
}
