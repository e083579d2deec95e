import type { Team } from "../../protocol/teams.ts";
import { onSettings, useLive } from "../api/live.ts";
import { ownTeam } from "../api/session.ts";
import { SelectFilter } from "../ui/filters.tsx";

/** Nothing for a team's token, which sees only its own team. */
export function TeamFilter() {
  const seesAll = ownTeam() === null;
  const teams = useLive<{ teams: Team[] }>(seesAll ? "/v1/teams" : undefined, onSettings).value?.teams ?? [];
  const choices = teams.map(({ name }) => [name, name] as const);
  return seesAll ? <SelectFilter name="team" label="Team" choices={[["", "All teams"], ...choices]} /> : null;
}
