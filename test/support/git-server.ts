import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { dirname, join } from "node:path";
import ssh2 from "ssh2";
import { freePort } from "./free-port.ts";
import { tempDir } from "./temp-dir.ts";

const GIT_ENV = {
  PATH: process.env.PATH,
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_AUTHOR_NAME: "test",
  GIT_AUTHOR_EMAIL: "test@example.com",
  GIT_COMMITTER_NAME: "test",
  GIT_COMMITTER_EMAIL: "test@example.com",
};

export const git = (cwd: string, ...args: string[]) =>
  execFileSync("git", args, { cwd, env: GIT_ENV, encoding: "utf8", stdio: "pipe" }).trim();

/** Text is a file's content, and `{ link }` a symbolic link. A file that starts with "#!" is executable. */
export function writeFiles(directory: string, files: Record<string, string | Buffer | { link: string }>) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(directory, name);
    mkdirSync(dirname(path), { recursive: true });
    if (typeof content === "object" && "link" in content) symlinkSync(content.link, path);
    else writeFileSync(path, content, { mode: content.indexOf("#!") === 0 ? 0o755 : 0o644 });
  }
  return directory;
}

export class Repository {
  readonly directory: string;
  readonly url: string;

  constructor(directory: string, url: string, initOptions: string[]) {
    this.directory = directory;
    this.url = url;
    mkdirSync(directory, { recursive: true });
    this.git("init", "--quiet", "--initial-branch=main", ...initOptions);
  }

  git(...args: string[]) {
    return git(this.directory, ...args);
  }

  /** Gives the new commit. `submodules` maps paths to their URL and commit. */
  commit(files = {}, submodules: Record<string, [url: string, commit: string]> = {}) {
    writeFiles(this.directory, files);
    for (const [path, [url, commit]] of Object.entries(submodules)) {
      mkdirSync(join(this.directory, path), { recursive: true });
      this.git("config", "--file=.gitmodules", `submodule.${path}.path`, path);
      this.git("config", "--file=.gitmodules", `submodule.${path}.url`, url);
      this.git("update-index", "--add", "--cacheinfo", `160000,${commit},${path}`);
    }
    this.git("add", "--all");
    this.git("commit", "--quiet", "--allow-empty", "--message=change");
    return this.git("rev-parse", "HEAD");
  }
}

interface Behaviour {
  /** `user:password`, without which every request is refused. */
  login?: string;
  /** "original" is version 0 of the protocol, which gives out only the tips of refs. "dumb" serves plain files. */
  protocol?: "current" | "original" | "dumb";
  /** Serves HTTPS. */
  tls?: { cert: Buffer; key: Buffer };
  /** Answers in git's place. */
  intercept?: (request, response) => void;
}

/** Git's own `http-backend` on loopback. */
export async function startGitServer(behaviour: Behaviour = {}) {
  const root = tempDir("git");
  const seen = { logins: new Set<string>(), bytesSent: 0 };
  const serve = (request, response) => {
    const login = Buffer.from(request.headers.authorization?.slice("Basic ".length) ?? "", "base64").toString();
    if (login) seen.logins.add(login);
    if (behaviour.intercept) return behaviour.intercept(request, response);
    if (behaviour.login && login !== behaviour.login) {
      return response.writeHead(401, { "www-authenticate": 'Basic realm="git"' }).end();
    }
    const { pathname, search } = new URL(request.url, "http://localhost");
    if (behaviour.protocol === "dumb") {
      const file = join(root, pathname.replace(".git/", ".git/.git/"));
      return existsSync(file) ? response.end(readFileSync(file)) : response.writeHead(404).end();
    }
    const env = {
      ...GIT_ENV,
      GIT_PROJECT_ROOT: root,
      GIT_HTTP_EXPORT_ALL: "1",
      GIT_PROTOCOL: behaviour.protocol === "original" ? "" : request.headers["git-protocol"],
      REQUEST_METHOD: request.method,
      PATH_INFO: pathname,
      QUERY_STRING: search.slice(1),
      CONTENT_TYPE: request.headers["content-type"],
      HTTP_CONTENT_ENCODING: request.headers["content-encoding"],
    };
    const backend = execFile("git", ["http-backend"], { env, encoding: "buffer", maxBuffer: 2 ** 28 }, (_, output) => {
      const end = output.indexOf("\r\n\r\n");
      const headers = Object.fromEntries(
        String(output.subarray(0, end))
          .split("\r\n")
          .map((line) => line.split(": ")),
      );
      seen.bytesSent += output.length;
      response.writeHead(Number.parseInt(headers.Status ?? "200", 10), headers).end(output.subarray(end + 4));
    });
    // It does not read the body of a request that it refuses.
    request.pipe(backend.stdin.on("error", () => undefined));
  };
  const server = behaviour.tls ? createTlsServer(behaviour.tls, serve) : createServer(serve);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `${behaviour.tls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
  return {
    url,
    root,
    seen,
    behaviour,
    repository: (name: string, ...initOptions: string[]) =>
      new Repository(join(root, `${name}.git`), `${url}/${name}.git`, initOptions),
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}

export const newSshKey = () => ssh2.utils.generateKeyPairSync("ecdsa", { bits: 256 }).private;

/** Git's own `upload-pack` for the repositories under `root`, behind SSH on loopback, for the holder of `key`. */
export async function startSshGitServer(root: string, key: string, port?: number) {
  const admitted = ssh2.utils.parseKey(key);
  const server = new ssh2.Server({ hostKeys: [newSshKey()] }, (client) => {
    // A client that distrusts the server's key hangs up.
    client.on("error", () => undefined);
    client.on("authentication", (attempt) => {
      const known = attempt.method === "publickey" && attempt.key.data.equals(admitted.getPublicSSH());
      if (known) attempt.accept();
      else attempt.reject(["publickey", "password"]);
    });
    client.on("session", (accept) =>
      accept().on("exec", (acceptExec, _, { command }) => {
        const channel = acceptExec();
        const child = spawn("git", ["upload-pack", join(root, command.split("'")[1])], { env: GIT_ENV });
        channel.pipe(child.stdin.on("error", () => undefined));
        child.stdout.pipe(channel, { end: false });
        child.on("close", (code) => {
          channel.exit(code);
          channel.end();
        });
      }),
    );
  });
  await once(server.listen(port ?? (await freePort()), "127.0.0.1"), "listening");
  return { port: server.address().port, stop: () => new Promise((resolve) => server.close(resolve)) };
}
