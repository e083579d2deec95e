/** Response headers of a log: which attempt or task it is of, the offset of its first byte, and its size when it was opened. */
export const LOG_HEADERS = {
  attempt: "evenkeel-attempt",
  task: "evenkeel-task",
  offset: "evenkeel-log-offset",
  size: "evenkeel-log-size",
} as const;
