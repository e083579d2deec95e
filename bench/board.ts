// The board in Chromium, on a large farm beside a small one.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Browser } from "playwright-core";
import { launchBrowser, openPage } from "../test/support/browser.ts";
import { ADMIN_TOKEN } from "../test/support/farm.ts";
import { LAST_LOG_LINE, type Size, startBusyFarm } from "./board-farm.ts";

const SMALL: Size = { agents: 50, teams: 50, builds: 1000, logBytes: 1e6 };
const LARGE: Size = { agents: 1000, teams: 1000, builds: 100_000, logBytes: 100e6 };
const WATCH_MS = 8000;
const OPENINGS = 3;

type Figures = Record<string, number>;

const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1] ?? Number.NaN;

async function measure(browser: Browser, url: string, path: string, content: string): Promise<Figures> {
  const page = await openPage(browser);
  await page.goto(`${url}/submit#token=${ADMIN_TOKEN}`);
  await page.shows("Live", "header");

  const openings: number[] = [];
  for (let count = 0; count < OPENINGS; count++) {
    const began = performance.now();
    await page.goto(url + path, { waitUntil: "commit" });
    await page.locator(content).first().waitFor();
    openings.push(performance.now() - began);
  }

  // In the main thread's own time, which other work on the machine disturbs least.
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("Performance.enable", { timeDomain: "threadTicks" });
  const read = async (name: string) =>
    (await devtools.send("Performance.getMetrics")).metrics.find((metric) => metric.name === name)?.value ?? Number.NaN;
  const [busyBefore, began] = [await read("TaskDuration"), performance.now()];
  await sleep(WATCH_MS);
  const busy = ((await read("TaskDuration")) - busyBefore) / ((performance.now() - began) / 1000);
  await devtools.send("HeapProfiler.collectGarbage");
  const figures = {
    "opens in (ms)": median(openings),
    "thread busy (%)": 100 * busy,
    "heap (MB)": (await read("JSHeapUsedSize")) / 1e6,
    elements: await page.locator("*").count(),
  };
  if (page.problems.length > 0) throw new Error(`${path}: ${page.problems.join("\n")}`);
  await page.close();
  return figures;
}

async function measureFarm(browser: Browser, size: Size): Promise<Map<string, Figures>> {
  const farm = await startBusyFarm(size);
  const pages = {
    overview: ["/", "canvas"],
    "overview, 90 days": ["/?range=90d", "[aria-label='Share over time'] canvas"],
    builds: ["/builds", "tbody tr"],
    "builds, by name": ["/builds?name=build+0", "tbody tr"],
    teams: ["/teams", "tbody tr"],
    agents: ["/agents", "tbody tr"],
    "usage, 30 days": ["/usage", "tbody tr"],
    log: [`/builds/${farm.logged}`, `.log-line:last-child:has-text("${LAST_LOG_LINE}")`],
  } as const;
  const results = new Map<string, Figures>();
  try {
    for (const [name, [path, content]] of Object.entries(pages)) {
      results.set(name, await measure(browser, farm.url, path, content));
    }
  } finally {
    await farm.stop();
  }
  return results;
}

const scratch = mkdtempSync(join(tmpdir(), "evenkeel-bench-"));
process.env.EVENKEEL_TEST_DIR = scratch;
const browser = await launchBrowser();
try {
  const [small, large] = [await measureFarm(browser, SMALL), await measureFarm(browser, LARGE)];
  console.log(`Each cell: small farm ${JSON.stringify(SMALL)} → large farm ${JSON.stringify(LARGE)} (ratio)`);
  const short = (value: number) => Number(value.toPrecision(2));
  const rows = [...large].map(([page, figures]) => {
    const cells = Object.entries(figures).map(([name, value]) => {
      const baseline = small.get(page)?.[name] ?? Number.NaN;
      return [name, `${short(baseline)} → ${short(value)} (${(value / baseline).toFixed(1)}×)`];
    });
    return [page, Object.fromEntries(cells)];
  });
  console.table(Object.fromEntries(rows));
} finally {
  await browser.close();
  rmSync(scratch, { recursive: true });
}
