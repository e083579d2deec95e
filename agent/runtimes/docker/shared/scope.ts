import { z } from "zod";

const Labels = z.record(z.string(), z.string());

/** What one build may use through its socket. */
export const Scope = z.object({
  /** On all that belongs to the build. It may look at and connect to whatever carries these. */
  attemptLabels: Labels,
  /** Added to what the build makes itself, which is all that it may list and control. */
  madeLabels: Labels,
  workspace: z.string(),
  /** The build's own socket, on the host. */
  socket: z.string(),
  /** Joined by containers that name no network, so that they and the build find each other by name. */
  network: z.string(),
  networkPool: z.string(),
  mtu: z.int(),
  limits: z.object({ cpus: z.number(), memoryBytes: z.int(), pids: z.int() }),
});
export type Scope = z.output<typeof Scope>;

export const labelsOfMade = (scope: Scope) => ({ ...scope.attemptLabels, ...scope.madeLabels });

export type ObjectKind = "container" | "network" | "volume";

/** An existing object that a request names. */
export interface Claim {
  readonly kind: ObjectKind;
  readonly name: string;
  readonly access: "use" | "control";
}

/** The networks that belong to nobody. */
const OPEN_NETWORKS = ["bridge", "none"];

export function permits(
  scope: Scope,
  claim: Claim,
  object: { name: string; labels: z.output<typeof Labels> },
): boolean {
  if (claim.kind === "network" && claim.access === "use" && OPEN_NETWORKS.includes(object.name)) return true;
  const required = claim.access === "use" ? scope.attemptLabels : labelsOfMade(scope);
  return Object.entries(required).every(([key, value]) => object.labels[key] === value);
}
