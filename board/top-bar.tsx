import { connection } from "./api/event-stream.ts";
import { useAction } from "./api/live.ts";
import { session } from "./api/request.ts";
import { maySubmit, signOut } from "./api/session.ts";
import logo from "./logo.svg";
import { useObservable } from "./observable.ts";
import { toggleTheme } from "./theme.ts";
import { Icon } from "./ui/icon.tsx";
import { Ago } from "./ui/time.tsx";

const TABS = {
  "": "Overview",
  builds: "Builds",
  apps: "Apps",
  frameworks: "Frameworks",
  teams: "Teams",
  agents: "Agents",
  usage: "Usage",
};
const CONNECTION_WORDS = { connecting: "Connecting", live: "Live", stale: "Stale" };

export function TopBar({ path }: { path: string }) {
  const identity = useObservable(session)?.identity;
  const { state } = useObservable(connection);
  const leaving = useAction();
  return (
    <header class="top-bar">
      <a class="brand" href="/">
        <img src={logo} alt="" width={24} height={24} />
        evenkeel
      </a>
      <nav aria-label="Sections">
        {Object.entries(TABS).map(([section, title]) => (
          <a key={section} href={`/${section}`} aria-current={path.split("/")[1] === section ? "page" : undefined}>
            {title}
          </a>
        ))}
      </nav>
      <div class="top-bar-end">
        <span class={`connection ${state}`} role="status">
          {CONNECTION_WORDS[state]}
        </span>
        {maySubmit() && (
          <a class="button primary" href="/submit" aria-label="New build">
            <Icon name="plus" />
            <span class="wide-only">New build</span>
          </a>
        )}
        <button type="button" class="quiet" onClick={toggleTheme} aria-label="Switch theme" title="Switch theme">
          <Icon name="moon" />
        </button>
        <button type="button" class="quiet" onClick={() => leaving.run(signOut)} aria-label="Sign out" title="Sign out">
          <span class="wide-only">
            {leaving.error ? "Not signed out. Try again" : (identity?.team ?? identity?.kind)}
          </span>
          <Icon name={leaving.error ? "warning" : "leave"} />
        </button>
      </div>
    </header>
  );
}

export function StaleBanner() {
  const current = useObservable(connection);
  if (current.state !== "stale") return null;
  return (
    <div class="stale-banner" role="alert">
      <Icon name="warning" />
      <span>
        This page may be out of date: the master was last heard <Ago time={current.since} />. Reconnecting…
      </span>
    </div>
  );
}
