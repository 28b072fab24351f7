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

const HEX_DIGITS = '0123456789ABCDEF';
/** Which bytes each expression matches. A table is many times quicker than a callback for every match. */
const unsafeBytes = new Map<string, readonly boolean[]>();

function tableOf(unsafe: RegExp): readonly boolean[] {
  let table = unsafeBytes.get(unsafe.source);
  if (table === undefined) {
    table = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte).search(unsafe) === 0);
    unsafeBytes.set(unsafe.source, table);
  }
  return table;
}

/** Escapes, in upper-case hex, every byte that `unsafe`, a constant character class, matches. */
export function percentEncode(bytes: Buffer, unsafe: RegExp): string {
  const isUnsafe = tableOf(unsafe);
  const encoded = Buffer.allocUnsafe(3 * bytes.length);
  let length = 0;
  for (const byte of bytes) {
    if (isUnsafe[byte] === true) {
      encoded[length++] = PERCENT;
      encoded[length++] = HEX_DIGITS.charCodeAt(byte >> 4);
      encoded[length++] = HEX_DIGITS.charCodeAt(byte & 15);
    } else encoded[length++] = byte;
  }
  return encoded.toString('latin1', 0, length);
}
