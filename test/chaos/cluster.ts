import { layCable } from "../support/cable.ts";
import { Farm } from "../support/farm.ts";
import { query, startPostgres } from "../support/postgres.ts";
import { tempDir } from "../support/temp-dir.ts";

export const AGENT_TIMEOUT_MS = 5000;

const AUDIT = `
  create table audit (position serial, id text, state text);
  create function audit() returns trigger language plpgsql as
    'begin insert into audit (id, state) values (new.id, new.state); return null; end';
  create trigger audit after insert or update on builds for each row execute function audit()`;

/** Three masters and some agents, with a cable that can be cut between every two processes. */
export async function startCluster(agentCount: number) {
  const postgres = await startPostgres();
  const database = await postgres.createDatabase();
  const farm = new Farm();
  const blobDir = tempDir("blobs");
  const cables = new Map();

  for (let i = 0; i < 3; i++) {
    const cable = await layCable(postgres.port);
    const url = database.replace(`:${postgres.port}/`, `:${cable.port}/`);
    const args = ["--database", url, "--blob-dir", blobDir, "--agent-timeout", `${AGENT_TIMEOUT_MS}ms`];
    cables.set(await farm.addMaster({ args }), [cable]);
  }
  await query(database, AUDIT);

  for (let i = 1; i <= agentCount; i++) {
    const reroute = (redirect) => farm.masters.reduce((text, { url }, m) => text.replace(url, own[m].url), redirect);
    const own = await Promise.all(farm.masters.map(({ url }) => layCable(Number(new URL(url).port), reroute)));
    const agent = await farm.addAgent({
      name: `chaos-${process.pid}-${i}`,
      runtimes: "docker,process",
      resources: "cpus:6;mem:16384",
      masters: own.map(({ url }) => url),
    });
    cables.set(agent, own);
  }

  return {
    farm,
    postgres,
    cablesOf: (program) => cables.get(program),
    changes: () => query(database, "select id, state from audit order by position"),
    async stop() {
      await farm.stop();
      for (const cable of [...cables.values()].flat()) cable.remove();
      await postgres.stop();
    },
  };
}
