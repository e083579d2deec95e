import type { Command } from "commander";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { present } from "../terminal/output.ts";
import { fields } from "../terminal/table.ts";

export function define(command: Command): void {
  clientCommand(command).action(async (flags: ClientFlags) => {
    const identity = await connect(flags).whoami();
    present(flags, identity, () => fields({ Token: identity.kind, Team: identity.team ?? identity.defaultTeam }));
  });
}
