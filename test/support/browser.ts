import { type Browser, type BrowserContextOptions, chromium } from "playwright-core";
import { chromiumPath } from "./programs.ts";

/** Without these, Chromium calls home as it starts. */
const QUIET = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

export const launchBrowser = () => chromium.launch({ executablePath: chromiumPath(), args: QUIET });

/** A page with its own cookies. `problems` gathers console errors, which include breaches of the security policy. */
export async function openPage(browser: Browser, options: BrowserContextOptions = {}) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, ...options });
  page.setDefaultTimeout(60_000);
  const problems: string[] = [];
  page.on("pageerror", (error) => problems.push(String(error)));
  page.on("console", (message) => ["error", "warning"].includes(message.type()) && problems.push(message.text()));
  return Object.assign(page, {
    problems,
    /** Waits until the text is shown. */
    shows: (text: string | RegExp, within = "main") => page.locator(within).getByText(text).first().waitFor(),
    push: (name: string) => page.getByRole("button", { name, exact: true }).click(),
    follow: (name: string) => page.getByRole("link", { name, exact: true }).first().click(),
  });
}
