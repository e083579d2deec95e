export { Allocator, DEFAULT_OPTIONS } from "./allocator.ts";
export { carve, containsPools, mayUse, mergePools, subtractPools } from "./pools.ts";
export { listPorts } from "./port-ranges.ts";
export type * from "./vocabulary.ts";
export { describeLimit, describeWaiting } from "./waiting-message.ts";
