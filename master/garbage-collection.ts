import { setFlagsFromString } from "node:v8";

/** Suits V8's collector to a large heap that must keep answering. Set here, because Node's flags are the operator's. */
export function tuneGarbageCollection(): void {
  // V8 would let the heap reach four times what is live, which under a long queue is most of a gigabyte.
  setFlagsFromString("--heap-growing-percent=150");
  // After one burst of builds that wait, it would put all later ones straight among the old objects, however brief.
  setFlagsFromString("--no-allocation-site-pretenuring");
  // It would mark on this thread, between requests, what its own threads are already marking.
  setFlagsFromString("--no-incremental-marking-task");
}
