import type { Command } from "commander";
import { Name } from "../../protocol/fields.ts";
import { MASTER_DEFAULTS } from "../../protocol/options.ts";
import { Failure } from "../failure.ts";
import { addMasterFlags, logLevelOption, type MasterFlags, masterOptions } from "../flags/master-flags.ts";
import { masterUrl } from "../flags/parsers.ts";
import { checkedDatabase, MASTER_DATA_DIR } from "../flags/place-flags.ts";
import { matching } from "../flags/schema-parsers.ts";
import { addServiceCommands } from "../service/commands.ts";
import { MASTER_SERVICE } from "../service/service.ts";
import { catchInterruption } from "../terminal/interruption.ts";

interface Flags extends MasterFlags {
  readonly database?: string;
  readonly advertise?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly defaultTeam?: string;
}

const SECRETS = `
EVENKEEL_ADMIN_TOKEN, EVENKEEL_JOIN_TOKEN and EVENKEEL_SECRET_KEY are variables only. Those
that are not set are made at the first start, and kept in the data directory.`;

export function define(command: Command): void {
  addFlags(command, MASTER_DATA_DIR).addHelpText("after", SECRETS).action(serve);
  addServiceCommands(command, MASTER_SERVICE, addFlags);
}

function addFlags(command: Command, dataDir: string): Command {
  return addMasterFlags(command, dataDir)
    .optionsGroup("Several masters, and TLS:")
    .option("--database <url>", "A postgres:// URL, in place of SQLite. If it holds a password, use EVENKEEL_DATABASE")
    .option("--advertise <url>", "Where the other masters send clients while this one leads", masterUrl)
    .option("--tls-cert <file>", "Serve HTTPS with this PEM certificate")
    .option("--tls-key <file>", "Its private key")
    .optionsGroup("Options:")
    .option(
      "--default-team <name>",
      "The team of builds that name none; made with every permission if missing",
      matching(Name),
    )
    .addOption(logLevelOption(MASTER_DEFAULTS.logLevel));
}

async function serve(flags: Flags): Promise<void> {
  const database = checkedDatabase(flags.database);
  const { advertise, defaultTeam, tlsCert: tlsCertFile, tlsKey: tlsKeyFile } = flags;
  if ((tlsCertFile === undefined) !== (tlsKeyFile === undefined)) {
    throw new Failure("usage", "--tls-cert and --tls-key go together.");
  }
  const interruption = catchInterruption();
  const { startMaster } = await import("../../master/master.ts");
  const master = await startMaster({
    ...masterOptions(flags),
    database,
    advertise,
    defaultTeam,
    tlsCertFile,
    tlsKeyFile,
  });
  try {
    await Promise.race([interruption.happened, master.stopped]);
  } finally {
    await master.stop();
  }
}
