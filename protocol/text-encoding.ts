type Encoding = "utf-8" | "utf-16le" | "utf-16be" | "utf-32le" | "utf-32be";

/** By the byte-order mark or, without one, by where the zero bytes of the first character are. */
function detectEncoding([a, b, c, d]: Uint8Array): Encoding {
  if (a === 0 && b === 0) return "utf-32be";
  if (c === 0 && d === 0 && (b === 0 || (a === 0xff && b === 0xfe))) return "utf-32le";
  if (a === 0 || (a === 0xfe && b === 0xff)) return "utf-16be";
  if (b === 0 || (a === 0xff && b === 0xfe)) return "utf-16le";
  return "utf-8";
}

const REPLACEMENT = "\ufffd";

/** `TextDecoder` has no UTF-32. */
function decodeUtf32(bytes: Uint8Array, littleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let text = "";
  for (let at = 0; at < bytes.length; at += 4) {
    const point = at + 4 <= bytes.length ? view.getUint32(at, littleEndian) : Number.POSITIVE_INFINITY;
    text += point <= 0x10ffff ? String.fromCodePoint(point) : REPLACEMENT;
  }
  return text;
}

function decode(bytes: Uint8Array, encoding: Encoding): { text: string; intact: boolean } {
  if (encoding === "utf-32le" || encoding === "utf-32be") {
    const text = decodeUtf32(bytes, encoding === "utf-32le");
    return { text, intact: !text.includes(REPLACEMENT) };
  }
  try {
    return { text: new TextDecoder(encoding, { fatal: true }).decode(bytes), intact: true };
  } catch {
    // Read again leniently, to find the line of the first bad byte.
    return { text: new TextDecoder(encoding).decode(bytes), intact: false };
  }
}

export type Decoded = { ok: true; text: string } | { ok: false; line: number; message: string };

/** Any Unicode encoding, as text with `\n` line ends. A legacy code page is refused: its bytes do not say which it is. */
export function decodeText(bytes: Uint8Array): Decoded {
  const encoding = detectEncoding(bytes);
  const decoded = decode(bytes, encoding);
  const text = decoded.text.replace(/^\ufeff+/, "").replace(/\r\r\n|\r\n?/g, "\n");
  const refuse = (character: string, message: string): Decoded => {
    return { ok: false, line: text.slice(0, text.indexOf(character)).split("\n").length, message };
  };
  if (text.includes("\0")) return refuse("\0", "has a NUL character, so it is not a text file.");
  if (decoded.intact) return { ok: true, text };
  return refuse(REPLACEMENT, `has a character that is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`);
}
