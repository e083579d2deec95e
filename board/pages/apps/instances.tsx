import type { App, AppTask } from "../../../protocol/apps.ts";
import { hostPort } from "../../../protocol/host-port.ts";
import type { IconName } from "../../ui/icon.tsx";
import { Badge, type Tone } from "../../ui/state.tsx";
import { NONE } from "../../ui/table.tsx";

type AnyAppState = App["state"] | AppTask["state"] | App["ended"][number]["state"];

/** Running is where an app should stay, so unlike a build's it is not shown as work in progress. */
export const APP_LOOKS: Record<AnyAppState, { tone: Tone; icon: IconName }> = {
  running: { tone: "good", icon: "check" },
  starting: { tone: "busy", icon: "spinner" },
  updating: { tone: "busy", icon: "spinner" },
  degraded: { tone: "warn", icon: "warning" },
  stopping: { tone: "warn", icon: "clock" },
  halted: { tone: "bad", icon: "pause" },
  failed: { tone: "bad", icon: "cross" },
  stopped: { tone: "idle", icon: "slash" },
};

export function AppState({ state, compact = false }: { state: AnyAppState; compact?: boolean }) {
  return <Badge {...APP_LOOKS[state]} state={state} compact={compact} />;
}

/** The port that answers an HTTP health check is known to speak HTTP, so it is a link. */
export function Addresses({ app, tasks, most }: { app: App; tasks: readonly AppTask[]; most?: number }) {
  const all = tasks.flatMap(({ host, ports }) =>
    ports.map((port, i) => ({
      address: hostPort(host, port),
      isWeb: app.health?.http !== undefined && app.health.port === i,
    })),
  );
  if (all.length === 0) return <>{NONE}</>;
  const shown = all.slice(0, most);
  return (
    <span class="addresses">
      {shown.map(({ address, isWeb }) =>
        isWeb ? (
          <a key={address} href={`http://${address}/`} target="_blank" rel="noreferrer">
            {address}
          </a>
        ) : (
          <span key={address}>{address}</span>
        ),
      )}
      {all.length > shown.length && <span class="muted">+{all.length - shown.length}</span>}
    </span>
  );
}
