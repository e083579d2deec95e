import type { Host } from "./host.ts";
import { HostSet } from "./host-set.ts";
import type { AgentSettings, AttributeValues } from "./vocabulary.ts";

export const hasOneOf = ({ attributes }: AgentSettings, name: string, values: readonly string[]): boolean =>
  Object.hasOwn(attributes, name) && values.some((value) => value === attributes[name]);

export const meets = (agent: AgentSettings, constraints: AttributeValues, capabilities: readonly string[]): boolean =>
  capabilities.every((capability) => agent.capabilities.includes(capability)) &&
  Object.entries(constraints).every(([name, values]) => hasOneOf(agent, name, values));

/** The hosts that meet one set of constraints and capabilities. */
export class HostGroup {
  readonly members = new HostSet();
  shapes = 0;

  constructor(
    readonly key: string,
    readonly constraints: AttributeValues,
    readonly capabilities: readonly string[],
  ) {}

  consider({ slot, settings }: Host): void {
    if (meets(settings, this.constraints, this.capabilities)) this.members.add(slot);
    else this.members.delete(slot);
  }
}
