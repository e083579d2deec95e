import { readdir, readFile } from "node:fs/promises";
import { extname } from "node:path";
import { gzipSync } from "node:zlib";
import type { FastifyReply, FastifyRequest } from "fastify";
import { BOARD_SECTIONS } from "../../../protocol/board.ts";
import { Problem } from "../../../protocol/problems.ts";
import type { Api } from "../route.ts";

const BUNDLE = new URL("../../../board/", import.meta.url);

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy to make them, no string can become markup or script.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

const TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
};

type Bundle = ReadonlyMap<string, { readonly plain: Buffer; readonly gzipped: Buffer }>;

/** Held in memory, so no request names a file, and an upgrade in place cannot mix two versions. */
async function readBundle(): Promise<Bundle> {
  const assets = await readdir(new URL("assets/", BUNDLE));
  const files = ["index.html", ...assets.map((name) => `assets/${name}`)].map(async (path) => {
    const plain = await readFile(new URL(path, BUNDLE));
    return [path, { plain, gzipped: gzipSync(plain) }] as const;
  });
  return new Map(await Promise.all(files));
}

export function boardRoutes(api: Api): void {
  let bundle: Bundle | undefined;

  async function send(path: string, request: FastifyRequest, reply: FastifyReply): Promise<Buffer> {
    bundle ??= await readBundle().catch((cause: unknown) => {
      throw new Problem("not_found", "This copy of evenkeel has no board. Build it with `npm run build`.", { cause });
    });
    const file = bundle.get(path);
    if (!file) throw new Problem("not_found", "The board has no such file. Reload the page.");
    reply.type(TYPES[extname(path)] ?? "application/octet-stream").headers({
      "content-security-policy": POLICY,
      "referrer-policy": "same-origin",
      // An asset's name holds a hash of its content.
      "cache-control": path === "index.html" ? "no-cache" : "public, max-age=31536000, immutable",
      vary: "accept-encoding",
    });
    if (!request.headers["accept-encoding"]?.includes("gzip")) return file.plain;
    reply.header("content-encoding", "gzip");
    return file.gzipped;
  }

  const options = { config: { access: "public" }, schema: { hide: true } } as const;
  for (const url of ["/", ...BOARD_SECTIONS.flatMap((section) => [`/${section}`, `/${section}/*`])]) {
    api.get(url, options, (request, reply) => send("index.html", request, reply));
  }
  api.get<{ Params: { name: string } }>("/assets/:name", options, (request, reply) =>
    send(`assets/${request.params.name}`, request, reply),
  );
}
