import type { AgentState } from "../../protocol/agents.ts";
import type { Attempt, Build, Step } from "../../protocol/builds.ts";
import type { FrameworkState, FrameworkTaskState } from "../../protocol/frameworks.ts";
import { inWords } from "../format.ts";
import { Icon, type IconName } from "./icon.tsx";

export type Tone = "good" | "bad" | "busy" | "warn" | "idle";
export type AnyState =
  Build["state"] | Attempt["state"] | Step["state"] | AgentState | FrameworkState | FrameworkTaskState;

/** A state has a shape and a word as well as a colour. */
export const LOOKS: Record<AnyState, { tone: Tone; icon: IconName }> = {
  queued: { tone: "warn", icon: "clock" },
  starting: { tone: "busy", icon: "spinner" },
  running: { tone: "busy", icon: "spinner" },
  succeeded: { tone: "good", icon: "check" },
  failed: { tone: "bad", icon: "cross" },
  cancelled: { tone: "idle", icon: "slash" },
  preempted: { tone: "warn", icon: "pause" },
  pending: { tone: "idle", icon: "ring" },
  skipped: { tone: "idle", icon: "minus" },
  online: { tone: "good", icon: "check" },
  draining: { tone: "warn", icon: "clock" },
  drained: { tone: "idle", icon: "pause" },
  unhealthy: { tone: "bad", icon: "warning" },
  set_aside: { tone: "bad", icon: "minus" },
  disconnected: { tone: "warn", icon: "slash" },
  connected: { tone: "good", icon: "check" },
  removed: { tone: "idle", icon: "minus" },
  killed: { tone: "idle", icon: "slash" },
  lost: { tone: "bad", icon: "cross" },
};

/** `compact` drops the word on a narrow screen, where the shape has to do. */
export function State({ state, compact = false }: { state: AnyState; compact?: boolean }) {
  return <Badge {...LOOKS[state]} state={state} compact={compact} />;
}

export function Badge({ tone, icon, state, compact }: { tone: Tone; icon: IconName; state: string; compact: boolean }) {
  return (
    <span class={`state ${tone}`} title={inWords(state)}>
      <Icon name={icon} />
      <span class={compact ? "wide-words" : undefined}>{inWords(state)}</span>
    </span>
  );
}
