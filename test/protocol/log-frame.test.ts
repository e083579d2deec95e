import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeLogFrame, encodeLogFrame, LOG_FRAME_BYTES } from "../../protocol/log-frame.ts";

test("a frame reads back as it was written, wherever it lies in a buffer", () => {
  const frames = fc.record({
    task: fc.stringMatching(/^[a-z0-9-]{1,63}$/),
    offset: fc.maxSafeNat(),
    bytes: fc.uint8Array(),
  });
  fc.assert(
    fc.property(frames, fc.nat(9), (frame, padding) => {
      const padded = Uint8Array.from([...Array(padding).fill(0), ...encodeLogFrame(frame)]);
      expect(decodeLogFrame(padded.subarray(padding))).toEqual({ ...frame });
    }),
  );
});

test("the layout is fixed", () => {
  expect([...encodeLogFrame({ task: "a", offset: 258, bytes: Uint8Array.of(7) })]).toEqual([
    1, 97, 0, 0, 0, 0, 0, 0, 1, 2, 7,
  ]);
});

test("a frame that is cut short, too long or past the largest offset is refused", () => {
  const frame = (offset, length) => encodeLogFrame({ task: "a", offset, bytes: new Uint8Array(length) });
  expect(decodeLogFrame(frame(0, LOG_FRAME_BYTES))).toBeDefined();
  for (const bad of [new Uint8Array(), frame(0, 0).subarray(0, 9), frame(0, LOG_FRAME_BYTES + 1), frame(2 ** 53, 0)]) {
    expect(decodeLogFrame(bad)).toBeUndefined();
  }
});

test("any bytes are refused, or are exactly one frame", () => {
  const bytes = fc.uint8Array({ max: 2, maxLength: 20, size: "max" });
  fc.assert(
    fc.property(fc.oneof(bytes, fc.uint8Array()), (input) => {
      const frame = decodeLogFrame(input);
      if (frame) expect(encodeLogFrame(frame)).toEqual(input);
    }),
    { numRuns: 2000 },
  );
});
