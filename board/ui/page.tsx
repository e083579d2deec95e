import type { ComponentChildren } from "preact";
import { useTitle } from "../address.ts";
import type { Live } from "../api/live.ts";
import { Icon, type IconName } from "./icon.tsx";
import type { Tone } from "./state.tsx";

interface Titled {
  title: string;
  children?: ComponentChildren;
}

interface PageHeadProps extends Titled {
  badge?: ComponentChildren;
  /** A line under the title. */
  about?: ComponentChildren;
}

/** The children are the page's controls. */
export function PageHead({ title, badge, about, children }: PageHeadProps) {
  useTitle(title);
  return (
    <div class="page-head">
      <div class="page-title">
        <div class="page-name">
          <h1>{title}</h1>
          {badge}
        </div>
        {about && <p class="muted">{about}</p>}
      </div>
      <div class="controls">{children}</div>
    </div>
  );
}

export function Card({ title, aside, children }: Titled & { aside?: ComponentChildren }) {
  return (
    <section class="card" aria-label={title}>
      <div class="card-head">
        <h2>{title}</h2>
        {aside && <div class="muted">{aside}</div>}
      </div>
      {children}
    </section>
  );
}

export function Empty({ title, children }: Titled) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Notice({ tone, icon, title, children }: Titled & { tone: Tone; icon: IconName }) {
  return (
    <div class={`notice ${tone}`} role={tone === "bad" ? "alert" : "status"}>
      <Icon name={icon} />
      <div>
        <strong>{title}</strong>
        {children && <p>{children}</p>}
      </div>
    </div>
  );
}

export function Failure({ error }: { error: { message: string } | undefined }) {
  return error ? <Notice tone="bad" icon="warning" title={error.message} /> : null;
}

/** Shows the answer once there is one, and until then why not. */
export function Loaded<T>({ live, children }: { live: Live<T>; children: (value: T) => ComponentChildren }) {
  if (live.value !== undefined) return <>{children(live.value)}</>;
  if (live.error?.status === 404) return <Empty title="Not found">{live.error.message}</Empty>;
  return live.error ? <Failure error={live.error} /> : <div class="loading">Loading…</div>;
}

/** Names and values. One without a value is left out. */
export function Facts({ facts }: { facts: Readonly<Record<string, ComponentChildren>> }) {
  return (
    <dl class="facts">
      {Object.entries(facts)
        .filter(([, value]) => value || value === 0)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function Tags({ tags }: { tags: readonly string[] }) {
  return (
    <span class="tags">
      {tags.map((tag) => (
        <span key={tag} class="tag">
          {tag}
        </span>
      ))}
    </span>
  );
}

export function Stat({ title, value, href, children }: Titled & { value: string; href?: string }) {
  const Box = href ? "a" : "div";
  return (
    <Box class="card stat" href={href}>
      <span class="stat-title">{title}</span>
      <span class="stat-value">{value}</span>
      <span class="muted">{children}</span>
    </Box>
  );
}
