import { expect, onTestFinished, test } from "vitest";
import { until } from "../support/eventually.ts";
import { Farm, JOIN_TOKEN } from "../support/farm.ts";
import { needs } from "../support/needs.ts";
import { startPostgres } from "../support/postgres.ts";
import { SimulatedAgent } from "../support/simulated-agent.ts";

needs("postgres")("on PostgreSQL", () => {
  test("a session and the usage of a build that has just ended both survive the leader being killed", async () => {
    const postgres = await startPostgres();
    const farm = new Farm();
    onTestFinished(() => farm.stop().then(() => postgres.stop()));
    const args = ["--database", await postgres.createDatabase()];
    const first = await farm.addMaster({ args });
    await farm.leader();
    const second = await farm.addMaster({ args, dataDir: first.dataDir });

    const web = await first.api.team("web");
    const signedIn = await web.as(undefined).call("POST", "/v1/session", { token: web.token });
    const cookie = signedIn.headers.get("set-cookie").split(";")[0];
    const agent = new SimulatedAgent({ url: first.url, joinToken: JOIN_TOKEN, name: "agent" });
    await agent.enrol();
    await agent.connect();
    const { id } = await web.submit({ image: "node:22", run: "true", resources: { cpus: 2 } });
    (await agent.launched(id)).end();
    const { startedAt, finishedAt } = await web.ended(id);
    await first.stop("SIGKILL");

    const browser = second.api.as(undefined);
    const { usage } = await until(() => browser.ok("GET", "/v1/usage?by=team", undefined, { cookie }));
    const cpuSeconds = (2 * (Date.parse(finishedAt) - Date.parse(startedAt))) / 1000;
    expect(usage).toMatchObject([{ team: "web", cpuSeconds, succeeded: 1, started: 1 }]);
    expect((await second.api.get("/v1/shares/history?from=1h")).series).toMatchObject([{ team: "web" }]);

    const env = { EVENKEEL_URL: second.url };
    const [table, csv] = await Promise.all([farm.cli(["usage"], { env }), farm.cli(["usage", "--csv"], { env })]);
    expect(table.stdout).toMatch(/^TEAM +CPU-HOURS.*\nweb +0\.\d+ /);
    expect(csv.stdout).toMatch(new RegExp(`^team,start,cpuSeconds,.*\\nweb,[^,]+,${cpuSeconds},.*\\n$`));
  });
});
