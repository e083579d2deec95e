import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { debianImage, imageName, sharedImage } from "./docker.ts";

const cli = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** One of the images in images/, made by `evenkeel images build`, for a suite that needs "debian". */
export function farmImage(name: "build" | "dind" | "evenkeel"): Promise<string> {
  return sharedImage(name === "evenkeel" ? name : `evenkeel-${name}`, async () => {
    const args = [cli, "images", "build", name, "--base", await debianImage(), "--prefix", imageName("")];
    await promisify(execFile)(process.execPath, args, { maxBuffer: 64 << 20 });
  });
}
