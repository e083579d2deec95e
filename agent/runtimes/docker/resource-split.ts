import type { TaskSpec } from "../../../protocol/task.ts";
import { TaskFailure } from "../../task/stage.ts";
import type { Attachment } from "./attachment.ts";
import { hasCompany } from "./build-network.ts";

/** CPUs, and MiB of memory. */
export interface Portion {
  readonly cpus: number;
  readonly mem: number;
}

const WEIGHTS = { steps: 2, dind: 2, service: 1 };

/** Less than this and Docker refuses to start a container. */
const LEAST: Portion = { cpus: 0.01, mem: 6 };

/**
 * Divides a build's CPU and memory between its containers. Those that name an amount get it, and the others share the
 * rest by weight. Rounding favours the steps, so the parts add up to the whole and never to more.
 */
export function splitResources(spec: Pick<TaskSpec, "resources" | "docker" | "dindResources" | "services">) {
  const sidecars = [
    { asked: spec.docker === "dind" ? spec.dindResources : { cpus: 0, mem: 0 }, weight: WEIGHTS.dind },
    ...spec.services.map((service) => ({ asked: service.resources, weight: WEIGHTS.service })),
  ];
  const divide = (resource: keyof Portion, units: number) => {
    const whole = Math.round((spec.resources[resource] ?? 0) * units);
    const named = sidecars.map(({ asked }) => asked[resource]).map((amount) => amount && Math.round(amount * units));
    const weights = WEIGHTS.steps + sum(sidecars.map(({ weight }, i) => (named[i] === undefined ? weight : 0)));
    const rest = whole - sum(named);
    const parts = sidecars.map(({ weight }, i) => named[i] ?? Math.floor((rest * weight) / weights));
    return [whole - sum(parts), ...parts].map((part) => part / units);
  };
  const [cpus, mem] = [divide("cpus", 1000), divide("mem", 1)];
  const portion = (i: number): Portion => ({ cpus: cpus[i] ?? 0, mem: mem[i] ?? 0 });
  const services = spec.services.map((service, i) => ({ service, portion: portion(i + 2) }));
  return { steps: portion(0), dind: portion(1), services };
}

const sum = (amounts: readonly (number | undefined)[]) => amounts.reduce((total: number, n) => total + (n ?? 0), 0);

/** Leaves the steps what their sidecars do not take. */
export const stepsPortion: Attachment = {
  async setUp(task, plan) {
    if (!hasCompany(task)) return;
    const { steps, dind, services } = splitResources(task.spec);
    const portions = [steps, ...(task.spec.docker === "dind" ? [dind] : []), ...services.map(({ portion }) => portion)];
    if (portions.some(({ cpus, mem }) => cpus < LEAST.cpus || mem < LEAST.mem)) {
      const message = `The build's resources do not stretch to ${portions.length} containers, each of which needs ${LEAST.cpus} CPUs and ${LEAST.mem} MiB. Raise them.`;
      throw new TaskFailure({ state: "failed", reason: "start_failed", fault: "build", message });
    }
    plan.resources = { ...steps };
  },
  async cleanUp() {},
};
