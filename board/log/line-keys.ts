const STEPS: Partial<Record<string, number>> = { ArrowUp: -1, ArrowDown: 1 };

/**
 * Thousands of lines cannot each be a tab stop. Enter in the log goes to the link of the chosen line, or of the first in
 * sight; the arrows then go from line to line, and Escape goes back to scrolling.
 */
export function walkLines(event: KeyboardEvent & { currentTarget: HTMLElement }): void {
  const { key, target, currentTarget: view } = event;
  const links = [...view.querySelectorAll<HTMLElement>(".log-line > a")];
  const at = target instanceof HTMLElement ? links.indexOf(target) : -1;
  const step = STEPS[key];
  if (key === "Enter" && target === view) {
    const { top, bottom } = view.getBoundingClientRect();
    const inSight = links.filter((link) => {
      const box = link.getBoundingClientRect();
      return box.bottom > top && box.top < bottom;
    });
    (inSight.find((link) => link.closest(".chosen")) ?? inSight[0])?.focus();
  } else if (at >= 0 && step) {
    links[at + step]?.focus();
  } else if (at >= 0 && key === "Escape") {
    view.focus();
  } else return;
  event.preventDefault();
}
