import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { must, root, say } from "./commands.js";

/** The Debian packages that the tests use, by purpose. A suite that needs another adds it here. */
const debianPackages = {
  engine: ["docker.io", "iproute2", "iptables", "tini"],
  images: ["busybox-static", "docker-registry", "mmdebstrap"],
  source: ["git"],
  database: ["postgresql", "pgbouncer"],
  browser: ["chromium"],
  services: ["systemd"],
};

export const isDebianRoot = () => process.getuid?.() === 0 && existsSync("/etc/debian_version");

/** Runs `npm ci` unless every direct dependency is there at its locked version. */
export async function installNpmPackages() {
  const readJson = (/** @type {string} */ path) => JSON.parse(readFileSync(join(root, path), "utf8"));
  const { packages } = readJson("package-lock.json");
  const complete = Object.keys({ ...packages[""].dependencies, ...packages[""].devDependencies }).every((name) => {
    const manifest = `node_modules/${name}/package.json`;
    return existsSync(join(root, manifest)) && readJson(manifest).version === packages[`node_modules/${name}`].version;
  });
  if (complete) return;
  say("installing npm packages");
  // During a global install from git, npm passes its own --global down in the environment.
  await must("npm", ["ci", "--global=false", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"]);
}

export async function installDebianPackages() {
  const wanted = Object.values(debianPackages).flat();
  const query = spawnSync("dpkg-query", ["--show", `--showformat=\${Package} \${db:Status-Status}\n`, ...wanted]);
  const known = String(query.stdout).split("\n");
  const missing = wanted.filter((name) => !known.includes(`${name} installed`) && !providedOtherwise(name));
  if (missing.length === 0) return;
  say(`installing Debian packages that the tests need: ${missing.join(" ")}`);
  const options = { env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" } };
  const apt = ["-qq", "-o", "DPkg::Lock::Timeout=300", "-o", "Dpkg::Use-Pty=0"];
  await must("apt-get", [...apt, "update"], options);
  await must("apt-get", [...apt, "install", "--yes", "--no-install-recommends", "--no-remove", ...missing], options);
}

/** Docker's own packages conflict with Debian's, and serve as well. @param {string} name */
const providedOtherwise = (name) => name === "docker.io" && ["/usr/bin/dockerd", "/usr/sbin/dockerd"].some(existsSync);
