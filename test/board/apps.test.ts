import { afterAll, beforeAll, expect, test } from "vitest";
import { launchBrowser, openPage } from "../support/browser.ts";
import { until } from "../support/eventually.ts";
import { JOIN_TOKEN, startFarm } from "../support/farm.ts";
import { needs } from "../support/needs.ts";
import { SimulatedAgent } from "../support/simulated-agent.ts";

needs("browser")("apps on the board, in Chromium", () => {
  let browser;
  let farm;
  let agent;

  beforeAll(async () => {
    [browser, farm] = await Promise.all([launchBrowser(), startFarm({ args: ["--log-limit", "1MiB"] })]);
    agent = new SimulatedAgent({
      url: farm.url,
      joinToken: JOIN_TOKEN,
      name: "ctl1",
      resources: "cpus:3;mem:8192;ports:[31000-31009]",
      attributes: { address: "ctl1.example.com" },
      onLaunch: (task) => task.run().report({ health: { healthy: true, message: "" } }),
    });
    await agent.enrol();
    await agent.connect();
  });
  afterAll(async () => {
    agent?.disconnect();
    await Promise.all([browser?.close(), farm?.stop()]);
  });

  test("a team finds where its app listens, reads a log that has rolled, and scales and deletes the app", async () => {
    const web = await farm.admin.team("web");
    const page = await openPage(browser);
    await page.goto(`${farm.url}/apps#token=${web.token}`);
    await page.shows("No apps yet");
    await web.put("/v1/apps/jenkins", { image: "jenkins", ports: [8080, 50000], health: { http: "/login" } });
    const link = page.getByRole("link", { name: "ctl1.example.com:31000" });
    expect(await link.getAttribute("href")).toBe("http://ctl1.example.com:31000/");

    const [task] = agent.tasks.values();
    task.write(Array.from({ length: 3000 }, (_, n) => `line ${n} ${"x".repeat(1000)}\n`).join(""));
    await until(() => task.acknowledgedBytes === task.logBytes);
    await page.follow("jenkins");
    task.write("<b>live</b>\n");
    await page.shows("<b>live</b>", ".log-text");
    await page.push("Go to start");
    await page.shows("no longer kept", ".log-text");
    await page.getByRole("searchbox").fill("line 2700 ");
    await page.shows("line 2700", ".log-text");

    const lineLink = await page.locator(".log-line > a").first().getAttribute("href");
    expect(lineLink).toContain(`/apps/jenkins?task=${task.spec.id}#at=`);

    // A dialog takes the focus, keeps it through a refusal, and gives it back.
    await page.getByRole("button", { name: "Scale…" }).press("Enter");
    await page.locator("dialog input:focus").fill("many");
    for (const key of ["Tab", "Tab", "Enter"]) await page.keyboard.press(key);
    await page.shows("instances:", "dialog");
    expect(await page.locator(":focus").textContent()).toBe("Scale");
    await page.getByRole("textbox", { name: /^Instances/ }).fill("4");
    await page.keyboard.press("Enter");
    await page.locator("button:focus", { hasText: "Scale…" }).waitFor();
    await page.shows("3 of 4 up");
    await page.shows("Instance 3 is waiting");
    await page.push("Delete…");
    await page.push("Delete");
    await page.shows("No apps yet");
    // The page may ask after the app once more before it is left, and the browser logs each refusal.
    expect(page.problems.filter((problem) => !/status of 40[04]/.test(problem))).toEqual([]);
  });
});
