import { dirname, join } from "node:path";
import { Header, type HeaderData } from "tar";
import type { RegistryLogin } from "../../../protocol/task.ts";
import type { TaskContext } from "../../task/stage.ts";
import { quote } from "../task-script.ts";
import type { Attachment } from "./attachment.ts";
import { bindMount } from "./container-config.ts";
import { promptly } from "./engine.ts";
import { registryOf } from "./images/image-reference.ts";
import { PROXY_FILES } from "./shared/proxy-plan.ts";

const USUAL_SOCKET = "/var/run/docker.sock";
const SOCKET_DIR = "/.evenkeel/socket";
const CONFIG_DIR = "/.evenkeel/docker";
const BLOCK = 512;

/** Only the container knows whether its user can write `~/.docker`. One who can keeps it, since scripts expect it. */
const ensureWritableConfig = (home: string | undefined): string => `
ek_config=${home === undefined ? "$HOME" : quote(home)}/.docker
if ! { [ -n "$DOCKER_CONFIG" ] || [ -w "$ek_config" ] || { mkdir -p "$ek_config" && rmdir "$ek_config"; }; }; then
  export DOCKER_CONFIG=${CONFIG_DIR}
  cp -R "$ek_config/." ${CONFIG_DIR}
fi 2>/dev/null`;

/** On the host, where a task's Docker socket and its proxy's files are. */
export const dockerDirectory = ({ directory }: TaskContext): string => join(directory.root, "docker");

/** What the docker client in a build needs, in either mode: a socket, the team's logins, and a place to write. */
export const clientFiles: Attachment = {
  async setUp(task, plan) {
    const { docker, registries, env } = task.spec;
    if (docker === "none") return;
    plan.mounts.push(bindMount(dirname(join(dockerDirectory(task), PROXY_FILES.socket)), SOCKET_DIR, true));
    // Overrides an image's idea of where its engine is.
    Object.assign(plan.env, { DOCKER_HOST: `unix://${USUAL_SOCKET}`, DOCKER_TLS_VERIFY: "", DOCKER_CERT_PATH: "" });

    const entries = [
      entry({ path: USUAL_SOCKET, type: "SymbolicLink", linkpath: `${SOCKET_DIR}/docker.sock` }),
      // Copied in, not mounted: `docker login` and buildx write here, as any user, and it all goes with the container.
      entry({ path: CONFIG_DIR, type: "Directory", mode: 0o777 }),
    ];
    if (registries.length > 0) {
      plan.env.DOCKER_CONFIG = CONFIG_DIR;
      entries.push(entry({ path: `${CONFIG_DIR}/config.json`, type: "File", mode: 0o666 }, clientConfig(registries)));
    } else {
      plan.prelude.push(ensureWritableConfig(env.HOME));
    }
    const archive = Buffer.concat([...entries, Buffer.alloc(2 * BLOCK)]);
    plan.beforeStart.push(
      async (container) => void (await container.putArchive(archive, { path: "/", ...promptly() })),
    );
  },
  async cleanUp() {},
};

function clientConfig(logins: readonly RegistryLogin[]): string {
  const auths = logins.map(({ registry, username, password }) => [
    // The client knows Docker Hub only by this old address.
    registryOf(`${registry}/image`) === "docker.io" ? "https://index.docker.io/v1/" : registry,
    { auth: Buffer.from(`${username}:${password}`).toString("base64") },
  ]);
  return JSON.stringify({ auths: Object.fromEntries(auths) });
}

function entry(data: HeaderData & { path: string }, content = ""): Buffer {
  const size = Buffer.byteLength(content);
  const blocks = Buffer.alloc(BLOCK * (1 + Math.ceil(size / BLOCK)));
  new Header({ mode: 0o777, uid: 0, gid: 0, mtime: new Date(), ...data, path: data.path.slice(1), size }).encode(
    blocks,
  );
  blocks.write(content, BLOCK);
  return blocks;
}
