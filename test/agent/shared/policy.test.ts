import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  admitContainer,
  ContainerRequest,
  labelAnonymousVolumes,
} from "../../../agent/runtimes/docker/shared/container-policy.ts";
import { capLimits, capUpdate } from "../../../agent/runtimes/docker/shared/limit-policy.ts";
import { admitBuild, onlyOwn } from "../../../agent/runtimes/docker/shared/query-policy.ts";
import { classify } from "../../../agent/runtimes/docker/shared/routes.ts";
import { freeSubnets } from "../../../agent/runtimes/docker/subnets.ts";

const scope = {
  attemptLabels: { task: "1" },
  madeLabels: { made: "yes" },
  workspace: "/work/1",
  socket: "/sockets/1/docker.sock",
  network: "net-1",
  networkPool: "10.213.0.0/16",
  mtu: 1500,
  limits: { cpus: 0.5, memoryBytes: 1000, pids: 100 },
};
const links = (path) => path.replace("/work/1/link", "/etc");
const admit = (request) => admitContainer(ContainerRequest.parse(request), scope, links);

describe("a container", () => {
  test.each([
    [{ Privileged: true }, "privileged mode"],
    [{ privileged: true }, "privileged mode"],
    [{ Bindſ: ["/etc:/x"] }, "binding the host's /etc"],
    [{ Annotations: { "org.systemd.property.MemoryMax": "uint64 0" } }, "annotating a container"],
    [{ CapAdd: ["SYS_ADMIN"] }, "adding capabilities (SYS_ADMIN)"],
    [{ Devices: [{ PathOnHost: "/dev/fuse" }] }, "a host device"],
    [{ DeviceRequests: [{ Count: -1 }] }, "a host device"],
    [{ NetworkMode: "host" }, "the host's network namespace"],
    [{ PidMode: "host" }, "the host's PID namespace"],
    [{ IpcMode: "host" }, "the host's IPC namespace"],
    [{ UTSMode: "host" }, "the host's UTS namespace"],
    [{ UsernsMode: "host" }, "the host's user namespace"],
    [{ CgroupnsMode: "host" }, "the host's cgroup namespace"],
    [{ SecurityOpt: ["seccomp=unconfined"] }, "the security option"],
    [{ MaskedPaths: [] }, "unmasking system paths"],
    [{ CgroupParent: "/" }, "a cgroup parent"],
    [{ Binds: ["/etc:/x"] }, "binding the host's /etc"],
    [{ Binds: ["/work/10:/x"] }, "binding the host's /work/10"],
    [{ Binds: ["/work/1/../2:/x"] }, "binding the host's"],
    [{ Binds: ["/work/1/link/passwd:/x"] }, "binding the host's"],
    [{ Mounts: [{ type: "bind", source: "/", target: "/x" }] }, "binding the host's /"],
    [
      { Mounts: [{ Type: "volume", VolumeOptions: { DriverConfig: { Options: { o: "bind", device: "/etc" } } } }] },
      "binding the host's /etc",
    ],
  ])("with %j is refused", (HostConfig, words) => {
    expect(() => admit({ HostConfig })).toThrow(words);
  });

  test("may bind the workspace, and gets the build's own socket for Docker's", () => {
    const Binds = ["/work/1:/src", "/work/1/a:/a:ro", "/var/run/docker.sock:/var/run/docker.sock"];
    expect(admit({ HostConfig: { Binds, CapAdd: null } }).request.HostConfig.Binds).toEqual([
      "/work/1:/src",
      "/work/1/a:/a:ro",
      "/sockets/1/docker.sock:/var/run/docker.sock",
    ]);
  });

  test("cannot name a volume driver in the place where early versions of the API had it", () => {
    expect(() => admit({ VolumeDriver: "nfs" })).toThrow("the volume driver nfs");
  });

  test("cannot choose whose it is", () => {
    expect(admit({ Labels: { task: "2", mine: "x" } }).request.Labels).toEqual({ task: "1", made: "yes", mine: "x" });
  });

  test("must be entitled to every container, network and volume that it names", () => {
    const { claims, volumes } = admit({
      HostConfig: { PidMode: "container:a", Links: ["/b:alias"], VolumesFrom: ["c:ro"], Binds: ["v:/v"] },
      NetworkingConfig: { EndpointsConfig: { n: {} } },
    });
    expect(claims.map(({ kind, name }) => `${kind} ${name}`).join()).toBe(
      "container a,container b,container c,network n",
    );
    expect(volumes).toEqual([{ Name: "v" }]);
  });

  test("gets a labelled volume at each VOLUME that nothing else is mounted on", () => {
    const { request } = admit({ Volumes: { "/own": {} }, HostConfig: { Binds: ["v:/bound/"], Tmpfs: { "/t": "" } } });
    const paths = { ofImage: ["/data/", "/bound", "/t", "/from"], inherited: ["/from"] };
    const { Mounts } = labelAnonymousVolumes(request, paths, scope).HostConfig;
    expect(Mounts.map((mount) => mount.Target)).toEqual(["/data", "/own"]);
  });
});

