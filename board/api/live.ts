import { useEffect, useRef, useState } from "preact/hooks";
import type { Changes } from "../../protocol/events.ts";
import { announceChange, changes } from "./event-stream.ts";
import { RequestError, request } from "./request.ts";

export interface Live<T> {
  /** The latest answer, which is kept while the master is away. */
  readonly value?: T | undefined;
  readonly error?: RequestError | undefined;
}

interface LiveOptions<T> {
  /** Whether a digest calls for reading again; by default, each does. */
  readonly when?: (changes: Changes, value: T) => boolean;
  /** The least time between two readings. */
  readonly gapMs?: number;
  /** Go on showing the answer for the previous path until this one's arrives, as while a filter is typed. */
  readonly keepPrevious?: boolean;
}

/** After a reading, rest this many times as long as it took. So a board asks less of a master that is busy. */
const REST_FACTOR = 5;
const LONGEST_REST_MS = 10_000;
const RETRY_MS = 3000;

/** Reads `path`, and again whenever the event stream says that it may have changed. Any number of changes cost one reading. */
export function useLive<T>(path: string | undefined, options: LiveOptions<T> = {}): Live<T> {
  const [state, setState] = useState<Live<T> & { path?: string }>({});
  const latest = useRef(options);
  latest.current = options;

  useEffect(() => {
    if (path === undefined) return undefined;
    const abort = new AbortController();
    let value: T | undefined;
    let resting = false;
    let outdated = false;
    let timer: number | undefined;

    const read = async () => {
      resting = true;
      outdated = false;
      const began = performance.now();
      let error: RequestError | undefined;
      try {
        value = await request<T>(path, { signal: abort.signal });
      } catch (thrown) {
        error = RequestError.from(thrown);
        if (error.passing) outdated = true;
        else value = undefined;
      }
      if (abort.signal.aborted) return;
      setState({ path, value, error });
      const earned = Math.min(LONGEST_REST_MS, (performance.now() - began) * REST_FACTOR);
      timer = setTimeout(wake, error ? RETRY_MS : Math.max(latest.current.gapMs ?? 500, earned));
    };
    const wake = () => {
      resting = false;
      if (outdated) void read();
    };

    void read();
    const unsubscribe = changes.subscribe((digest) => {
      if (value !== undefined && latest.current.when?.(digest, value) === false) return;
      outdated = true;
      if (!resting) void read();
    });
    return () => {
      unsubscribe();
      abort.abort();
      clearTimeout(timer);
    };
  }, [path]);

  return state.path === path || options.keepPrevious ? state : {};
}

export const onSettings = { when: (digest: Changes) => digest.settings };

export interface Action {
  /** `run` does nothing meanwhile, so a button can be `aria-disabled`, which unlike `disabled` keeps the focus. */
  readonly busy: boolean;
  readonly error: RequestError | undefined;
  run(work: () => Promise<unknown>): void;
}

/** The state of something that the user asked the master to do. */
export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, "run">>({ busy: false, error: undefined });
  const run = (work: () => Promise<unknown>) => {
    if (state.busy) return;
    setState({ busy: true, error: undefined });
    work().then(
      () => {
        setState({ busy: false, error: undefined });
        announceChange();
      },
      (thrown) => setState({ busy: false, error: RequestError.from(thrown) }),
    );
  };
  return { ...state, run };
}
