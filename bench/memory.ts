// The master's memory with 5,000 agents: under a queue of 100,000, and over 200,000 finished builds.
import { eventually } from "../test/support/eventually.ts";
import { LoadDriver } from "./load-driver.ts";
import { median, report, residentMB, round } from "./report.ts";

const AGENTS = 5000;

const full = await LoadDriver.start({ agents: AGENTS, teams: 1000, resources: "cpus:1;mem:1024" });
try {
  full.held = [];
  await full.enqueue(AGENTS + 100_000);
  await eventually(() => full.held.length === AGENTS);
  const memory = residentMB(full.masterPid);
  const work = "Master memory, 5,000 agents and 100,000 queued";
  report({ work, figure: `${round(memory)} MB`, target: "under 600 MB", met: memory < 600 });
} finally {
  await full.stop();
}

const busy = await LoadDriver.start({ agents: AGENTS, teams: 1000 });
try {
  const samples = [];
  for (let i = 0; i < 40; i++) {
    await busy.run(5000);
    busy.launchDelays = [];
    samples.push(residentMB(busy.masterPid));
  }
  const [early, late] = [median(samples.slice(5, 15)), median(samples.slice(30))];
  report({
    work: "Master memory over 200,000 finished builds, in the last 50,000",
    figure: `${round(late)} MB`,
    baseline: `${round(early)} MB from 25,000 to 75,000`,
    ratio: late / early,
    target: "flat, within a tenth",
    met: late / early <= 1.1,
  });
} finally {
  await busy.stop();
}
