import { Command, type Option } from "commander";
import { VERSION } from "../protocol/version.ts";
import { COMMAND_INDEX } from "./command-index.ts";
import { Failure } from "./failure.ts";

const FOOTER = `
Start with "evenkeel dev", or point EVENKEEL_URL and EVENKEEL_TOKEN at a farm.
Every flag is also a variable: --data-dir is EVENKEEL_DATA_DIR.`;

/** The command line. A command that is not `wanted` has only its name and summary. */
export async function createProgram(wanted: (name: string) => boolean, env: NodeJS.ProcessEnv): Promise<Command> {
  const program = new BoundCommand("evenkeel", env)
    .description("A build farm that shares its hosts fairly between teams")
    .version(VERSION, "-V, --version", "Print the version")
    .helpOption("-h, --help", "Show this help")
    .helpCommand(false)
    .enablePositionalOptions()
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error: /, "evenkeel: ")) })
    .showHelpAfterError("Add --help for the usage.")
    .addHelpText("after", FOOTER)
    .exitOverride();
  for (const [heading, entries] of Object.entries(COMMAND_INDEX)) {
    for (const { name, summary, load } of entries) {
      const command = program.command(name).summary(summary).description(summary).helpGroup(`${heading}:`);
      if (wanted(name)) (await load()).define(command);
    }
  }
  return program.commandsGroup("Help:").helpCommand("help [command]", "Show the help of a command");
}

/** Every build has the first set to its own attempt, and install scripts pin a release with the second. */
const NOT_FLAGS = new Set(["EVENKEEL_ATTEMPT", "EVENKEEL_VERSION"]);

export const variableOf = (option: Option): string => `EVENKEEL_${option.name().toUpperCase().replaceAll("-", "_")}`;

/** Makes every flag a variable. Commander reads only those that an option names before it is added. */
class BoundCommand extends Command {
  readonly #env: NodeJS.ProcessEnv;

  constructor(name: string | undefined, env: NodeJS.ProcessEnv) {
    super(name);
    this.#env = env;
  }

  override createCommand(name?: string): Command {
    return new BoundCommand(name, this.#env);
  }

  override addOption(option: Option): this {
    const variable = variableOf(option);
    if (!NOT_FLAGS.has(variable) && isSet(option, variable, this.#env[variable] ?? "")) option.env(variable);
    return super.addOption(option);
  }
}

/** Commander takes any variable that exists as set, even an empty one, or `false` for a switch. */
function isSet(option: Option, variable: string, value: string): boolean {
  if (option.required || option.optional) return value !== "";
  if (/^(true|yes|on|1)$/i.test(value)) return true;
  if (/^(false|no|off|0|)$/i.test(value)) return false;
  throw new Failure("usage", `${variable} must be true or false.`);
}
