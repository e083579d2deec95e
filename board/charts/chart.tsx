import { useLayoutEffect, useRef, useState } from "preact/hooks";
import Plot from "uplot";
import { useObservable } from "../observable.ts";
import { theme } from "../theme.ts";

export interface Series {
  readonly name: string;
  /** `#rrggbb`. */
  readonly colour: string;
  readonly values: readonly (number | null)[];
}

interface ChartProps {
  label: string;
  /** `areas` and `bars` are stacked. */
  kind: "areas" | "bars" | "lines";
  /** Milliseconds since 1970. */
  times: readonly number[];
  series: readonly Series[];
  format: (value: number) => string;
  /** The values that the axis may step by, for a unit that does not go in tens. */
  steps?: readonly number[];
  /** The axis reaches at least this far. */
  least?: number;
  height?: number;
}

const DAY_MS = 86_400_000;
const clock = new Intl.DateTimeFormat(undefined, { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const date = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });
const utcDate = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric", timeZone: "UTC" });

/** Stacked series are drawn tallest first, each over the one before. */
function plotData({ kind, times, series }: ChartProps): Plot.AlignedData {
  let below = times.map(() => 0);
  const layers = series.map(({ values }) => {
    if (kind === "lines") return [...values];
    below = below.map((sum, index) => sum + (values[index] ?? 0));
    return below;
  });
  return [[...times], ...layers.reverse()];
}

function plotSeries(kind: ChartProps["kind"], { colour }: Series): Plot.Series {
  if (kind === "lines")
    return { stroke: colour, width: 1.75, spanGaps: true, points: { show: true, size: 3, fill: colour } };
  const paths = kind === "bars" ? Plot.paths.bars?.({ size: [0.72, 28] }) : undefined;
  return { fill: colour, stroke: colour, width: 0, points: { show: false }, ...(paths && { paths }) };
}

function plotOptions(props: ChartProps, element: HTMLElement, onCursor: (index: number | null) => void): Plot.Options {
  const style = getComputedStyle(element);
  const axis = { stroke: style.color, font: `11px ${style.fontFamily}`, ticks: { show: false } };
  return {
    width: element.clientWidth,
    height: props.height ?? 180,
    ms: 1,
    padding: [10, 16, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    scales: {
      x: {
        range: ({ data: [times] }, first, last) => {
          const margin = props.kind === "bars" ? (last - first) / Math.max(1, times.length - 1) / 2 : 0;
          return [first - margin, last + margin];
        },
      },
      y: { range: (_plot, _least, most) => [0, Math.max(props.least ?? 0, (most ?? 0) * 1.04) || 1] },
    },
    axes: [
      {
        ...axis,
        size: 28,
        space: 72,
        grid: { show: false },
        values: (_plot, ticks, _axis, _space, step) => ticks.map((tick) => (step < DAY_MS ? clock : date).format(tick)),
      },
      {
        ...axis,
        size: 52,
        space: 36,
        grid: { stroke: style.borderTopColor, width: 1 },
        values: (_plot, ticks) => ticks.map(props.format),
        ...(props.steps && { incrs: [...props.steps] }),
      },
    ],
    series: [{}, ...props.series.map((series) => plotSeries(props.kind, series)).reverse()],
    hooks: { setCursor: [({ cursor }) => onCursor(cursor.idx ?? null)] },
  };
}

export function Chart(props: ChartProps) {
  const { label, times, series, format } = props;
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<Plot>(null);
  const [pointed, setPointed] = useState<number | null>(null);
  const look = `${useObservable(theme)} ${series.map(({ colour }) => colour)}`;

  useLayoutEffect(() => {
    const element = box.current;
    if (!element) return undefined;
    const created = new Plot(plotOptions(props, element, setPointed), plotData(props), element);
    const resizes = new ResizeObserver(() => created.setSize({ width: element.clientWidth, height: created.height }));
    resizes.observe(element);
    plot.current = created;
    return () => {
      resizes.disconnect();
      created.destroy();
    };
  }, [look]);
  useLayoutEffect(() => plot.current?.setData(plotData(props)), [times, series]);

  const point = (event: KeyboardEvent) => {
    const last = times.length - 1;
    const from = pointed ?? times.length;
    const moves: Partial<Record<string, number>> = { ArrowLeft: from - 1, ArrowRight: from + 1, Home: 0, End: last };
    const to = moves[event.key];
    if (to === undefined || event.altKey) return;
    event.preventDefault();
    const time = plot.current?.data[0][Math.max(0, Math.min(last, to))] ?? 0;
    plot.current?.setCursor({ left: plot.current.valToPos(time, "x"), top: 0 });
  };
  const leave = () => plot.current?.setCursor({ left: -1, top: -1 });

  const at = pointed === null ? undefined : times[pointed];
  const daily = (times[1] ?? 0) - (times[0] ?? 0) >= DAY_MS;
  return (
    <figure class="chart">
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the arrow keys show the figures that the pointer does. */}
      <div class="chart-plot" ref={box} role="img" aria-label={label} tabIndex={0} onKeyDown={point} onBlur={leave} />
      {pointed !== null && at !== undefined && (
        <div class={`chart-tip ${pointed < times.length / 2 ? "right" : "left"}`}>
          <strong>{daily ? `${utcDate.format(at)} (UTC)` : `${date.format(at)}, ${clock.format(at)}`}</strong>
          {series.map(({ name, colour, values }) => {
            const value = values[pointed];
            return (
              <span key={name} class="spread">
                <Key colour={colour} name={name} />
                {typeof value === "number" ? format(value) : "–"}
              </span>
            );
          })}
        </div>
      )}
      <figcaption>
        {series.map(({ name, colour }) => (
          <Key key={name} colour={colour} name={name} />
        ))}
      </figcaption>
    </figure>
  );
}

function Key({ colour, name }: { colour: string; name: string }) {
  return (
    <span class="chart-key">
      <span class="swatch" style={{ background: colour }} />
      {name}
    </span>
  );
}
