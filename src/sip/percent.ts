import { MalformedInput } from '../runtime/errors.js';

const PERCENT = 0x25;

function hexValue(code: number | undefined): number {
  if (code === undefined) return -1;
  if (code >= 0x30 && code <= 0x39) return code - 0x30;
  const lower = code | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : -1;
}

/** Undoes `%HH` once. `+` is literal (RFC 3261 19.1.2). */
export function percentDecode(text: string): Buffer {
  const bytes = Buffer.from(text);
  let length = bytes.indexOf(PERCENT);
  if (length < 0) return bytes;
  for (let at = length; at < bytes.length; at++) {
    let byte = bytes[at] ?? 0;
    if (byte === PERCENT) {
      const high = hexValue(bytes[++at]);
      const low = hexValue(bytes[++at]);
      if (high < 0 || low < 0) throw new MalformedInput('a % in a URI is not followed by two hex digits');
      byte = high * 16 + low;
    }
    bytes[length++] = byte;
  }
  return bytes.subarray(0, length);
}

export function percentDecodeText(text: string): string {
  return text.includes('%') ? percentDecode(text).toString() : text;
}

/** Escapes, in upper-case hex, every byte that the global expression `unsafe` matches. */
export function percentEncode(bytes: Buffer, unsafe: RegExp): string {
  return bytes
    .toString('latin1')
    .replace(unsafe, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
}
