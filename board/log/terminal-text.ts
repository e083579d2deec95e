import Anser from "anser";

const ESC = "\u001b";
const STYLE = new RegExp(`${ESC}\\[[0-9;]*m`, "g");
/** Titles and links, cursor movements, and two-character escapes. */
const OTHER_ESCAPES = new RegExp(
  `${ESC}(?:\\][^${ESC}\u0007\\n]*(?:\u0007|${ESC}\\\\)?|\\[(?![0-9;]*m)[0-?]*[ -/]*[@-~]?|[ -/]*[0-Z\\\\^-~]|$)`,
  "g",
);
const CONTROLS = /[^\P{Cc}\t\n\r]/gu;
const RESET = new RegExp(`^${ESC}\\[0*[;m]`);
const MOST_CARRIED = 16;

/** The style sequences still in force after `text`, which the next line starts with. */
export function stylesAfter(text: string): string {
  if (!text.includes(ESC)) return "";
  const styles = text.match(STYLE) ?? [];
  const inForce = styles.slice(
    Math.max(
      0,
      styles.findLastIndex((style) => RESET.test(style)),
    ),
  );
  const carried = inForce.slice(-MOST_CARRIED).join("");
  return carried === `${ESC}[0m` || carried === `${ESC}[m` ? "" : carried;
}

/** What is left to see of `text`, which may be many lines. */
export const plainText = (text: string): string =>
  text.includes(ESC) ? text.replace(OTHER_ESCAPES, "").replace(STYLE, "") : text;

/** A progress bar redraws itself after a carriage return; only its last state is shown. */
export function lastDrawing(line: string): string {
  if (!line.includes("\r")) return line;
  const drawings = line.split("\r");
  const last = Math.max(
    0,
    drawings.findLastIndex((drawing) => plainText(drawing) !== ""),
  );
  return stylesAfter(drawings.slice(0, last).join("")) + drawings[last];
}

export interface Span {
  readonly text: string;
  readonly classes: string;
  readonly colour: string | undefined;
  readonly background: string | undefined;
}

/** The 16 named colours come from the style sheet; the 240 others and true colour are computed. */
function colourOf(name: string | null, rgb: string | null): string | undefined {
  if (!name) return undefined;
  if (name === "ansi-truecolor") return `rgb(${rgb})`;
  if (!name.startsWith("ansi-palette-")) return `var(--${name})`;
  const index = Number(name.slice("ansi-palette-".length)) - 16;
  const levels =
    index < 216
      ? [36, 6, 1].map((place) => Math.floor(index / place) % 6).map((level) => level && 55 + 40 * level)
      : [0, 0, 0].map(() => 8 + 10 * (index - 216));
  return `rgb(${levels})`;
}

const NAMED = /^ansi-(?!palette|truecolor|black)/;

/** More than this in one line is no longer for people to read, and each costs an element. */
const MOST_SPANS = 500;

export function spansOf(line: string): Span[] {
  const drawn = lastDrawing(line).replace(OTHER_ESCAPES, "");
  const styles = drawn.match(STYLE)?.length ?? 0;
  if (styles === 0 || styles > MOST_SPANS) {
    return [{ text: plainText(drawn).replace(CONTROLS, ""), classes: "", colour: undefined, background: undefined }];
  }
  return Anser.ansiToJson(drawn, { use_classes: true, remove_empty: true }).map((part) => ({
    text: part.content.replace(CONTROLS, ""),
    classes: part.decorations.map((decoration) => `ansi-${decoration}`).join(" "),
    // The named colours are all light, to be read on the log's dark ground, so text on one of them must be dark.
    colour: NAMED.test(part.bg ?? "") ? "var(--log-ground)" : colourOf(part.fg, part.fg_truecolor),
    background: colourOf(part.bg, part.bg_truecolor),
  }));
}
