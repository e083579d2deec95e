import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { dindConfig } from "../../agent/runtimes/docker/dind/sidecar-config.ts";
import { splitResources } from "../../agent/runtimes/docker/resource-split.ts";
import { needs } from "../support/needs.ts";

test("a build's containers get exactly its resources between them", () => {
  const specs = fc.record({
    resources: fc.record({
      cpus: fc.integer({ min: 1000, max: 64_000 }).map((n) => n / 1000),
      mem: fc.integer({ min: 512, max: 1e6 }),
    }),
    docker: fc.constantFrom("none", "shared", "dind"),
    dindResources: fc.constantFrom({}, { cpus: 0.3 }, { mem: 100 }),
    services: fc.array(fc.record({ resources: fc.constantFrom({}, { cpus: 0.07, mem: 33 }) }), { maxLength: 8 }),
  });
  const addsUp = (spec) => {
    const { steps, dind, services } = splitResources(spec);
    const portions = [steps, dind, ...services.map(({ portion }) => portion)];
    for (const resource of ["cpus", "mem"]) {
      expect(portions.reduce((sum, portion) => sum + portion[resource], 0)).toBeCloseTo(spec.resources[resource], 6);
      expect(steps[resource]).toBeGreaterThan(0);
    }
  };
  fc.assert(fc.property(specs, addsUp), { seed: 1 });
});

test("a nested engine reaches registries as the host's does, and is privileged only on request", () => {
  const registries = {
    Mirrors: ["http://mirror:5000/"],
    IndexConfigs: { "docker.io": { Secure: true }, "plain:5000": { Secure: false } },
  };
  const config = (dindPrivileged) =>
    dindConfig({
      options: { dindImage: "x", dindPrivileged },
      registries,
      mtu: 1500,
      socketDirectory: "/s",
      labels: {},
    });
  expect(config(false).Cmd.filter((flag) => flag.includes("registry"))).toEqual([
    "--registry-mirror=http://mirror:5000/",
    "--insecure-registry=plain:5000",
    "--insecure-registry=mirror:5000",
  ]);
  expect([false, true].map((asked) => config(asked).HostConfig.Privileged)).toEqual([undefined, true]);
});

needs("sandbox")("the host's MTU", () => {
  test("is that of its default route", () => {
    const script = `ip link add up0 mtu 1400 type veth peer name other mtu 1300
      ip link set up0 up; ip link set other up; ip route add default dev up0
      mount -t sysfs sysfs /sys
      "$0" -e 'import("./dist/agent/runtimes/docker/host-mtu.js").then((m) => m.hostMtu()).then(String).then(console.log)'`;
    const output = execFileSync("unshare", ["--net", "--mount", "sh", "-ec", script, process.execPath]);
    expect(String(output)).toBe("1400\n");
  });
});
