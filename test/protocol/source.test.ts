import fc from "fast-check";
import { expect, test } from "vitest";
import { check } from "../../protocol/field-errors.ts";
import { GitRef, GitUrl, Source } from "../../protocol/source.ts";
import { faults } from "./faults.ts";

test.each([
  "https://git.example.com/web.git",
  "http://[::1]:8080/a",
  "ssh://git@example.com:22/a",
  "git@example.com:a/b.git",
])("%s is a git URL", (url) => expect(check(GitUrl, url).ok).toBe(true));

test.each([
  "/srv/web.git",
  "../web",
  "file:///srv/web.git",
  "ext::sh -c id",
  "--upload-pack=id",
  "ssh://-oProxyCommand=id/a",
  "git@-oProxyCommand=id:a",
  "git@example.com:-a",
  "https://user:password@example.com/a",
  "https://example.com/a\nb",
])("%j is not one", (url) => expect(check(GitUrl, url).ok).toBe(false));

test("a ref is a name, never an option, a refspec or an expression", () => {
  const good = ["main", "feature/naïve", "v1.10", "refs/pull/7/head", "0".repeat(40)];
  const bad = ["", "-b", "+main", "a:b", "a..b", "HEAD~1", "@{-1}", "a b", "a/", "a/.b", "*"];
  expect([...good, ...bad].filter((ref) => check(GitRef, ref).ok)).toEqual(good);
});

test("a source is a repository or an upload, not both and not neither", () => {
  expect(faults(check(Source, { ref: "main" }))).toEqual(["git: is required."]);
  expect(faults(check(Source, { upload: "a".repeat(64), ref: "main" }))).toEqual([
    "upload: cannot be combined with git or its settings.",
  ]);
});

test("whatever is accepted is one word, not an option, with a network transport", () => {
  const part = fc.constantFrom(
    "https://",
    "ssh://",
    "file://",
    "ext::",
    "git@",
    "host",
    "-",
    ":",
    "/",
    " ",
    "\n",
    "..",
  );
  fc.assert(
    fc.property(fc.string({ unit: part, maxLength: 6 }), (text) => {
      if (check(GitRef, text).ok) expect(text).toMatch(/^[^-\s][^\s:]*$/);
      if (check(GitUrl, text).ok) expect(text).toMatch(/^(https:\/\/|ssh:\/\/|[\w.-]+@)\w\S+$/);
    }),
    { numRuns: 5000 },
  );
});
