/** Response headers of a log: which attempt it is, the offset of its first byte, and its size when it was opened. */
export const LOG_HEADERS = {
  attempt: "evenkeel-attempt",
  offset: "evenkeel-log-offset",
  size: "evenkeel-log-size",
} as const;
