import { execFileSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { issueCertificate } from "../support/certificates.ts";
import { eventually, until } from "../support/eventually.ts";
import { ADMIN_TOKEN, Farm, JOIN_TOKEN, Program } from "../support/farm.ts";
import { freePort } from "../support/free-port.ts";
import { gatedBuild } from "../support/gate.ts";
import { needs } from "../support/needs.ts";
import { startPostgres } from "../support/postgres.ts";
import { tempDir } from "../support/temp-dir.ts";

let farm;
beforeEach(() => {
  farm = new Farm();
});
afterEach(() => farm.stop());

test("with TLS, agents and clients that are given the CA get through, and those without are told why not", async () => {
  const { caFile, certFile, keyFile } = issueCertificate();
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ["--listen", address, "--data-dir", tempDir(), "--tls-cert", certFile, "--tls-key", keyFile];
  const env = { EVENKEEL_ADMIN_TOKEN: ADMIN_TOKEN, EVENKEEL_JOIN_TOKEN: JOIN_TOKEN };
  const url = `https://${address}`;
  farm.masters.push(Object.assign(new Program(["master", ...flags, "--default-team", "web"], { env }), { url }));
  await farm.master.ready(async () => farm.master.output.includes("listening"));

  const untrusting = await farm.addAgent({ wait: false });
  await until(() => /certificate/i.test(untrusting.output));
  expect((await farm.cli(["agents"])).stderr).toContain("--ca");
  await farm.addAgent({ args: ["--ca", caFile], wait: false });
  const run = await farm.cli(["run", "--ca", caFile, "--", "echo", "over TLS"], { cwd: tempDir() });
  expect(run).toMatchObject({ code: 0, stdout: "over TLS\n" });
});

needs("postgres")("backup and restore", () => {
  async function must(...args) {
    const { code, stderr } = await farm.cli(args);
    expect([code, stderr]).toEqual([0, ""]);
  }

  test("a running farm is backed up, moved to PostgreSQL, backed up there, and restored to SQLite, whole", async () => {
    const postgres = await startPostgres();
    try {
      const first = await farm.addMaster();
      const web = await first.api.team("web", { allow: ["process"], weight: 2.5 });
      await web.put("/v1/teams/web/secrets/TOKEN", { value: "still-sealed" });
      await farm.addAgent();
      const { log, ...done } = await web.run({ run: "echo kept; echo é > out", artifacts: ["out"] });
      const queued = await web.submit({
        run: 'test "$TOKEN" = still-sealed',
        secrets: ["TOKEN"],
        resources: { gpus: 1 },
      });

      const expiry = async (api) => (await api.get(`/v1/builds/${done.id}/artifacts`)).expiresAt;
      const expiresAt = await expiry(web);

      const [one, two, blobDir, dataDir] = [1, 2, 3, 4].map(() => tempDir());
      const onPostgres = ["--database", await postgres.createDatabase(), "--blob-dir", blobDir];
      await must("backup", one, "--data-dir", first.dataDir);
      await farm.stop();
      await must("restore", one, "--data-dir", tempDir(), ...onPostgres);
      const again = await farm.cli(["restore", one, "--data-dir", tempDir(), ...onPostgres]);
      expect(again.stderr).toContain("never overwrites");

      const second = await farm.addMaster({ args: onPostgres });
      expect(await second.api.as(web.token).build(done.id)).toEqual(done);
      await must("backup", two, ...onPostgres);
      await second.stop();
      await must("restore", two, "--data-dir", dataDir);

      const third = await farm.addMaster({ dataDir });
      const api = third.api.as(web.token);
      expect([await api.build(done.id), await api.log(done.id)]).toEqual([done, log]);
      expect(await api.get(`/v1/builds/${done.id}/artifacts/out`)).toBe("é\n");
      expect(Math.abs(Date.parse(await expiry(api)) - Date.parse(expiresAt))).toBeLessThanOrEqual(1);
      await farm.addAgent({ name: "gpu", resources: "cpus:1;mem:1024;gpus:1", masters: [third.url] });
      expect((await api.ended(queued.id)).state).toBe("succeeded");
    } finally {
      await farm.stop();
      await postgres.stop();
    }
  });
});

test("a backup needs a farm and a new directory, and a restore needs a whole backup and no farm", async () => {
  const { dataDir } = await farm.addMaster();
  const backup = tempDir();
  const complaint = async (...args) => (await farm.cli(args)).stderr;
  expect(await complaint("backup", backup, "--data-dir", tempDir())).toContain("There is no farm in");
  expect(await complaint("restore", backup, "--data-dir", tempDir())).toContain("not a whole one");
  expect(await complaint("backup", backup, "--data-dir", dataDir)).toBe("");
  expect(await complaint("backup", backup, "--data-dir", dataDir)).toContain("is not empty");
  expect(await complaint("restore", backup, "--data-dir", dataDir)).toContain("Another master is using");
  await farm.master.stop();
  expect(await complaint("restore", backup, "--data-dir", dataDir)).toContain("never overwrites");
});

needs("sandbox")("a full disk", () => {
  function smallDisk() {
    const directory = tempDir("disk");
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=8m", "tmpfs", directory]);
    const ballast = join(directory, "ballast");
    return {
      directory,
      fill: () => expect(() => writeFileSync(ballast, Buffer.alloc(9 << 20))).toThrow("ENOSPC"),
      free: () => rmSync(ballast),
    };
  }

  test("under the database gives errors, not acknowledgements, and nothing is lost once there is room", async () => {
    const disk = smallDisk();
    const web = await (await farm.addMaster({ dataDir: disk.directory })).api.team("web");
    const spec = { image: "a", run: `# ${"x".repeat(50_000)}` };
    const acknowledged = [(await web.submit(spec)).id];
    disk.fill();
    const refusal = await until(async () => {
      const { status, body } = await web.call("POST", "/v1/builds", spec);
      if (status === 201) acknowledged.unshift(body.id);
      return status !== 201 && body;
    });
    expect(refusal).toMatchObject({ status: 503, detail: expect.stringContaining("disk is full") });

    disk.free();
    acknowledged.unshift((await eventually(() => web.submit(spec))).id);
    await farm.restartMaster("SIGKILL");
    expect((await web.builds()).map(({ id }) => id)).toEqual(acknowledged);
  });

  test("under the logs holds a build's end back until its whole log is stored", async () => {
    const disk = smallDisk();
    const { api } = await farm.addMaster({ args: ["--blob-dir", disk.directory] });
    const web = await api.team("web", { allow: ["process"] });
    await farm.addAgent();
    disk.fill();
    const gate = gatedBuild();
    gate.open();
    const { id } = await web.submit({ run: gate.run });
    await until(() => gate.marks().includes("end 1") && farm.master.output.includes("cannot store a log"));
    expect((await web.build(id)).finishedAt).toBeNull();
    disk.free();
    expect([(await web.ended(id)).state, await web.log(id)]).toEqual(["succeeded", "before\nafter\n"]);
  });
});
