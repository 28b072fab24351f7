/** What a drachtio server can carry whole. It alters or cuts the rest without a word, so that is refused here. */
import { isUtf8 } from 'node:buffer';
import type { Payload } from '../engine.js';

/** Why a message cannot be carried. */
export interface Obstacle {
  readonly status: 415 | 513;
  readonly detail: string;
}

/** The server's buffer for one command is 12,228 bytes. The rest is room for the command's own fields. */
const LONGEST_MESSAGE_BYTES = 11_500;
/** It encodes a body, and keeps the headers, in buffers of 8,192 and 8,400 bytes. */
const LONGEST_PART_BYTES = 8000;
/** It copies the Request-URI into 255 bytes. This leaves room for a method and the version around one. */
const LONGEST_FIRST_LINE_BYTES = 254 + 'ACK  SIP/2.0'.length;

const NOT_TEXT: Obstacle = { status: 415, detail: 'drachtio carries only UTF-8 text bodies' };
const TOO_LONG: Obstacle = { status: 513, detail: 'the message is too long for drachtio' };

/** A message as the control protocol takes it. The server adds Via and Content-Length. */
export function encodeMessage(firstLine: string, { headers, body }: Payload): string | Obstacle {
  let lines = '';
  for (const { name, key, value } of headers ?? []) {
    if (key !== 'content-length') lines += `\r\n${name}: ${value}`;
  }
  if (body !== undefined && (body.includes(0) || !isUtf8(body))) return NOT_TEXT;
  if (lines.includes('\0')) return { status: 415, detail: 'drachtio cannot carry a NUL in a header' };
  const headBytes = Buffer.byteLength(lines);
  const bodyBytes = body?.length ?? 0;
  if (
    Buffer.byteLength(firstLine) > LONGEST_FIRST_LINE_BYTES ||
    Math.max(headBytes, bodyBytes) > LONGEST_PART_BYTES ||
    headBytes + bodyBytes > LONGEST_MESSAGE_BYTES
  ) {
    return TOO_LONG;
  }
  return `${firstLine}${lines}\r\n\r\n${body?.toString() ?? ''}`;
}

/**
 * drachtio-srf decodes every message as UTF-8, which turns any other byte into U+FFFD. The length does not always
 * show it, so a body that truly holds that character is refused as well.
 */
export function findDamage(text: string): Obstacle | undefined {
  return text.includes('\uFFFD', text.indexOf('\r\n\r\n')) ? NOT_TEXT : undefined;
}
