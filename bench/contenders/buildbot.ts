import { execFile } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { until } from "../../test/support/eventually.ts";
import { freePort } from "../../test/support/free-port.ts";
import { tempDir } from "../../test/support/temp-dir.ts";
import { type Contender, daemon, SLOTS, stopAll } from "./contender.ts";

const PYTHON = "/usr/bin/python3";

/** One step, no checkout, no web server, no wait for the tree to settle, and large caches. */
const masterConfiguration = (port: number, command: string) => `
from buildbot.plugins import changes, schedulers, steps, util, worker
names = [f"w{i}" for i in range(${SLOTS})]
step = steps.ShellCommand(command=${JSON.stringify(command)}, logEnviron=False)
BuildmasterConfig = {
    "buildbotNetUsageData": None,
    "protocols": {"pb": {"port": "tcp:${port}:interface=127.0.0.1"}},
    "workers": [worker.Worker(name, "bench") for name in names],
    "change_source": [changes.PBChangeSource(user="change", passwd="bench")],
    "schedulers": [schedulers.AnyBranchScheduler(name="all", treeStableTimer=None, builderNames=["bench"])],
    "builders": [util.BuilderConfig(name="bench", workernames=names, factory=util.BuildFactory([step]))],
    "collapseRequests": False,
    "logCompressionMethod": "raw",
    "caches": {name: 1000 for name in ["Changes", "Builds", "chdicts", "BuildRequests", "SourceStamps", "ssdicts"]},
    "db": {"db_url": "sqlite:///state.sqlite"},
}
`;

const workers = (port: number) => `
import os
from buildbot_worker.bot import Worker
from twisted.internet import reactor
for i in range(${SLOTS}):
    os.mkdir(f"w{i}")
    Worker("127.0.0.1", ${port}, f"w{i}", "bench", os.path.abspath(f"w{i}"), 600).startService()
reactor.run()
`;

/** Makes the call of `buildbot sendchange` for each line it reads, without starting Python and logging in every time. */
const sender = (port: number) => `
from twisted.cred.credentials import UsernamePassword
from twisted.internet import reactor, stdio
from twisted.protocols.basic import LineReceiver
from twisted.spread import pb
class Sender(LineReceiver):
    def __init__(self, master): self.master = master
    def connectionMade(self): self.sendLine(b"ready")
    def lineReceived(self, line):
        self.master.callRemote("addChange", {"who": "bench", "files": [], "comments": "", "revision": line.decode()})
factory = pb.PBClientFactory()
reactor.connectTCP("127.0.0.1", ${port}, factory)
factory.login(UsernamePassword(b"change", b"bench")).addCallback(lambda master: stdio.StandardIO(Sender(master)))
reactor.run()
`;

export async function startBuildbot(command: string): Promise<Contender> {
  const cwd = tempDir("buildbot");
  const port = await freePort();
  writeFileSync(join(cwd, "master.cfg"), masterConfiguration(port, command));
  await promisify(execFile)("buildbot", ["create-master", "--quiet", cwd]);
  const log = join(cwd, "twistd.log");
  const logged = (text: string) => (existsSync(log) ? readFileSync(log, "utf8").split(text).length - 1 : 0);

  const master = daemon("buildbot", ["start", "--nodaemon", cwd]);
  await until(() => logged("BuildMaster is running"));
  const pool = daemon(PYTHON, ["-c", workers(port)], { cwd });
  const changes = daemon(PYTHON, ["-c", sender(port)], { stdio: ["pipe", "pipe", "inherit"] });
  await once(changes.stdout, "data");
  await until(() => logged("attached to bench") === SLOTS);
  let submitted = 0;
  return {
    async submit(count) {
      for (let i = 0; i < count; i++) changes.stdin.write(`${++submitted}\r\n`);
    },
    drained: () => until(() => logged(": build finished") === submitted),
    stop: () => stopAll(changes, pool, master),
  };
}
