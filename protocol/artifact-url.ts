/** Where one artifact is downloaded from. */
export function artifactUrl(buildId: string, path: string, attempt?: number): string {
  const encoded = path.split("/").map(encodeURIComponent).join("/");
  return `/v1/builds/${encodeURIComponent(buildId)}/artifacts/${encoded}${attempt ? `?attempt=${attempt}` : ""}`;
}
