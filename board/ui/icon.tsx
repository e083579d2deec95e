const RING = "M8 1.75a6.25 6.25 0 1 0 0 12.5 6.25 6.25 0 0 0 0-12.5z";

/** Strokes on a 16 by 16 grid. */
const PATHS = {
  check: `${RING}M5.2 8.2l2 2 3.6-4`,
  cross: `${RING}M5.8 5.8l4.4 4.4m0-4.4-4.4 4.4`,
  clock: `${RING}M8 4.8V8l2.2 1.4`,
  slash: `${RING}M3.7 12.3l8.6-8.6`,
  pause: `${RING}M6.4 5.8v4.4m3.2-4.4v4.4`,
  minus: `${RING}M5.3 8h5.4`,
  ring: RING,
  spinner: "M8 1.75A6.25 6.25 0 1 1 1.75 8M8 7.2a.8.8 0 1 0 0 1.6.8.8 0 0 0 0-1.6z",
  warning: "M8 2.2 14.3 13.3H1.7zM8 6.6v3m0 1.8v.01",
  moon: "M13.5 9.6A5.8 5.8 0 1 1 6.4 2.5a4.7 4.7 0 0 0 7.1 7.1z",
  plus: "M8 3.5v9M3.5 8h9",
  close: "M4 4l8 8m0-8-8 8",
  leave: "M6.5 2.5h-3v11h3M10.5 5l3 3-3 3m3-3h-7",
  download: "M8 2.5v8M4.8 7.5 8 10.7l3.2-3.2M3 13.5h10",
  retry: "M13.2 8a5.2 5.2 0 1 1-1.6-3.7l1.6 1.5m0-3v3h-3",
  right: "M6 3.5 10.5 8 6 12.5",
  down: "M3.5 6 8 10.5 12.5 6",
  up: "M3.5 10 8 5.5l4.5 4.5",
  toEnd: "M4 4.5l4 4 4-4M4 12h8",
  lock: "M3.5 7.5h9v6h-9zM5.5 7.5V5a2.5 2.5 0 0 1 5 0v2.5",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
