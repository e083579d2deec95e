export { backUp } from "./backup.ts";
export type { Places } from "./places.ts";
export { restore } from "./restore.ts";
