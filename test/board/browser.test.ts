import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { launchBrowser, openPage } from "../support/browser.ts";
import { until } from "../support/eventually.ts";
import { ADMIN_TOKEN, JOIN_TOKEN, startFarm } from "../support/farm.ts";
import { needs } from "../support/needs.ts";
import { SimulatedAgent } from "../support/simulated-agent.ts";
import { tempDir } from "../support/temp-dir.ts";

const MARKUP = '<img src=x onerror="document.title=1"><script>alert(1)</script>';

needs("browser")("the board, in Chromium", () => {
  let browser;
  let farm;
  let web;
  let page;
  const simulated = [];

  beforeAll(async () => {
    [browser, farm] = await Promise.all([launchBrowser(), startFarm({ args: ["--hold-after", "1s"] })]);
    web = await farm.admin.team("web", { allow: ["process"] });
  });
  afterEach(async () => {
    const problems = [...page.problems];
    await page.close();
    expect(problems).toEqual([]);
  });
  afterAll(async () => {
    for (const agent of simulated) agent.disconnect();
    await Promise.all([browser?.close(), farm?.stop()]);
  });

  async function open(path, token = web.token, options = {}) {
    page = await openPage(browser, options);
    await page.goto(`${farm.url}${path}#token=${token}`);
    await page.shows("Live", "header");
  }

  /** An agent that only builds with the returned spec can reach. */
  async function simulate(name) {
    const agent = new SimulatedAgent({
      url: farm.url,
      joinToken: JOIN_TOKEN,
      name,
      attributes: { host: name },
      capabilities: ["docker"],
    });
    simulated.push(agent);
    await agent.enrol();
    await agent.connect();
    return { agent, spec: { image: "node:22", run: "true", constraints: { host: name } } };
  }

  /** The browser itself logs every refusal and broken connection. */
  const excuse = (pattern) => page.problems.splice(0, Infinity, ...page.problems.filter((text) => !pattern.test(text)));
  const stateIs = (state) => page.shows(state, ".page-name");
  const logShows = (text) => page.shows(text, ".log-text");
  const focused = () => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);
  const tabTo = (name) =>
    until(async () => {
      for (let stop = 0; stop < 40 && (await focused()) !== name; stop++) await page.keyboard.press("Tab");
      return (await focused()) === name;
    });
  const field = (label) => page.getByLabel(label, { exact: true });

  test("a developer signs in to an empty farm, submits, sees why it waits, watches the log, cancels and retries", async () => {
    page = await openPage(browser);
    const response = await page.goto(farm.url);
    expect(response.headers()["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self';/);
    await field("Token").fill(web.token);
    await page.keyboard.press("Enter");
    await page.shows(`evenkeel agent --master ${farm.url}`);
    expect(await page.evaluate(() => document.cookie)).toBe("");

    const gate = join(tempDir("gate"), "open");
    await page.follow("fill in the form");
    await field("Name").fill(MARKUP);
    await field("Commands").fill(
      `printf '\\033[31mred\\033[0m %s\\n' '${MARKUP}'\nuntil [ -e ${gate} ]; do sleep 0.1; done\necho later\nsleep 600`,
    );
    await page.push("Submit build");
    await page.shows("Waiting: no agent matches");
    expect(await page.locator("h1").textContent()).toBe(MARKUP);

    await farm.addAgent({ name: "real" });
    await logShows(`red ${MARKUP}`);
    const red = page.locator(".log-line").getByText("red", { exact: true });
    expect(await red.evaluate((span) => getComputedStyle(span).color)).toBe("rgb(244, 127, 134)");
    writeFileSync(gate, "");
    await logShows(/^later$/);
    expect(await page.locator("main img, main script").count()).toBe(0);

    await page.push("Cancel");
    await page.shows("The build was cancelled");
    await page.push("Retry");
    await page.shows("Retry of");
    await stateIs("Running");
    await page.push("Cancel");
    await stateIs("Cancelled");
  });

  test("a finished build shows its steps, failed tests and artifacts", async () => {
    if (farm.agents.length === 0) await farm.addAgent({ name: "real" });
    const report =
      '<testsuite name="cart"><testcase name="adds"/><testcase name="rounds"><failure message="off by one"/></testcase></testsuite>';
    const steps = [
      { name: "build", run: "echo compiled | tee 'out #1.txt'" },
      { name: "test", run: `echo '${report}' > junit.xml; echo broken; exit 3` },
      { name: "publish", run: "true" },
    ];
    const { id } = await web.submit({ steps, artifacts: ["*.txt"], reports: ["junit.xml"] });
    await web.ended(id);
    await open(`/builds/${id}`);
    await page.shows("1 passed · 1 failed · 0 skipped");
    await page.shows("off by one");
    await logShows(/^broken$/);
    expect(await page.locator(".log-heading").allInnerTexts()).toMatchObject(
      [/build\s+Succeeded\s+\d/, /test\s+exit 3\s+Failed\s+\d/, /publish\s+Skipped/].map((words) =>
        expect.stringMatching(words),
      ),
    );
    expect(
      await page
        .locator(".log-text")
        .getByText(/^compiled$/)
        .count(),
    ).toBe(0);
    await page.locator(".log-heading").first().click();
    await logShows(/^compiled$/);

    for (const [link, content] of [
      ["out #1.txt", "compiled\n"],
      ["Download the log", await web.log(id)],
    ]) {
      const [download] = await Promise.all([page.waitForEvent("download"), page.follow(link)]);
      expect(readFileSync(await download.path(), "utf8")).toBe(content);
    }
  });

  test("a long log opens at its tail, follows, and is searched and linked to without being held whole", async () => {
    const { agent, spec } = await simulate("logger");
    const { id } = await web.submit(spec);
    const task = await agent.launched(id);
    const line = (n) => `line ${n}${n % 40_000 === 0 ? " \x1b[1mNee\x1b[0mdle" : ""} of the log\n`;
    task.write(Array.from({ length: 100_000 }, (_, n) => line(n + 1)).join(""));
    await until(() => task.acknowledgedBytes === task.logBytes);
    const inSight = (text) =>
      until(() =>
        page.locator(".log-line", { hasText: text }).evaluate((element) => {
          const [inner, outer] = [element, element.closest(".log-text")].map((box) => box.getBoundingClientRect());
          return inner.top >= outer.top && inner.bottom <= outer.bottom;
        }),
      );

    await open(`/builds/${id}`);
    await inSight("line 100000 of");
    task.write("fresh output\n");
    await inSight("fresh output");

    await field("Search the log").fill("needle");
    await page.shows(/^1 of 2$/);
    await inSight("line 40000 Needle");
    expect((await page.locator("mark").allTextContents()).join("")).toBe("Needle");
    await page.keyboard.press("Enter");
    await inSight("line 80000 Needle");
    await field("Search the log").fill("");

    await page.locator(".log-line", { hasText: "line 80001 of" }).getByRole("link").click();
    await page.reload();
    await inSight("line 80001 of");
    expect(await page.locator(".log-line.chosen").textContent()).toBe("line 80001 of the log");

    for (const move of ["Show earlier", "Show later", "Show later", "Show later"]) {
      const before = await page.locator(".log-text").textContent();
      await page.push(move);
      await until(async () => (await page.locator(".log-text").textContent()) !== before);
    }
    const numbers = (await page.locator(".log-line").allTextContents()).map((text) => Number(text.split(" ")[1]));
    expect(numbers).toEqual(Array.from({ length: 3000 }, (_, index) => numbers[0] + index));

    await page.push("Go to start");
    await inSight("line 1 of");
    expect(await page.locator(".log-line a").nth(9).getAttribute("data-number")).toBe("10");
    task.write("the very end\n");
    await page.push("Follow");
    await inSight("the very end");
    task.end();
    await stateIs("Succeeded");
  });

  test("a line is linked to by keyboard alone, and the link keeps to its attempt after a retry", async () => {
    const { agent, spec } = await simulate("retrier");
    const { id } = await web.submit(spec);
    const first = (await agent.launched(id)).write("one\ntwo\n");
    await open(`/builds/${id}`);
    await logShows(/^two$/);
    await tabTo("Log");
    for (const key of ["Enter", "ArrowDown", "Enter"]) await page.keyboard.press(key);
    await page.waitForURL(`${farm.url}/builds/${id}?attempt=1#at=4`);

    first.end({ state: "failed", reason: "agent_lost", fault: "host", message: "Gone." });
    (await agent.launched(id, 2)).write("uno\ndos\n");
    await page.reload();
    await page.shows("Attempt 2");
    expect(await page.locator(".log-line.chosen").textContent()).toBe("two");

    await tabTo("Cancel");
    await page.keyboard.press("Enter");
    await stateIs("Cancelled");
    expect(await focused()).toBe("Retry");

    await page.goto(farm.url);
    await tabTo(await page.locator("[aria-label='Share over time'] .chart-plot").getAttribute("aria-label"));
    await page.keyboard.press("ArrowLeft");
    await page.shows("web", ".chart-tip");
    await page.keyboard.press("Tab");
    await page.locator(".chart-tip", { hasText: "web" }).waitFor({ state: "detached" });
  });

  test("filters and pages are in the address, and a team is shown only its own builds", async () => {
    const ops = await farm.admin.team("ops");
    const waiting = { image: "node:22", run: "true", constraints: { host: "none" } };
    await ops.submit({ ...waiting, name: "oldest batch" });
    await Promise.all(Array.from({ length: 50 }, () => ops.submit({ ...waiting, name: "batch" })));
    await open("/builds", ADMIN_TOKEN);
    expect(page.url()).toBe(`${farm.url}/builds`);
    const rowsAre = (count) => expect.poll(() => page.locator("tbody tr").count()).toBe(count);

    await field("Team").selectOption("ops");
    await field("Filter by name").fill("BATCH");
    await page.waitForURL(/team=ops&name=BATCH/);
    await until(async () => (await page.getByRole("link", { name: "Older" }).getAttribute("href")).includes("BATCH"));
    await page.follow("Older");
    await rowsAre(1);
    await page.reload();
    await page.shows("oldest batch");
    await page.goBack();
    await rowsAre(50);
    await field("State").selectOption("failed");
    await page.shows("No build matches");

    await page.goto(`${farm.url}/builds#token=${web.token}`);
    await page.shows("web", "header");
    await web.submit({ ...waiting, name: "ours, live" });
    await page.shows("ours, live");
    expect(await page.locator("main").textContent()).not.toContain("batch");
  });

  test("the form takes a label, and shows an error at the field that it concerns", async () => {
    await farm.admin.put("/v1/labels/node", { image: "node:22", constraints: { host: "none" } });
    await open("/submit");
    await field("Label").selectOption("node");
    await field("Commands").fill("npm test");
    await page.getByText("Scheduling").click();
    await field("Timeout").fill("soon");
    await page.getByText("Scheduling").click();
    await page.push("Submit build");
    await page.shows('timeout: "soon" is not a duration', ".field");
    await page.locator("[aria-invalid=true]:focus").fill("5m");
    await page.push("Submit build");
    await page.shows(/label: node\s+image: node:22[\s\S]*timeout: 300/);
    excuse(/status of 400/);
  });

  test("an operator sees a hold, drains and resumes an agent, sees it leave, and removes it", async () => {
    const { agent, spec } = await simulate("leaver");
    const small = await web.submit({ ...spec, name: "small job" });
    await agent.launched(small.id);
    const large = await (await farm.admin.team("big")).submit({ ...spec, resources: { cpus: 4 } });
    await open("/agents?name=host%3Dleaver", ADMIN_TOKEN);
    await page.shows("Held for a large build of big");
    await farm.admin.post(`/v1/builds/${large.id}/cancel`);
    await page.follow("leaver");
    await page.shows("small job");

    await page.push("Drain…");
    await field("Deadline").fill("1h");
    await page.keyboard.press("Enter");
    await stateIs("Draining");
    await page.shows("will be stopped and requeued");
    await page.push("Resume");
    await stateIs("Online");

    agent.disconnect();
    await stateIs("Disconnected");
    await page.push("Remove…");
    await page.push("Remove");
    await page.waitForURL(`${farm.url}/agents`);
    expect((await farm.admin.call("GET", "/v1/agents/leaver")).status).toBe(404);

    await page.goto(`${farm.url}/builds/${small.id}`);
    await page.shows("The agent leaver was removed from the farm.", ".attempt");
  });

  test("every page fits a phone, and a viewer is offered no action", async () => {
    const { token } = await farm.admin.post("/v1/tokens", { kind: "viewer" });
    const { agent, spec } = await simulate("phone");
    const { id } = await web.submit({ ...spec, name: "x".repeat(200) });
    (await agent.launched(id)).write("y".repeat(500));
    await open("/", token, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
    const pages = {
      "/": "canvas",
      "/builds": "tbody",
      [`/builds/${id}`]: ".log-line",
      "/teams": "tbody",
      "/agents": "tbody",
      "/agents/phone": "tbody",
      "/usage": "tbody",
    };
    for (const [path, content] of Object.entries(pages)) {
      await page.goto(farm.url + path);
      await page.locator(content).first().waitFor();
      expect(await page.evaluate(() => document.documentElement.scrollWidth), path).toBe(360);
      const lastTab = await page.getByRole("link", { name: "Usage", exact: true }).boundingBox();
      expect(lastTab.x + lastTab.width).toBeLessThanOrEqual(360);
      expect(await page.getByRole("button", { name: /Cancel|Drain|Remove/ }).count()).toBe(0);
    }
  });

  test("it says when it is stale, comes back by itself with the log intact, and signs out when its token goes", async () => {
    const { agent, spec } = await simulate("steady");
    const { token, id: tokenId } = await farm.admin.post("/v1/teams/web/tokens");
    const { id } = await web.submit(spec);
    const task = (await agent.launched(id)).write("before\n");
    await until(() => task.acknowledgedBytes === task.logBytes);
    await open(`/builds/${id}`, token);
    await logShows("before");

    await farm.master.stop("SIGKILL");
    await page.shows("This page may be out of date", "body");
    await farm.restartMaster();
    await agent.connect();
    task.write("after\n").end();
    await page.shows("Live", "header");
    await stateIs("Succeeded");
    await expect.poll(() => page.locator(".log-line").allTextContents()).toEqual(["before", "after"]);

    await farm.admin.ok("DELETE", `/v1/tokens/${tokenId}`);
    await page.shows("Sign in to evenkeel");
    excuse(/net::ERR_|status of (401|503)/);
  });
});
