import { createHash } from "node:crypto";
import { existsSync, mkdirSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { must, say } from "./commands.js";

// Holds all that the Dockerfiles in images/ install, so that they build on it with no network.
const recipe = [
  "--variant=apt",
  "--include=docker.io,git,ca-certificates,iptables,iproute2,openssh-client",
  ...["doc", "man", "locale", "info"].map((folder) => `--dpkgopt=path-exclude=/usr/share/${folder}/*`),
  "--dpkgopt=path-exclude=/usr/bin/ctr",
  "--dpkgopt=path-exclude=/usr/bin/containerd-shim",
  "--dpkgopt=path-exclude=/usr/bin/containerd-shim-runc-v1",
  "bookworm",
];

/**
 * The path of a Debian root file system, as a tar, that stands in for debian:bookworm-slim where no registry can be
 * reached. It takes a minute to make and names this machine's apt sources, so it is kept outside the checkout.
 */
export async function debianBase() {
  const cache = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "evenkeel");
  const tar = join(cache, `debian-${createHash("sha256").update(recipe.join()).digest("hex").slice(0, 12)}.tar`);
  if (existsSync(tar)) return tar;

  say(`making a Debian base image for the tests, once, in ${tar}`);
  mkdirSync(cache, { recursive: true });
  const sources = ["/etc/apt/sources.list.d/debian.sources", "/etc/apt/sources.list"].filter(existsSync).slice(0, 1);
  const script = 'tar=$1; shift; [ -e "$tar" ] || { mmdebstrap --quiet --format=tar "$@" && mv "$tar.part" "$tar"; }';
  await must("flock", [`${tar}.lock`, "sh", "-c", script, "sh", tar, ...recipe, `${tar}.part`, ...sources]);
  return tar;
}
