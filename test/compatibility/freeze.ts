// npm run sandbox -- test/compatibility/freeze.ts: keeps what this version stores and promises, in test/fixtures/VERSION.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { VERSION } from "../../protocol/version.ts";
import { until } from "../support/eventually.ts";
import { Farm } from "../support/farm.ts";
import { tempDir } from "../support/temp-dir.ts";
import { FIXTURES, SECRET, SECRET_KEY } from "./fixtures.ts";

const release = join(FIXTURES, VERSION);
if (existsSync(release)) throw new Error(`${release} exists, and a release's fixtures are never rewritten.`);
const keep = (name, value) => writeFileSync(join(release, name), `${JSON.stringify(value)}\n`);

const farm = new Farm();
try {
  const { api: admin, dataDir } = await farm.addMaster({ env: { EVENKEEL_SECRET_KEY: SECRET_KEY } });
  const agent = await farm.addAgent({ name: "old", resources: "cpus:2;mem:4096;disk:1024;ports:[31000-31010]" });
  await admin.put("/v1/roles/eng", { weight: 2, limit: { cpus: 64 } });
  await admin.put("/v1/labels/small", { resources: { cpus: 0.5, mem: 256 } });
  const web = await admin.team("web", { role: "eng/web", weight: 1.5, allow: ["process"] });
  await web.put("/v1/teams/web/secrets/TOKEN", { value: SECRET });
  await web.put("/v1/teams/web/registries/registry.example.com", { username: "bot", password: SECRET });
  await web.put("/v1/apps/site", { image: "nginx", instances: 0, ports: 1 });

  const caches = [{ key: "deps", path: "deps" }];
  const steps = [{ run: "mkdir deps; echo cached > deps/file; echo é > out" }, { run: 'echo "$TOKEN"; seq 500' }];
  const passed = await web.run({ label: "small", steps, secrets: ["TOKEN"], caches, artifacts: ["out"] });
  const failed = await web.run({ run: "exit 3" });
  const run = `test "$TOKEN" = ${SECRET}; cat deps/file`;
  const queued = await web.submit({ run, secrets: ["TOKEN"], caches, constraints: { era: "new" } });

  const ended = [passed, failed].flatMap(({ id }) => ["", "/log", "/artifacts"].map((part) => `builds/${id}${part}`));
  const settings = ["roles", "labels", "teams/web/tokens", "teams/web/secrets", "teams/web/registries", "apps/site"];
  const answers = {};
  for (const path of [...ended, `builds/${passed.id}/artifacts/out`, ...settings])
    answers[path] = await web.get(`/v1/${path}`);
  // It follows the file's time, which git does not keep.
  for (const answer of Object.values(answers)) delete answer.expiresAt;
  const openapi = await admin.get("/openapi.json");

  // This one ends while the master is away, so that only the agent's directory knows how.
  const unreported = await web.submit({ run: "echo before; sleep 5; echo after; exit 4" });
  await web.logShows(unreported.id, "before");
  await farm.master.stop();
  const [task] = readdirSync(join(agent.workDir, "tasks"));
  await until(() => readFileSync(join(agent.workDir, "tasks", task, "journal"), "utf8").includes('"end"'));
  await agent.stop();

  const backup = tempDir();
  await farm.cli(["backup", backup, "--data-dir", dataDir]);
  mkdirSync(release, { recursive: true });
  // A backup is a data directory, compacted and with a manifest, so one fixture holds both formats.
  cpSync(backup, join(release, "data"), { recursive: true });
  // A task's script names this machine's paths, and is of no use once it has run.
  const filter = (path) => !/^script|\.lock$|\.sock$/.test(basename(path));
  cpSync(agent.workDir, join(release, "work"), { recursive: true, filter });
  keep("openapi.json", openapi);
  keep("expected.json", { token: web.token, queued: queued.id, unreported: unreported.id, answers });
} finally {
  await farm.stop();
}
