import { createHash, randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import { mkdir, rename, rm } from "node:fs/promises";
import { dirname, join, posix } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Command } from "commander";
import picomatch from "picomatch";
import { artifactUrl } from "../../protocol/artifact-url.ts";
import { type Artifact, ArtifactList } from "../../protocol/artifacts.ts";
import { formatBytes } from "../../protocol/units.ts";
import type { Client } from "../client/client.ts";
import { ConnectionError } from "../client/errors.ts";
import { route } from "../client/route.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { Failure } from "../failure.ts";
import { wholeNumber } from "../flags/parsers.ts";
import { clearProgress, present } from "../terminal/output.ts";
import { withProgressBar } from "../terminal/progress-bar.ts";
import { table } from "../terminal/table.ts";

type Flags = ClientFlags & { readonly attempt?: number; readonly output?: string };

export function define(command: Command): void {
  clientCommand(command)
    .argument("<id>", "The build")
    .argument("[paths...]", "Only these files, directories or globs")
    .option("-o, --output <dir>", 'Download them into this directory, or one file to standard output with "-"')
    .option("--attempt <number>", "Those of this attempt (default: the latest)", wholeNumber(1, 1_000_000))
    .action(async (id: string, paths: string[], flags: Flags) => {
      const client = connect(flags);
      const { attempt, output } = flags;
      // Checked, unlike other answers, because its paths are about to be written to.
      const all = ArtifactList.parse(
        await client.request({ method: "GET", path: route`/v1/builds/${id}/artifacts`, query: { attempt } }),
      );
      const list = { ...all, artifacts: select(all.artifacts, paths, id) };
      if (output === undefined) return present(flags, list, () => tabulate(list.artifacts));

      const bytesOf = (artifact: Artifact) => download(client, artifactUrl(id, artifact.path), list.attempt, artifact);
      const [first, second] = list.artifacts;
      if (!first) throw new Failure("notFound", `build ${id} has no artifacts: not yet, not at all, or no longer.`);
      if (output === "-") {
        if (second) throw new Failure("usage", `"--output -" takes one file, and ${list.artifacts.length} match.`);
        return pipeline(bytesOf(first), process.stdout, { end: false });
      }
      for (const artifact of list.artifacts) await save(artifact, bytesOf(artifact), output);
      present(flags, list, () => list.artifacts.map(({ path }) => join(output, path)).join("\n"));
    });
}

function select(artifacts: Artifact[], paths: readonly string[], id: string): Artifact[] {
  if (paths.length === 0) return artifacts;
  const chosen = new Set<Artifact>();
  for (const written of paths) {
    const glob = posix.normalize(written).replace(/\/$/, "");
    const matches = picomatch([glob, `${glob}/**`], { dot: true, nonegate: true });
    const found = artifacts.filter(({ path }) => matches(path));
    if (found.length === 0) throw new Failure("notFound", `build ${id} has no artifact that matches ${written}.`);
    for (const artifact of found) chosen.add(artifact);
  }
  return artifacts.filter((artifact) => chosen.has(artifact));
}

function tabulate(artifacts: readonly Artifact[]): string {
  if (artifacts.length === 0) return "No artifacts.";
  return table(artifacts, {
    SIZE: ({ size }) => formatBytes(size),
    "SHA-256": ({ sha256 }) => sha256.slice(0, 12),
    PATH: ({ path }) => path,
  });
}

/** Goes on from where a cut connection left off, and throws at the end unless the checksum is right. */
async function* download(client: Client, path: string, attempt: number, artifact: Artifact): AsyncGenerator<Buffer> {
  const hash = createHash("sha256");
  for (let received = 0; received < artifact.size; ) {
    const from = received;
    const answer = await client.open({ method: "GET", path, query: { attempt }, headers: { range: `bytes=${from}-` } });
    try {
      for await (const chunk of answer.bytes()) {
        received += chunk.length;
        hash.update(chunk);
        yield chunk;
      }
      break;
    } catch (error) {
      if (!(error instanceof ConnectionError) || received === from) throw error;
    }
  }
  if (hash.digest("hex") !== artifact.sha256) throw new Failure("failed", `${artifact.path} has the wrong checksum.`);
}

/** A file that is already there is replaced only by a whole and correct one. */
async function save(artifact: Artifact, bytes: AsyncIterable<Buffer>, directory: string): Promise<void> {
  if (process.platform === "win32" && /[\\:]/.test(artifact.path)) {
    throw new Failure("failed", `${artifact.path} is not a name on Windows. Download it with "--output -".`);
  }
  const path = join(directory, artifact.path);
  const draft = join(dirname(path), `.evenkeel-${randomUUID()}`);
  await mkdir(dirname(path), { recursive: true });
  try {
    const file = createWriteStream(draft, { mode: artifact.executable ? 0o777 : 0o666 });
    await pipeline(withProgressBar(artifact.path, artifact.size, bytes), file);
    await rename(draft, path);
  } finally {
    clearProgress();
    await rm(draft, { force: true });
  }
}
