import type Docker from "dockerode";
import { engineWords, statusOf } from "../engine.ts";
import { blame, pullFailure } from "./image-pull.ts";
import { loginFor } from "./image-reference.ts";
import type { ImageRequest } from "./images.ts";

const ANSWER_TIMEOUT_MS = 60_000;

/** Fails as a pull would unless the registry shows the image's manifest to this team. Nothing on the host changes. */
export async function askRegistry(docker: Docker, { image, registries, signal }: ImageRequest): Promise<void> {
  const login = loginFor(image, registries);
  const call = {
    method: "GET",
    path: `/distribution/${image}/json`,
    statusCodes: { 200: true },
    authconfig: login && { username: login.username, password: login.password, serveraddress: login.registry },
    abortSignal: AbortSignal.any([signal, AbortSignal.timeout(ANSWER_TIMEOUT_MS)]),
  };
  try {
    // dockerode's own method for this cannot be aborted.
    await new Promise((resolve, reject) => {
      docker.modem.dial(call, (error, answer) => (error ? reject(error) : resolve(answer)));
    });
  } catch (error) {
    signal.throwIfAborted();
    const words = engineWords(error);
    const refused = [401, 403, 404].includes(statusOf(error) ?? 0);
    throw pullFailure(image, words, refused ? "build" : blame(words));
  }
}
