import { startMaster } from "../../master/master.ts";
import { MASTER_DEFAULTS, type MasterOptions } from "../../protocol/options.ts";
import { Api } from "./api.ts";
import { freePort } from "./free-port.ts";
import { SimulatedAgent, type Simulation } from "./simulated-agent.ts";
import { tempDir } from "./temp-dir.ts";

/** A master in the test's own process, which starts in milliseconds. For signals and real agents, see farm.ts. */
export async function startTestMaster(overrides: Partial<MasterOptions> = {}) {
  const port = await freePort();
  const options = { ...MASTER_DEFAULTS, port, dataDir: tempDir("master"), logLevel: "error", ...overrides };
  let master = await startMaster(options);
  const { url, joinToken } = master;
  const agents: SimulatedAgent[] = [];
  return {
    url,
    joinToken,
    dataDir: options.dataDir,
    admin: new Api(url, master.adminToken),

    /** Resolves once it has been welcomed. */
    async addAgent(simulation: Partial<Simulation> = {}) {
      const agent = new SimulatedAgent({ url, joinToken, name: `agent-${agents.length + 1}`, ...simulation });
      agents.push(agent);
      await agent.enrol();
      await agent.connect();
      return agent;
    },

    /** On the same port and data. Simulated agents do not reconnect by themselves. */
    async restart(changes: Partial<MasterOptions> = {}) {
      await master.stop();
      master = await startMaster({ ...options, ...changes });
    },

    async stop() {
      for (const agent of agents) agent.disconnect();
      await master.stop();
    },
  };
}
