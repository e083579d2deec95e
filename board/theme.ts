import { Observable } from "./observable.ts";

const KEY = "evenkeel.theme";
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = () => (prefersDark.matches ? "dark" : "light");

/** Charts are drawn on a canvas, which CSS does not recolour, so they watch this. */
export const theme = new Observable("light");

function apply(): void {
  document.documentElement.dataset.theme = localStorage.getItem(KEY) ?? systemTheme();
  theme.set(document.documentElement.dataset.theme);
}

/** Switching back to the system's theme follows the system again. */
export function toggleTheme(): void {
  const other = theme.value === "dark" ? "light" : "dark";
  if (other === systemTheme()) localStorage.removeItem(KEY);
  else localStorage.setItem(KEY, other);
  apply();
}

prefersDark.addEventListener("change", apply);
apply();
