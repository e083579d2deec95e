import type { Attempt, Build, BuildDetail } from "../../../protocol/builds.ts";
import { formatDuration } from "../../../protocol/units.ts";
import { formatMoment, inWords } from "../../format.ts";
import { useNow } from "../../ui/time.tsx";

type Stage = { readonly phase: Build["state"] | Attempt["timeline"][number]["phase"]; readonly at: string };

/** An attempt's wait began when the one before it ended. Without an attempt, the wait is all there is. */
function stagesOf({ attempts, submittedAt }: BuildDetail, attempt: Attempt | undefined): Stage[] {
  const before = attempts[(attempt ? attempts.indexOf(attempt) : attempts.length) - 1];
  const queued: Stage = { phase: "queued", at: before?.finishedAt ?? submittedAt };
  if (!attempt) return [queued];
  // The master's clock says when the attempt began; the agent's, when each later phase did.
  const [first, ...later] = attempt.timeline;
  return [queued, { phase: first?.phase ?? "starting", at: attempt.startedAt }, ...later];
}

export function Timeline({ build, attempt }: { build: BuildDetail; attempt: Attempt | undefined }) {
  const now = useNow();
  const stages = stagesOf(build, attempt);
  const finishedAt = (attempt ?? build).finishedAt;
  const lengths = stages.map(({ at }, index) => {
    const end = stages[index + 1]?.at ?? finishedAt;
    return Math.max(
      0,
      end === null ? Math.floor((now - Date.parse(at)) / 1000) * 1000 : Date.parse(end) - Date.parse(at),
    );
  });
  const total = lengths.reduce((sum, length) => sum + length, 1);
  return (
    <ol class="card timeline" aria-label="Timeline">
      {stages.map(({ phase, at }, index) => {
        const length = lengths[index] ?? 0;
        const current = finishedAt === null && index === stages.length - 1;
        return (
          <li
            key={`${phase} ${at}`}
            class={phase === "running" ? `work ${attempt?.state}` : phase}
            style={{ flexGrow: 1 + (100 * length) / total }}
            title={`From ${formatMoment(at)}`}
            aria-current={current ? "step" : undefined}
          >
            <span class="strong">{inWords(phase)}</span>
            <span class="muted">{current && length === 0 ? "0s" : formatDuration(length)}</span>
          </li>
        );
      })}
    </ol>
  );
}
