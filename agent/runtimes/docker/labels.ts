/** The labels on every container, network and volume that an agent makes. */
export const LABELS = {
  /** The agent's name, for people. */
  agent: "evenkeel.agent",
  /** What the agent knows its own objects by: two farms on one engine may each have an agent of the same name. */
  owner: "evenkeel.owner",
  task: "evenkeel.task",
  /** Only on what a task made itself, through its Docker socket. */
  madeBy: "evenkeel.made-by",
} as const;

export interface Owner {
  readonly name: string;
  readonly id: string;
}

export const taskLabels = (owner: Owner, task: string): Record<string, string> => ({
  [LABELS.agent]: owner.name,
  [LABELS.owner]: owner.id,
  [LABELS.task]: task,
});

/** The name of a task's own container, and the stem of the names of whatever else it has. */
export const containerName = (owner: Owner, task: string): string => `evenkeel-${owner.id}-${task}`;
