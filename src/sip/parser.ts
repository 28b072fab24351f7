import type { LimitsConfig } from '../config/sections/limits.js';
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { CR, declaredLength, endOfHead, forEachLine, LF, readHeaderBlock } from './header-block.js';
import { headerKey, SipHeaders } from './headers.js';
import { NO_BODY, type SipMessage, type SipRequest } from './message.js';
import { isToken } from './parameters.js';

export type MessageLimits = Pick<LimitsConfig, 'message-bytes' | 'headers'>;

/** A request in another version of SIP, which gets 505 rather than 400. */
export class UnsupportedVersion extends MalformedInput {}

const STATUS_LINE = /^SIP\/2\.0 +([1-6]\d\d)(?:[ \t](.*))?$/is;

function splitHead(bytes: Buffer): { head: string; startLine: string; next: number; bodyAt: number } {
  let start = 0;
  while (bytes[start] === CR || bytes[start] === LF) start++;
  const bodyAt = endOfHead(bytes, start);
  const head = bytes.toString('utf8', start, bodyAt < 0 ? bytes.length : bodyAt);
  const next = head.indexOf('\n') + 1 || head.length;
  return { head, startLine: head.slice(0, next).trimEnd(), next, bodyAt };
}

function readRequestLine(line: string): { method: string; uri: string } {
  const [method = '', uri = '', version = '', extra] = line.split(/[ \t]+/, 4);
  if (extra !== undefined || !/^SIP\/\d+\.\d+$/i.test(version)) {
    throw new MalformedInput('the first line is not "method URI SIP/2.0"');
  }
  if (!version.endsWith('/2.0')) throw new UnsupportedVersion('the SIP version is not 2.0');
  if (!isToken(method)) throw new MalformedInput('the method is not a token');
  // With both the i and u flags, [a-z] would match the Kelvin sign and the long s.
  if (!/^[a-zA-Z][a-zA-Z0-9+.-]*:\P{Cc}+$/u.test(uri))
    throw new MalformedInput('the Request-URI is not a URI');
  return { method, uri };
}

function readBody(bytes: Buffer, bodyAt: number, headers: SipHeaders): Buffer {
  if (bodyAt < 0) throw new MalformedInput('no empty line ends the headers');
  const present = bytes.length - bodyAt;
  // RFC 3261 18.3: without the header a body runs to the end of its datagram; bytes past it are discarded.
  const length = declaredLength(headers.all('content-length')) ?? present;
  if (length > present) {
    throw new MalformedInput(`Content-Length is ${length} but the body has ${present} bytes`);
  }
  return length === 0 ? NO_BODY : bytes.subarray(bodyAt, bodyAt + length);
}

/**
 * Reads one datagram or one frame of a stream. The body shares `bytes`. It checks the syntax of the message as a
 * whole; `readEnvelope` checks the headers that a transaction needs. Throws `MalformedInput` or `LimitExceeded`.
 */
export function parseMessage(bytes: Buffer, limits: MessageLimits): SipMessage {
  if (bytes.length > limits['message-bytes'])
    throw new LimitExceeded('message-bytes', limits['message-bytes']);
  const { head, startLine, next, bodyAt } = splitHead(bytes);
  if (/^SIP\//i.test(startLine)) {
    const [, status, reason = ''] = STATUS_LINE.exec(startLine) ?? [];
    if (status === undefined) throw new MalformedInput('the first line is not "SIP/2.0 status reason"');
    const headers = readHeaderBlock(head, next, limits.headers);
    return {
      kind: 'response',
      status: Number(status),
      reason,
      headers,
      body: readBody(bytes, bodyAt, headers),
    };
  }
  const { method, uri } = readRequestLine(startLine);
  const headers = readHeaderBlock(head, next, limits.headers);
  return { kind: 'request', method, uri, headers, body: readBody(bytes, bodyAt, headers) };
}

const ECHOED = new Set(['from', 'to', 'call-id', 'cseq']);
/** The most Via lines that are echoed. Max-Forwards starts at 70, so a real request has no more. */
const MOST_VIAS = 70;

/**
 * From bytes that `parseMessage` refused, the method and those headers that a response must echo (RFC 3261 8.2.6.2).
 * Gives `undefined` where no response is possible: for a response, or without a Via. Never throws.
 */
export function salvageRequest(bytes: Buffer): SipRequest | undefined {
  const { head, startLine, next } = splitHead(bytes);
  if (/^SIP\//i.test(startLine)) return undefined;
  const headers = new SipHeaders();
  let vias = 0;
  forEachLine(head, next, (line) => {
    const colon = line.indexOf(':');
    const name = line.slice(0, Math.max(0, colon)).trimEnd();
    const key = headerKey(name);
    if (key === 'via' ? vias++ < MOST_VIAS : ECHOED.has(key) && !headers.has(key)) {
      headers.add(name, line.slice(colon + 1).trim());
    }
  });
  const [method = '', uri = ''] = startLine.split(/[ \t]+/, 2);
  return vias === 0 ? undefined : { kind: 'request', method, uri, headers, body: NO_BODY };
}
