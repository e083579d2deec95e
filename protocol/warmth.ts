/* An agent reports what it holds, and a build states what it would use, as keys that are compared for equality. */

/** `node`, `node:latest` and `docker.io/library/node` are one image. */
export function warmImage(image: string): string {
  const name = image.replace(/^(index\.)?docker\.io\//, "").replace(/^library\//, "");
  return `image:${/[:@][^/]*$/.test(name) ? name : `${name}:latest`}`;
}

export const warmCache = (team: string, key: string): string => `cache:${team}/${key}`;

export const warmMirror = (team: string, url: string): string => `git:${team}/${url}`;
