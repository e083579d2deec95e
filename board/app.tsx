import type { ComponentChildren } from "preact";
import { useEffect } from "preact/hooks";
import { BOARD_SECTIONS, type BoardSection } from "../protocol/board.ts";
import { useAddress } from "./address.ts";
import { followEvents } from "./api/event-stream.ts";
import { session } from "./api/request.ts";
import { useObservable } from "./observable.ts";
import { AgentPage } from "./pages/agents/agent.tsx";
import { AgentsPage } from "./pages/agents/agents.tsx";
import { AppPage } from "./pages/apps/app.tsx";
import { AppsPage } from "./pages/apps/apps.tsx";
import { BuildPage } from "./pages/builds/build.tsx";
import { BuildsPage } from "./pages/builds/builds.tsx";
import { FrameworkPage } from "./pages/frameworks/framework.tsx";
import { FrameworksPage } from "./pages/frameworks/frameworks.tsx";
import { FrameworkTaskPage } from "./pages/frameworks/task.tsx";
import { OverviewPage } from "./pages/overview.tsx";
import { SignInPage } from "./pages/sign-in.tsx";
import { SubmitPage } from "./pages/submit/submit.tsx";
import { TeamsPage } from "./pages/teams.tsx";
import { UsagePage } from "./pages/usage.tsx";
import { StaleBanner, TopBar } from "./top-bar.tsx";
import { Empty } from "./ui/page.tsx";

/** Each is given the path's further segments. */
const PAGES: Record<BoardSection, (...segments: (string | undefined)[]) => ComponentChildren> = {
  builds: (id) => (id ? <BuildPage key={id} id={id} /> : <BuildsPage />),
  apps: (name) => (name ? <AppPage key={name} name={name} /> : <AppsPage />),
  frameworks: (id, task) => {
    if (!id) return <FrameworksPage />;
    return task ? <FrameworkTaskPage key={task} framework={id} id={task} /> : <FrameworkPage key={id} id={id} />;
  },
  teams: () => <TeamsPage />,
  agents: (name) => (name ? <AgentPage key={name} name={name} /> : <AgentsPage />),
  usage: () => <UsagePage />,
  submit: () => <SubmitPage />,
};

function pageAt(path: string): ComponentChildren {
  const [, first, ...rest] = path.split("/");
  if (!first) return <OverviewPage />;
  const section = BOARD_SECTIONS.find((known) => known === first);
  return section ? PAGES[section](...rest.map(decodeURIComponent)) : <Empty title="There is no such page" />;
}

function Board() {
  const { pathname } = useAddress();
  useEffect(followEvents, []);
  return (
    <>
      <button type="button" class="skip" onClick={() => document.querySelector("main")?.focus()}>
        Skip to content
      </button>
      <TopBar path={pathname} />
      <StaleBanner />
      <main tabIndex={-1}>{pageAt(pathname)}</main>
    </>
  );
}

export function App() {
  const current = useObservable(session);
  if (current === undefined) return null;
  // The key drops all that one token was shown when another signs in.
  return current ? <Board key={current.csrf} /> : <SignInPage />;
}
