import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Argument, type Command } from "commander";
import { ImageName } from "../../protocol/build-spec.ts";
import { codeOf } from "../../protocol/errors.ts";
import { Failure } from "../failure.ts";
import { examples } from "../flags/parsers.ts";
import { matching } from "../flags/schema-parsers.ts";
import { PACKAGE_ROOT, stagePackage } from "../image-context.ts";
import { note, present } from "../terminal/output.ts";
import { table } from "../terminal/table.ts";

/** With no slash in them, a host that lacks one of these images cannot pull a stranger's from Docker Hub. */
const REPOSITORIES = { build: "evenkeel-build", dind: "evenkeel-dind", evenkeel: "evenkeel" } as const;
const NAMES = ["build", "dind", "evenkeel"] as const;
type Name = (typeof NAMES)[number];

interface Flags {
  readonly base?: string;
  readonly prefix?: string;
  readonly tag: string;
  readonly json?: boolean;
}

export function define(command: Command): void {
  command
    .command("build")
    .description("Build the images with the docker command, on the engine that it talks to")
    .addArgument(new Argument("[images...]", "Only these").choices(NAMES))
    .option("--base <image>", "A Debian or Ubuntu image to start from", matching(ImageName))
    .option("--prefix <path>", "Name them PATH/evenkeel-build and so on, ready to push")
    .option("--tag <tag>", "Their tag", "latest")
    .option("--json", "Print JSON")
    .addHelpText(
      "after",
      examples("evenkeel images build", "evenkeel images build build dind --prefix registry.example.com/ci"),
    )
    .action(async (chosen: Name[], flags: Flags) => {
      const names = NAMES.filter((name) => chosen.length === 0 || chosen.includes(name));
      const images = names.map((name) => ({ name, image: referenceOf(name, flags) }));
      for (const { name, image } of images) await build(name, image, flags.base);
      present(flags, { images }, () => table(images, { NAME: (row) => row.name, IMAGE: (row) => row.image }));
    });
}

function referenceOf(name: Name, { prefix, tag }: Flags): string {
  const reference = `${prefix ? prefix.replace(/\/*$/, "/") : ""}${REPOSITORIES[name]}:${tag}`;
  if (ImageName.safeParse(reference).success) return reference;
  throw new Failure("usage", `--prefix and --tag give "${reference}", which is not an image name.`);
}

async function build(name: Name, image: string, base: string | undefined): Promise<void> {
  note(`building ${image}`);
  const context = await mkdtemp(join(tmpdir(), "evenkeel-image-"));
  try {
    if (name === "evenkeel")
      await stagePackage(context, { withNode: base !== undefined && process.platform === "linux" });
    const file = join(PACKAGE_ROOT, "images", name, "Dockerfile");
    const baseArgument = base === undefined ? [] : [`--build-arg=BASE=${base}`];
    const args = ["build", "--force-rm", `--file=${file}`, `--tag=${image}`, ...baseArgument, context];
    const [code] = await once(spawn("docker", args, { stdio: ["ignore", process.stderr, "inherit"] }), "exit");
    if (code !== 0) throw new Failure("failed", `docker could not build ${image}, for the reason above.`);
  } catch (error) {
    const noClient = codeOf(error) === "ENOENT" && String(error).includes("spawn docker");
    throw noClient ? new Failure("setup", "there is no docker command on the PATH. Install Docker's client.") : error;
  } finally {
    await rm(context, { recursive: true, force: true });
  }
}
