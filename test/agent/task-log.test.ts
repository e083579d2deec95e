import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { SecretMasker, secretsOf } from "../../agent/log/secret-masker.ts";
import { StepHeadings, stepHeading } from "../../agent/log/step-headings.ts";
import { LOG_START, TaskLog } from "../../agent/log/task-log.ts";
import { LOG_FRAME_BYTES } from "../../protocol/log-frame.ts";

/** The log of an output that is looked at when it has each of the given sizes, and then at its end. */
function logOf(text: string, secrets: string[], { sizes = [] as number[], limit = 1 << 24 } = {}) {
  const bytes = Buffer.from(text);
  let size = 0;
  const output = { size: () => size, read: (at, length) => bytes.subarray(at, Math.min(size, at + length)) };
  const log = new TaskLog(output, new SecretMasker(secrets), limit);
  const pieces: Buffer[] = [];
  let cursor = LOG_START;
  for (const seen of [...sizes.toSorted((a, b) => a - b), undefined]) {
    size = Math.min(seen ?? bytes.length, bytes.length);
    const read = () => log.read(cursor, seen === undefined ? size : undefined);
    for (let piece = read(); piece; piece = read()) {
      if (piece.bytes.length > LOG_FRAME_BYTES) throw new Error("a piece does not fit a frame");
      pieces.push(piece.bytes);
      cursor = piece.next;
    }
  }
  expect(cursor.offset).toBe(Buffer.concat(pieces).length);
  return Buffer.concat(pieces).toString();
}

const everyByte = (text: string) => Array.from(Buffer.from(text), (_, index) => index);

describe("masking", () => {
  test("a two-line secret is masked wherever the output is split, and also a byte at a time", () => {
    const secret = "pâss-one\npâss-two";
    const text = `a ${secret} b pâss-two\r\nc pâss-`;
    const splits = [...everyByte(text).map((at) => [at]), everyByte(text)];
    for (const sizes of splits) expect(logOf(text, [secret], { sizes })).toBe("a *** b ***\r\nc pâss-");
  });

  test("empty and tiny secrets, and blank or tiny lines of one, leave the log readable", () => {
    const secrets = ["", " ", "a", "yes", '{\n\n  "key": "hidden"\n}\n'];
    expect(logOf('a yes {\n\n} and "key": "hidden"', secrets)).toBe("a yes {\n\n} and ***");
  });

  test("secrets that overlap leave no part of either", () => {
    expect(logOf("<abcdefgh> <abcdabcd>", ["abcde", "defgh", "abcd"])).toBe("<***> <******>");
  });

  test("only what could begin a secret is held back", () => {
    const masked = new SecretMasker(["secret"]).mask(Buffer.from("see sec"));
    expect(masked.bytes.toString()).toBe("see ");
  });

  test("a secret is masked across the end of a frame", () => {
    for (let at = LOG_FRAME_BYTES - 20; at < LOG_FRAME_BYTES; at++) {
      expect(logOf(`${".".repeat(at)}topsecret!`, ["topsecret"]).slice(at)).toBe("***!");
    }
  });

  test("registry and git credentials are masked, also as they appear in headers and URLs", () => {
    const registries = [{ registry: "r", username: "robot", password: "p@ss word" }];
    const masker = new SecretMasker(
      secretsOf({ secrets: {}, registries, source: { kind: "git", credentials: "me:token\n" } }),
    );
    const forms = ["p@ss word", "p%40ss%20word", btoa("robot:p@ss word"), "token", btoa("me:token")];
    expect(masker.maskText(`robot me ${forms.join(" ")}`)).toBe("robot me *** *** *** *** ***");
  });
});

describe("the limit", () => {
  test("an output of exactly the limit is kept whole, and one byte more is cut in the middle", () => {
    const text = `head${"-".repeat(992)}tail`;
    expect(logOf(text, [], { limit: 1000, sizes: [1000] })).toBe(text);
    expect(logOf(text, [], { limit: 999 })).toMatch(/^head-+\n\[evenkeel: 129 B of output left out.*\]\n-+tail$/);
  });

  test("no part of a secret shows at either edge of the cut", () => {
    for (let shift = 0; shift < 12; shift++) {
      const text = `${".".repeat(shift)}${"0123456789.".repeat(200)}${".".repeat(shift)}`;
      expect(logOf(text, ["0123456789"], { limit: 500 }).replace(/\[.*\]/, "")).not.toMatch(/\d/);
    }
  });
});

test("a log is within its limit, free of secrets, and the same however it was read", () => {
  const text = (minLength, maxLength) =>
    fc.string({ unit: fc.constantFrom("a", "b", "\n"), minLength, maxLength, size: "max" });
  const secrets = fc.array(text(4, 9), { maxLength: 4 });
  const property = fc.property(
    text(0, 600),
    secrets,
    fc.array(fc.nat(600)),
    fc.nat(700),
    (out, values, sizes, limit) => {
      const log = logOf(out, values, { sizes, limit });
      expect(log).toBe(logOf(out, values, { limit }));
      expect(log.length).toBeLessThanOrEqual(limit);
      const leaked = values.map((value) => value.trim()).filter((value) => value.length >= 4 && log.includes(value));
      expect(leaked).toEqual([]);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test("step headings are found wherever the log is split, and when it is read twice", () => {
  const log = Buffer.from(`${stepHeading(0, 3, "a")}==> [1/9] no${stepHeading(2, 3, "c")}`);
  for (const at of everyByte(log.toString())) {
    const headings = new StepHeadings(3);
    headings.scan(0, log.subarray(0, at));
    headings.scan(0, log.subarray(0, at + 1));
    headings.scan(at + 1, log.subarray(at + 1));
    expect(Object.fromEntries(headings.offsets)).toEqual({ 0: 0, 2: 24 });
  }
});
