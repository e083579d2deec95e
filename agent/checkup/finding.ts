export type Check = "engine" | "limits" | "disk" | "master" | "clock" | "token";

/** With a `warning` an agent works, less well. `skipped` means that an earlier check stands in the way. */
export type Finding =
  | { readonly check: Check; readonly state: "ok" | "skipped"; readonly message: string }
  | { readonly check: Check; readonly state: "warning" | "failed"; readonly message: string; readonly fix: string };

export const ok = (check: Check, message: string): Finding => ({ check, state: "ok", message });
export const skipped = (check: Check, message: string): Finding => ({ check, state: "skipped", message });
export const warning = (check: Check, message: string, fix: string): Finding => ({
  check,
  state: "warning",
  message,
  fix,
});
export const failed = (check: Check, message: string, fix: string): Finding => ({
  check,
  state: "failed",
  message,
  fix,
});

export const PATIENCE_MS = 15_000;
