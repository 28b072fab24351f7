/** The header lines that start a SIP message or a MIME part. A line may end in CRLF or in a bare LF. */
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { SipHeaders } from './headers.js';
import { isToken } from './parameters.js';

export const CR = 0x0d;
export const LF = 0x0a;

/** The offset just past the first empty line that follows a line break at or after `from`, or -1. */
export function endOfHead(bytes: Buffer, from: number): number {
  for (let at = bytes.indexOf(LF, from); at >= 0; at = bytes.indexOf(LF, at + 1)) {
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

export function readHeaderBlock(text: string, from: number, limit: number): SipHeaders {
  const headers = new SipHeaders();
  forEachLine(text, from, (line) => {
    if (headers.size === limit) throw new LimitExceeded('headers', limit);
    const colon = line.indexOf(':');
    if (colon < 0) throw new MalformedInput(`header line ${headers.size + 1} has no colon`);
    const name = line.slice(0, colon).trimEnd();
    if (!isToken(name)) throw new MalformedInput(`header line ${headers.size + 1} has an invalid name`);
    if (line.includes('\r')) throw new MalformedInput(`header line ${headers.size + 1} holds a bare CR`);
    headers.add(name, line.slice(colon + 1).trim());
  });
  return headers;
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
