import { useLayoutEffect, useState } from "preact/hooks";

/** A value that lives outside the component tree. */
export class Observable<T> {
  #value: T;
  readonly #listeners = new Set<(value: T) => void>();

  constructor(value: T) {
    this.#value = value;
  }

  get value(): T {
    return this.#value;
  }

  set(value: T): void {
    if (value === this.#value) return;
    this.#value = value;
    for (const listener of [...this.#listeners]) listener(value);
  }

  subscribe(listener: (value: T) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}

export function useObservable<T>(observable: Observable<T>): T {
  const [, rerender] = useState({});
  useLayoutEffect(() => observable.subscribe(() => rerender({})), [observable]);
  return observable.value;
}

/** A browser allows six connections to a host over all its tabs, so a hidden tab gives up its streams. */
export const pageVisible = new Observable(!document.hidden);
document.addEventListener("visibilitychange", () => pageVisible.set(!document.hidden));
