/**
 * Text in fields is UTF-8, but a peer that sends another encoding must still cross unchanged. Its octets above 127
 * are kept as the lone surrogates U+DC80 to U+DCFF, which no valid UTF-8 decodes to.
 */
import { isUtf8 } from 'node:buffer';

const ESCAPE_BASE = 0xdc00;
const ESCAPED_OCTET = /[\udc80-\udcff]/u;

export function readText(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return Array.from(bytes, (octet) => String.fromCharCode(octet < 0x80 ? octet : ESCAPE_BASE + octet)).join(
    '',
  );
}

export function writeText(text: string): Buffer {
  // Latin-1 keeps the low octet of each code unit.
  return Buffer.from(text, ESCAPED_OCTET.test(text) ? 'latin1' : 'utf8');
}

/** The longest start of `text` that fits in `octets`, cut between characters. */
export function fitText(text: string, octets: number): string {
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(octets));
  return text.slice(0, read);
}
