import { LOG_HEADERS } from "../../protocol/log-headers.ts";
import { RequestError, send } from "../api/request.ts";
import { Observable, pageVisible } from "../observable.ts";
import {
  append,
  concat,
  endOf,
  fromLineStart,
  keepEnd,
  keepStart,
  type LogWindow,
  prepend,
  WINDOW_BYTES,
  WINDOW_LINES,
} from "./log-window.ts";

export interface LogState {
  readonly window: LogWindow | undefined;
  /** As far as is known. */
  readonly size: number;
  /** Nothing before this can be shown. It is 0 until a rolling log is found to have dropped its beginning. */
  readonly earliest: number;
  /** Whether the window moves on as the log grows. Otherwise it grows until it is full, and then stays behind. */
  readonly following: boolean;
  /** Whether the window has stopped short of the log's end. */
  readonly behind: boolean;
  readonly error: RequestError | undefined;
}

/** A move adds at most a third of a window, so what was being read stays in it. */
const MOVE_BYTES = Math.floor(WINDOW_BYTES / 3);
const MOVE_LINES = WINDOW_LINES / 3;
const REDRAW_MS = 100;
const RETRY_MS = 2000;

export const offsetOf = (response: Response): number => Number(response.headers.get(LOG_HEADERS.offset));

export async function* chunksOf(response: Response): AsyncGenerator<Uint8Array> {
  const reader = response.body?.getReader();
  for (let read = await reader?.read(); read?.value; read = await reader?.read()) yield read.value;
}

/** Moves a window over a log that is served by offset, and keeps it up with the log's growth. */
export class LogReader {
  readonly state: Observable<LogState>;
  readonly #url: string;
  #job = new AbortController();
  #complete = false;

  constructor(url: string) {
    this.#url = url;
    this.state = new Observable<LogState>({
      window: undefined,
      size: 0,
      earliest: 0,
      following: false,
      behind: false,
      error: undefined,
    });
  }

  showEnd(): void {
    this.#move((signal) => this.#end(signal));
  }

  /** Brings the line at `offset` into the window, with some lines before it. */
  show(offset: number): void {
    const { window } = this.state.value;
    this.#update({ following: false });
    this.#move(async (signal) => {
      if (window && offset >= window.start && offset < endOf(window)) return {};
      const from = Math.max(0, offset - Math.floor(MOVE_BYTES / 10));
      const { start, bytes, size } = await this.#read({ offset: from, limit: MOVE_BYTES }, signal);
      if (offset > size) return this.#end(signal);
      if (offset < start) return this.#fromEarliest(start, bytes, size);
      const before = keepEnd(fromLineStart(start, bytes.subarray(0, offset - start)), MOVE_LINES / 10);
      return this.#reaching(keepStart(append(before, bytes.subarray(offset - start)), MOVE_LINES), size);
    });
  }

  showEarlier(): void {
    const { window } = this.state.value;
    if (!window) return;
    this.#move(async (signal) => {
      const offset = Math.max(0, window.start - MOVE_BYTES);
      const { start, bytes, size } = await this.#read({ offset, limit: window.start - offset }, signal);
      if (start >= window.start) return { earliest: window.start };
      if (start > offset)
        return this.#fromEarliest(start, concat([bytes.subarray(0, window.start - start), window.bytes]), size);
      return this.#reaching(keepStart(prepend(keepEnd(fromLineStart(start, bytes), MOVE_LINES), window)), size);
    });
  }

  showLater(): void {
    const { window } = this.state.value;
    if (!window) return;
    this.#move(async (signal) => {
      const { start, bytes, size } = await this.#read({ offset: endOf(window), limit: MOVE_BYTES }, signal);
      if (start > endOf(window)) return this.#fromEarliest(start, bytes, size);
      const later = keepStart({ start, bytes, firstLine: undefined }, MOVE_LINES);
      return this.#reaching(keepEnd(append(window, later.bytes)), size);
    });
  }

  setFollowing(following: boolean): void {
    if (following === this.state.value.following) return;
    if (following && this.state.value.behind) this.showEnd();
    else this.#update({ following });
  }

  /** Takes up the log's growth again, or lets go of it if the page is hidden. */
  resume(): void {
    if (!this.state.value.window || this.#complete) return;
    if (this.state.value.following && pageVisible.value) this.showEnd();
    else this.#move(async () => ({}));
  }

  close(): void {
    this.#job.abort();
  }

  open(parameters: Readonly<Record<string, number | boolean>>, signal: AbortSignal): Promise<Response> {
    const url = new URL(this.#url, location.href);
    for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, String(value));
    return send(url.href, { signal });
  }

  #update(changes: Partial<LogState>): void {
    this.state.set({ ...this.state.value, ...changes });
  }

  async #end(signal: AbortSignal): Promise<Partial<LogState>> {
    const { start, bytes, size } = await this.#read({ tail: MOVE_BYTES, limit: MOVE_BYTES }, signal);
    return { window: keepEnd(fromLineStart(start, bytes), MOVE_LINES), size, following: true, behind: false };
  }

  #reaching(window: LogWindow, size: number): Partial<LogState> {
    return { window, size, following: false, behind: endOf(window) < size };
  }

  #fromEarliest(start: number, bytes: Uint8Array, size: number): Partial<LogState> {
    const window = keepStart(fromLineStart(start, bytes));
    return { ...this.#reaching(window, size), earliest: window.start };
  }

  async #read(range: Readonly<Record<string, number>>, signal: AbortSignal) {
    const response = await this.open(range, signal);
    const bytes = new Uint8Array(await response.arrayBuffer());
    return { start: offsetOf(response), size: Number(response.headers.get(LOG_HEADERS.size)), bytes };
  }

  /** Replaces whatever is under way. */
  #move(place: (signal: AbortSignal) => Promise<Partial<LogState>>): void {
    this.#job.abort();
    this.#job = new AbortController();
    const { signal } = this.#job;
    void this.#persist(signal, async () => this.#update({ ...(await place(signal)), error: undefined })).then(() =>
      this.#persist(signal, () => this.#stream(signal)),
    );
  }

  /** Tries until the work is done, replaced, or refused for good. */
  async #persist(signal: AbortSignal, work: () => Promise<void>): Promise<void> {
    while (!signal.aborted) {
      try {
        return await work();
      } catch (thrown) {
        if (signal.aborted) return;
        const error = RequestError.from(thrown);
        if (!error.passing || !this.state.value.window) this.#update({ error });
        if (!error.passing) return;
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  }

  async #stream(signal: AbortSignal): Promise<void> {
    const { window, behind } = this.state.value;
    if (!window || behind || !pageVisible.value) return;
    let arrived: Uint8Array[] = [];
    const redraw = () => {
      if (arrived.length > 0 && !signal.aborted) this.#grow(arrived);
      arrived = [];
    };
    const timer = setInterval(redraw, REDRAW_MS);
    try {
      const response = await this.open({ offset: endOf(window), follow: true }, signal);
      // A rolling log has moved on past the window.
      if (offsetOf(response) > endOf(window)) return this.showEnd();
      for await (const chunk of chunksOf(response)) arrived.push(chunk);
      this.#complete = true;
    } finally {
      clearInterval(timer);
      redraw();
    }
  }

  #grow(chunks: Uint8Array[]): void {
    const { window, following } = this.state.value;
    if (!window) return;
    const grown = append(window, ...chunks);
    const kept = following ? keepEnd(grown, 2 * MOVE_LINES) : keepStart(grown);
    const behind = endOf(kept) < endOf(grown);
    if (behind) this.#job.abort();
    this.#update({ window: kept, size: endOf(grown), behind });
  }
}