describe("limits", () => {
  const amount = fc.option(fc.integer({ min: -1, max: 4e9 }), { nil: undefined });
  const fields = ["Memory", "MemorySwap", "NanoCpus", "CpuQuota", "CpuPeriod", "PidsLimit"];

  test("are never above the build's, and never absent, whatever is asked", () => {
    const asked = fc.record(Object.fromEntries(fields.map((field) => [field, amount])));
    const within = (value, cap) => value > 0 && value <= cap;
    fc.assert(
      fc.property(asked, (limits) => {
        const { Memory, MemorySwap, CpuQuota, CpuPeriod, PidsLimit } = capLimits(limits, scope.limits);
        return (
          within(Memory, 1000) && MemorySwap === Memory && within(CpuQuota / CpuPeriod, 0.5) && within(PidsLimit, 100)
        );
      }),
      { seed: 1 },
    );
  });

  test("below the build's are kept, also through an update of something else", () => {
    expect(capLimits({ Memory: 10, NanoCpus: 1e8 }, scope.limits)).toMatchObject({ Memory: 10, CpuQuota: 10_000 });
    expect(capUpdate({ Memory: 0, NanoCpus: 9e9 }, scope.limits)).toMatchObject({ Memory: 0, CpuQuota: 50_000 });
  });

  test("reach the classic builder", () => {
    const { query } = admitBuild(new URLSearchParams("t=a&memory=0&forcerm=0"), scope);
    expect(Object.fromEntries(query)).toMatchObject({ t: "a", memory: "1000", cpuquota: "50000", forcerm: "1" });
  });
});

test("a listing keeps the client's filters, in either spelling, and adds the build's", () => {
  for (const filters of ['{"label":["a"],"name":["b"]}', '{"label":{"a":true},"name":{"b":true}}']) {
    const narrowed = JSON.parse(onlyOwn(new URLSearchParams({ filters }), scope).get("filters"));
    expect(narrowed).toEqual({ label: ["a", "task=1", "made=yes"], name: ["b"] });
  }
});

test("routes are known with any version or none, and unknown ones are refused", () => {
  expect(classify("POST", "/v1.51/containers/a%2Db/kill?signal=9")).toMatchObject({ route: "container", name: "a-b" });
  expect(classify("GET", "/images/example.com:5000/a/b:1/json").route).toBe("open");
  expect(() => classify("POST", "/v1.41/swarm/init")).toThrow("POST /swarm/init is not allowed");
  expect(() => classify("GET", "/images/../containers/x/json")).toThrow("malformed");
  expect(() => classify("GET", "/containers/%zz/json")).toThrow("malformed");
});

test("free subnets avoid whatever overlaps them, larger or smaller", () => {
  const taken = ["10.0.0.0/24", "10.0.1.130/32", "fe80::1/64"];
  expect(freeSubnets("10.0.0.0/22", taken)).toEqual(
    ["1.0", "2.0", "2.128", "3.0", "3.128"].map((end) => `10.0.${end}/25`),
  );
  expect(freeSubnets("192.168.0.0/24", ["192.168.0.0/16"])).toEqual([]);
});
