import type { MasterMessage, PullProgress } from "../protocol/agent-messages.ts";
import { messageOf } from "../protocol/errors.ts";
import { SecretMasker } from "./log/secret-masker.ts";
import type { ImageSource } from "./runtimes/docker/images/images.ts";

/** Pulls an image ahead of the builds that will want it. Never rejects: the last report says how it went. */
export async function warmUp(
  images: ImageSource | undefined,
  { image, team, registries }: Extract<MasterMessage, { type: "pull" }>,
  report: (progress: PullProgress) => void,
  signal: AbortSignal,
): Promise<void> {
  if (!images) return report({ state: "failed", message: "This agent does not run Docker." });
  const masker = new SecretMasker(registries.map((login) => login.password));
  let upToDate = false;
  const say = (line: string) => {
    upToDate ||= line.startsWith("Status: Image is up to date");
    report({ state: "pulling", message: masker.maskText(line) });
  };
  try {
    await images.ensure({ image, policy: "always", team, registries, signal, say });
    report(upToDate ? { state: "present", message: "Already up to date." } : { state: "pulled", message: "Pulled." });
  } catch (error) {
    report({ state: "failed", message: masker.maskText(messageOf(error)) });
  }
}
