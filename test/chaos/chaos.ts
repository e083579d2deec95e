import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { busyboxImage, objectsLabelled } from "../support/docker.ts";
import { eventually } from "../support/eventually.ts";
import { violations } from "./checker.ts";
import { startCluster } from "./cluster.ts";
import { faultDecks } from "./faults.ts";
import { startMarkServer } from "./marks.ts";

const TEAMS = ["red", "green", "blue"];
const CLIENTS = 8;
/** Clients keep about this many builds queued, so that every fault finds every agent busy. */
const BACKLOG = 40;
const SETTLE_MS = 180_000;

function seeded(seed: number) {
  let state = seed >>> 0;
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
}

/** Tries the masters in turn, as a careful client would, until one gives an answer that is not about leadership. */
function insist(farm, method, path, body = undefined, headers = {}) {
  let turn = 0;
  const attempt = async () => {
    const { api } = farm.masters[turn++ % farm.masters.length];
    const response = await api.fetch(method, path, body, headers, { signal: AbortSignal.timeout(3000) });
    const text = await response.text();
    if ([307, 503].includes(response.status)) throw new Error(`${method} ${path}: ${response.status} ${text}`);
    return { status: response.status, text };
  };
  return eventually(attempt, { timeoutMs: SETTLE_MS });
}

function planBuild(number, random, { leave }, image) {
  const lines = 1 + Math.floor(random() ** 2 * 20) * 50;
  const plan = {
    name: `build ${number}`,
    lines,
    retries: random() < 0.3 ? 0 : 2,
    exitCode: random() < 0.2 ? 3 : 0,
    cancelled: random() < 0.03,
  };
  const run = `${leave("start")}
    i=0
    while [ $i -lt ${lines} ]; do
      echo "line $EVENKEEL_BUILD_ID $EVENKEEL_ATTEMPT $i"
      i=$((i + 1))
      [ $((i % 100)) -ne 0 ] || sleep 0.4
    done
    ${leave("end")}
    exit ${plan.exitCode}`;
  const team = TEAMS[number % TEAMS.length];
  return {
    plan,
    spec: { team, name: plan.name, retries: plan.retries, run, image: random() < 0.05 ? image : undefined },
  };
}

async function allBuilds(api) {
  const builds = [];
  for (let cursor = ""; cursor !== null; ) {
    const page = await api.get(`/v1/builds?limit=1000&cursor=${cursor}`);
    builds.push(...page.builds);
    cursor = page.next;
  }
  return builds;
}

function processesOf(ids: Set<string>) {
  const buildOf = (pid) => {
    try {
      return /EVENKEEL_BUILD_ID=(\w+)/.exec(readFileSync(`/proc/${pid}/environ`, "latin1"))?.[1];
    } catch {
      // It has exited.
      return undefined;
    }
  };
  return readdirSync("/proc").filter((pid) => /^\d+$/.test(pid) && ids.has(buildOf(pid)));
}

async function leftovers(farm, ids) {
  const { api } = await farm.leader();
  const found = processesOf(ids).map((pid) => `process ${pid}`);
  for (const team of (await api.get("/v1/teams")).teams) {
    if (team.queued + team.running > 0 || Object.values(team.held).some(Boolean)) found.push(JSON.stringify(team));
  }
  for (const { name, workDir } of farm.agents) {
    const agent = await api.get(`/v1/agents/${name}`);
    if (agent.state !== "online" || agent.running > 0)
      found.push(`${name}, ${agent.state} with ${agent.running} tasks`);
    found.push(...readdirSync(join(workDir, "tasks")).map((task) => `${name}'s directory for ${task}`));
    found.push(...(await objectsLabelled(`evenkeel.agent=${name}`)));
  }
  return found;
}

const outputOf = ({ masters, agents }) =>
  [...masters, ...agents].map((program) => `# ${program.args.join(" ")}\n${program.output}`).join("\n");

/**
 * Submits at least `builds` builds, and goes on until every kind of fault has been played at least once. What the masters
 * and agents printed goes to the file `output`, even if the run breaks off.
 */
export async function runChaos({ seed, builds, agents = 4, output = "", say = (_line: string) => {} }) {
  const [image, markServer, cluster] = await Promise.all([busyboxImage(), startMarkServer(), startCluster(agents)]);
  const { farm } = cluster;
  try {
    for (const team of TEAMS) await insist(farm, "PUT", `/v1/teams/${team}`, { allow: ["process"] });
    const acknowledged = [];
    const played = {};
    const decks = Object.values(faultDecks(cluster, seeded(seed + 1)));
    const planning = seeded(seed);
    let planned = 0;
    const over = () => planned >= builds && decks.flatMap(Object.keys).every((fault) => played[fault]);

    function backlog() {
      const started = new Set(markServer.marks.map(({ id }) => id));
      return acknowledged.filter(({ id, cancelled }) => !cancelled && !started.has(id)).length;
    }

    async function submit() {
      while (!over()) {
        const { plan, spec } = planBuild(planned++, planning, markServer, image);
        const { status, text } = await insist(farm, "POST", "/v1/builds", spec, { "idempotency-key": plan.name });
        if (status !== 201) throw new Error(`${plan.name} was refused: ${text}`);
        const { id } = JSON.parse(text);
        acknowledged.push({ ...plan, id });
        if (plan.cancelled) await sleep(1000).then(() => insist(farm, "POST", `/v1/builds/${id}/cancel`));
        for (let waited = 0; backlog() > BACKLOG && waited < 50; waited++) await sleep(100);
      }
    }

    async function play(deck, random) {
      for (let hand = []; !over(); await sleep(2000 + random() * 4000)) {
        if (hand.length === 0) hand = Object.keys(deck);
        const [fault] = hand.splice(Math.floor(random() * hand.length), 1);
        say(`${String(acknowledged.length).padStart(5)} builds acknowledged: ${fault}`);
        await deck[fault]();
        played[fault] = (played[fault] ?? 0) + 1;
      }
    }

    const players = decks.map((deck, i) => play(deck, seeded(seed + 2 + i)));
    await Promise.all([...players, ...Array.from({ length: CLIENTS }, submit)]);

    say("waiting for the farm to settle");
    const ids = new Set(acknowledged.map(({ id }) => id));
    // If it never does, the checker says what is left.
    await eventually(async () => (await leftovers(farm, ids)).length === 0, { timeoutMs: SETTLE_MS }).catch(() => {});

    const { api } = await farm.leader();
    const logs = new Map();
    for (const id of ids) logs.set(id, (await insist(farm, "GET", `/v1/builds/${id}/log`)).text);
    const evidence = {
      acknowledged,
      logs,
      marks: markServer.marks,
      builds: await allBuilds(api),
      changes: await cluster.changes(),
      leftovers: await leftovers(farm, ids),
    };
    return { evidence, played, violations: violations(evidence) };
  } finally {
    markServer.stop();
    await cluster.stop();
    if (output) writeFileSync(output, outputOf(farm));
  }
}
