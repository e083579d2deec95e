import { useEffect } from "preact/hooks";
import { Observable, useObservable } from "./observable.ts";

const address = new Observable(new URL(location.href));
addEventListener("popstate", () => address.set(new URL(location.href)));

export const useAddress = (): URL => useObservable(address);

export function navigate(to: string, { replace = false } = {}): void {
  const leavesPage = new URL(to, location.href).pathname !== location.pathname;
  history[replace ? "replaceState" : "pushState"](null, "", to);
  address.set(new URL(location.href));
  if (!leavesPage) return;
  scrollTo(0, 0);
  document.querySelector("main")?.focus({ preventScroll: true });
}

type Parameters = Readonly<Record<string, string | number | null | undefined>>;

/** `path` with the parameters that have a value. */
export function withQuery(path: string, parameters: Parameters): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(parameters)) {
    if (value !== undefined && value !== null && value !== "") query.set(name, String(value));
  }
  return query.size > 0 ? `${path}?${query}` : path;
}

/** The present address with some parameters changed. */
export const amendQuery = (changes: Parameters): string =>
  withQuery(location.pathname, { ...Object.fromEntries(new URLSearchParams(location.search)), ...changes });

export const buildPath = (id: string): string => `/builds/${encodeURIComponent(id)}`;
export const appPath = (name: string): string => `/apps/${encodeURIComponent(name)}`;
export const frameworkPath = (id: string, task?: string): string =>
  `/frameworks/${encodeURIComponent(id)}${task ? `/${encodeURIComponent(task)}` : ""}`;
export const agentPath = (name: string): string => `/agents/${encodeURIComponent(name)}`;

/** Lets every link be a plain `<a>`, which opens in a new tab or is copied as usual. */
document.addEventListener("click", (event) => {
  if (event.defaultPrevented || event.button !== 0 || event.metaKey || event.ctrlKey || event.shiftKey) return;
  const link = event.target instanceof Element ? event.target.closest("a") : null;
  if (link?.origin !== location.origin || link.hasAttribute("download") || link.target !== "") return;
  event.preventDefault();
  navigate(link.href, { replace: link.href === location.href });
});

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · evenkeel`;
  }, [title]);
}
