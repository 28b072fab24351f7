/** The header lines that start a SIP message or a MIME part. A line may end in CRLF or in a bare LF. */
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { headerKey, SipHeaders, type SipHeader } from './headers.js';
import { isToken } from './parameters.js';

export const CR = 0x0d;
export const LF = 0x0a;

/** The offset just past the first empty line that follows a line break at or after `from`, or -1. */
export function endOfHead(bytes: Buffer, from: number): number {
  // Buffer's own indexOf is a call into C++ for each line, which costs more than reading the line here.
  for (let at = from; at < bytes.length; at++) {
    if (bytes[at] !== LF) continue;
    if (bytes[at + 1] === LF) return at + 2;
    if (bytes[at + 1] === CR && bytes[at + 2] === LF) return at + 3;
  }
  return -1;
}

/** Calls back with each line from `from` on, unfolded (RFC 3261 7.3.1), up to the first empty one. */
export function forEachLine(text: string, from: number, visit: (line: string) => void): void {
  let held = '';
  for (let at = from; at < text.length;) {
    const found = text.indexOf('\n', at);
    const end = found < 0 ? text.length : found;
    const line = text.slice(at, text.charCodeAt(end - 1) === CR ? end - 1 : end);
    at = end + 1;
    if (line === '') break;
    if (held !== '' && (line.startsWith(' ') || line.startsWith('\t'))) held += ` ${line.trim()}`;
    else {
      if (held !== '') visit(held);
      held = line;
    }
  }
  if (held !== '') visit(held);
}

function readLine(line: string, number: number): SipHeader {
  const colon = line.indexOf(':');
  if (colon < 0) throw new MalformedInput(`header line ${number} has no colon`);
  const name = line.slice(0, colon).trimEnd();
  if (!isToken(name)) throw new MalformedInput(`header line ${number} has an invalid name`);
  if (line.includes('\r')) throw new MalformedInput(`header line ${number} holds a bare CR`);
  return { name, key: headerKey(name), value: line.slice(colon + 1).trim() };
}

/** `Name: value` and CRLF, with nothing to trim and nothing folded into it. */
const PLAIN_LINE = /[\w-]+: \S[^\r\n]*(?<=\S)\r\n(?![ \t])/y;

export function readHeaderBlock(text: string, from: number, limit: number): SipHeaders {
  const lines: SipHeader[] = [];
  let at = (PLAIN_LINE.lastIndex = from);
  // Nearly all lines are plain, and are checked in one step. From the first that is not, each is taken apart.
  while (lines.length < limit && PLAIN_LINE.test(text)) {
    const colon = text.indexOf(':', at);
    const name = text.slice(at, colon);
    at = PLAIN_LINE.lastIndex;
    lines.push({ name, key: headerKey(name), value: text.slice(colon + 2, at - 2) });
  }
  forEachLine(text, at, (line) => {
    if (lines.length === limit) throw new LimitExceeded('headers', limit);
    lines.push(readLine(line, lines.length + 1));
  });
  return new SipHeaders(lines);
}

/** The one length that every Content-Length line gives, if there is any. */
export function declaredLength(values: readonly string[]): number | undefined {
  let length: number | undefined;
  for (const value of values) {
    if (!/^\d+$/.test(value)) throw new MalformedInput('Content-Length is not a number');
    if (length !== undefined && length !== Number(value)) {
      throw new MalformedInput('two Content-Length headers disagree');
    }
    length = Number(value);
  }
  return length;
}
