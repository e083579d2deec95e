import { formatDuration } from "../../protocol/units.ts";
import { formatMoment } from "../format.ts";
import { Observable, useObservable } from "../observable.ts";

const ticks = new Observable(0);
setInterval(() => ticks.set(ticks.value + 1), 1000);

/** The present time, and a new rendering each second. */
export function useNow(): number {
  useObservable(ticks);
  return Date.now();
}

const wholeSeconds = (ms: number) => (ms < 1000 ? "0s" : formatDuration(Math.floor(ms / 1000) * 1000));

export function Ago({ time }: { time: string }) {
  const ms = useNow() - Date.parse(time);
  return (
    <time dateTime={time} title={formatMoment(time)}>
      {ms < 5000 ? "just now" : `${wholeSeconds(ms).split(" ")[0]} ago`}
    </time>
  );
}

function Stopwatch({ from }: { from: string }) {
  return <>{wholeSeconds(useNow() - Date.parse(from))}</>;
}

/** Counts up while there is no end. */
export function Elapsed({ from, to }: { from: string; to: string | null }) {
  return to === null ? <Stopwatch from={from} /> : formatDuration(Date.parse(to) - Date.parse(from));
}
