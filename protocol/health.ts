import { z } from "zod";

export const Health = z.object({
  role: z.enum(["leader", "standby", "unavailable"]),
  leader: z.string().nullable().describe("Where a standby sends its callers"),
  version: z.string(),
});
export type Health = z.output<typeof Health>;
