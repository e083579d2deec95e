/* The package's `evenkeel/allocator` entry point. Every name here is public. */

export type { Pool, Scalars } from "../protocol/resources.ts";
export { Allocator } from "./allocator.ts";
export type * from "./vocabulary.ts";
