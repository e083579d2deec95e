export const WAITING_REASONS = {
  no_matching_agent: "no agent matches",
  too_large: "no agent is large enough",
  over_limit: "the team is at a limit",
  farm_busy: "the farm is busy",
};
