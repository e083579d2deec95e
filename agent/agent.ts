import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { type Logger, pino } from "pino";
import { z } from "zod";
import { AGENT_PROTOCOL_VERSION, Hello } from "../protocol/agent-messages.ts";
import { Name } from "../protocol/fields.ts";
import { type AgentOptions, type RunningAgent, SetupError } from "../protocol/options.ts";
import { VERSION } from "../protocol/version.ts";
import { ConditionReport } from "./condition-report.ts";
import { DownloadStage } from "./downloads/download-stage.ts";
import { FilesStage } from "./files/files-stage.ts";
import { bootId, completePools, detectResources } from "./host/resources.ts";
import { Housekeeper } from "./housekeeping/housekeeper.ts";
import { MemoryTrim } from "./housekeeping/memory-trim.ts";
import { parseMasters, readAuthorities } from "./link/addresses.ts";
import { Dialer } from "./link/dialer.ts";
import { Link, type LinkListener, type Order } from "./link/link.ts";
import { MasterClient } from "./link/master-client.ts";
import { Outbox } from "./link/outbox.ts";
import { stayLinked } from "./link/refusals.ts";
import { Runtimes } from "./runtimes/runtimes.ts";
import { Persistence } from "./task/persistence.ts";
import { recoverTasks } from "./task/recovery.ts";
import type { Stage } from "./task/stage.ts";
import type { TaskSetting } from "./task/task.ts";
import { TaskTable } from "./task/task-table.ts";
import { warmUp } from "./warm-up.ts";
import { openWorkDirectory, type WorkDirectory } from "./work-directory.ts";

/** How long a stopping agent waits for the master to take the ends of the tasks it has killed. */
const FAREWELL_MS = 2000;

export async function startAgent(options: AgentOptions): Promise<RunningAgent> {
  const name = Name.safeParse(options.name);
  if (!name.success) throw new SetupError(`--name: ${name.error.issues[0]?.message}`);
  const logger = pino({ level: options.logLevel, base: { agent: options.name } }, process.stderr);
  const work = await openWorkDirectory(options.workDir, options.name);
  try {
    return await runAgent(options, work, logger);
  } catch (error) {
    await work.close();
    throw error;
  }
}

async function runAgent(options: AgentOptions, work: WorkDirectory, logger: Logger): Promise<RunningAgent> {
  const masters = parseMasters(options.masters);
  const ca = await readAuthorities(options.caFile);
  const introduction = await introduce(options, work);
  const stopping = new AbortController();
  const master = new MasterClient(work.identity.credential, ca);
  const isLive = (task: string): boolean => tasks.isLive(task);
  const changed = (): void => report.changed();

  const journals = await recoverTasks(work.tasks, logger);
  const owner = { name: options.name, id: work.ownerId };
  const host = { options, owner, workRoot: work.root, isLive, changed, logger };
  const runtimes = await Runtimes.open(host, work.tasks, journals);
  const { docker } = runtimes;

  const files = await FilesStage.open(work.root, { master, changed }, logger);
  const stages: Stage[] = [files, new DownloadStage(), new Persistence(work.root, isLive)];
  const setting: TaskSetting = {
    runtimeFor: (spec) => runtimes.of(spec),
    stages,
    killGraceMs: options.killGraceMs,
    boot: await bootId(),
  };
  const memory = new MemoryTrim(logger);
  const outbox = new Outbox((id) => {
    tasks.forget(id);
    memory.soon();
  });
  const tasks: TaskTable = new TaskTable(work.tasks, setting, outbox, logger);

  const housekeeper = new Housekeeper({
    disks: () => [...new Set([work.root, ...(docker?.disks ?? [])])],
    stocks: [...files.shelves, ...(docker ? [docker.images] : [])],
    minFreePercent: options.minFreePercent,
    logger,
    onChange: changed,
  });

  const report: ConditionReport = new ConditionReport(
    {
      capabilities: () => runtimes.capabilities(),
      unhealthy() {
        if (tasks.closing) return "The agent is stopping.";
        return housekeeper.problem ?? runtimes.problem;
      },
      warmth: [() => files.warm(), async () => (await docker?.warm()) ?? []],
    },
    (condition) => link.send({ type: "condition", condition }),
    logger,
  );

  const obey = (order: Order): void => {
    if (order.type === "launch") tasks.launch(order.task);
    else if (order.type === "kill") tasks.kill(order.task, order.reason);
    else if (order.type === "log-ack") outbox.logAcked(order.task, order.offset);
    else if (order.type === "status-ack") outbox.statusAcked(order.task, order.sequence);
    else {
      const { request } = order;
      const { signal } = stopping;
      void warmUp(docker?.images, order, (progress) => link.send({ type: "pull-progress", request, progress }), signal);
    }
  };
  let onWelcome = (): void => undefined;
  const connected = new Promise<void>((resolve) => {
    onWelcome = resolve;
  });
  const listener: LinkListener = {
    hello: () => ({ ...introduction, condition: report.take(), tasks: outbox.ids() }),
    welcomed(channel, leader) {
      master.linked(leader);
      outbox.connect(channel);
      // A change between hello and welcome had no link to go over.
      channel.send({ type: "condition", condition: report.take() });
      onWelcome();
    },
    received: obey,
    dropped() {
      master.unlinked();
      outbox.disconnect();
    },
  };
  const dialer = new Dialer({ masters, identity: work.identity, joinToken: options.joinToken, ca }, logger);
  const link: Link = new Link(dialer, listener, logger);

  tasks.adopt(journals);
  await runtimes.start();
  await housekeeper.sweep();
  void housekeeper.run(stopping.signal);
  await report.look();

  const stopped = stayLinked(link, tasks, logger, stopping.signal).finally(async () => {
    stopping.abort();
    report.close();
    memory.close();
    runtimes.detach();
    await tasks.detachAll();
    await files.close();
    await runtimes.close();
    await work.close();
  });
  return {
    connected,
    stopped,
    condition: () => ({
      capabilities: runtimes.capabilities(),
      warnings: [docker?.problem, housekeeper.problem].filter((problem) => problem !== undefined),
    }),
    async stop({ killTasks = false } = {}) {
      if (killTasks && !stopping.signal.aborted) {
        const killed = tasks.killAll("The agent was stopped.");
        report.sendIfChanged();
        await killed;
        for (let waited = 0; outbox.ids().length > 0 && waited < FAREWELL_MS; waited += 20) await sleep(20);
      }
      stopping.abort();
      // A refusal is for whoever awaits `stopped` to report.
      await Promise.allSettled([stopped]);
    },
  };
}

/** The part of `hello` that never changes. It is checked here, since a master could only hang up on a bad one. */
async function introduce(options: AgentOptions, work: WorkDirectory): Promise<Omit<Hello, "condition" | "tasks">> {
  const hello = Hello.omit({ condition: true, tasks: true }).safeParse({
    type: "hello",
    protocol: AGENT_PROTOCOL_VERSION,
    version: VERSION,
    session: randomUUID(),
    pools: completePools(options.resources, await detectResources(work.root)),
    attributes: options.attributes,
  });
  if (hello.success) return hello.data;
  throw new SetupError(`The agent's resources or attributes are not valid:\n${z.prettifyError(hello.error)}`);
}
