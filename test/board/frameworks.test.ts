import { expect, onTestFinished, test } from "vitest";
import { launchBrowser, openPage } from "../support/browser.ts";
import { until } from "../support/eventually.ts";
import { JOIN_TOKEN, startFarm } from "../support/farm.ts";
import { basic, MesosClient } from "../support/mesos-client.ts";
import { needs } from "../support/needs.ts";
import { SimulatedAgent } from "../support/simulated-agent.ts";

const MARKUP = "<img src=x onerror=alert(1)>";

needs("browser")("the board's frameworks, in Chromium", () => {
  test("a team follows its framework's tasks and their logs, and tears it down", async () => {
    const [browser, farm] = await Promise.all([launchBrowser(), startFarm()]);
    onTestFinished(() => Promise.all([browser.close(), farm.stop()]));
    const data = await farm.admin.team("data", { allow: ["process"] });
    const agent = new SimulatedAgent({ url: farm.url, joinToken: JOIN_TOKEN, name: "host-1" });
    await agent.enrol();
    await agent.connect();
    const page = await openPage(browser);
    await page.goto(`${farm.url}/frameworks#token=${data.token}`);
    await page.shows("No outside frameworks");

    const client = await new MesosClient(farm.url, basic("data", data.token)).subscribe({
      name: "spark",
      failover_timeout: 3600,
    });
    await page.shows("Connected");
    await page.follow("spark");
    await client.launch("task-1", { name: MARKUP });
    await client.launch("task-2", { name: "reduce" });
    const [first, second] = await until(() => agent.tasks.size === 2 && [...agent.tasks.values()]);
    await page.follow(MARKUP);
    first.write("mapping 40 files\n");
    await page.shows("mapping 40 files");
    first.end({ state: "failed", reason: "exit_code", exitCode: 3, message: "Exited with code 3." });
    await page.shows("Exited with code 3.");

    await page.follow(client.id);
    client.close();
    await page.shows("Its client is not connected.");
    await page.push("Tear down…");
    await page.push("Tear down");
    await page.shows("Killed", "table");
    expect(second.killed).toContain("torn down");
    expect(page.problems).toEqual([]);
  });
});
