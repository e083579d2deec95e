import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readlinkSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "../support/temp-dir.ts";

const MOUNTS = `
  mount -t tmpfs -o mode=755 tmpfs "$1"
  cd "$1"
  mkdir upper work package bin
  mount -t overlay -o lowerdir=/etc,upperdir=upper,workdir=work overlay /etc
  mount -t tmpfs -o mode=755 tmpfs /var/lib
  mount -t tmpfs -o mode=755 tmpfs /var/log
  # The checkout and Node may be in a home directory, which a service's user cannot enter.
  mount --bind "$2" package
  touch bin/node
  mount --bind "$3" bin/node
  ln -s "$1/package/dist/cli/main.js" bin/evenkeel
  echo ready
  exec cat`;

/** This machine, but with an /etc and a /var/lib whose changes nobody else sees. */
export async function privateHost() {
  const directory = tempDir("host");
  const args = [directory, join(import.meta.dirname, "../.."), process.execPath];
  const holder = spawn("unshare", ["--mount", "sh", "-ec", MOUNTS, "sh", ...args], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  const [first] = await Promise.race([once(holder.stdout, "data"), once(holder, "exit")]);
  if (String(first) !== "ready\n" || readlinkSync(`/proc/${holder.pid}/ns/mnt`) === readlinkSync("/proc/self/ns/mnt")) {
    throw new Error("could not make a private /etc");
  }
  const enter = (script: string) => [`--mount=/proc/${holder.pid}/ns/mnt`, "sh", "-ec", script];
  const base = { PATH: `${directory}/bin:/usr/sbin:/usr/bin:/sbin:/bin` };

  return {
    sh: (script: string, env = {}) =>
      new Promise<{ code: number; output: string }>((resolve) => {
        execFile("nsenter", enter(script), { env: { ...base, ...env } }, (error, stdout, stderr) =>
          resolve({ code: Number(error?.code ?? 0), output: (stdout + stderr).trim() }),
        );
      }),
    /** Runs a unit's command as systemd would: as its user, with its environment file and no other variables. */
    start(unit: string) {
      const script = `
        setting() { sed -n "s/^$1=//p" /etc/systemd/system/${unit}.service; }
        set -a; . "$(setting EnvironmentFile)"
        exec setpriv --reuid="$(setting User)" --regid="$(setting User)" --init-groups $(setting ExecStart)`;
      const child = spawn("nsenter", enter(script), { env: base, stdio: ["ignore", "inherit", "inherit"] });
      const exited = once(child, "exit");
      return { pid: child.pid, stop: async () => child.kill() && exited };
    },
    close: () => holder.stdin.end(),
  };
}
