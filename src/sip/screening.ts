/** The checks of RFC 3261 8.2 that a request must pass before the engine keeps any state for it. */
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { unknownExtensions } from './capabilities.js';
import type { Envelope } from './envelope.js';
import { SipHeaders } from './headers.js';
import type { SipMessage, SipRequest } from './message.js';
import { parseNameAddr } from './name-addr.js';
import { quote } from './parameters.js';
import { UnsupportedVersion } from './parser.js';
import { intervalTooSmall, type SessionTimers } from './session-timer.js';
import { parseUri } from './uri.js';

export interface Refusal {
  readonly status: number;
  /** For `onDrop`. */
  readonly cause: 'malformed' | 'limit' | 'unknown-source' | 'unsupported' | 'loop' | 'no-dialog';
  readonly detail: string;
  readonly headers?: SipHeaders;
}

const LONGEST_QUOTE = 100;
const SCHEMES: ReadonlySet<string> = new Set(['sip', 'sips', 'tel', 'urn']);
const LIMIT_STATUS: Readonly<Record<string, number>> = { connections: 503, 'half-sent': 408 };

export function refusalFor(error: Error): Refusal {
  if (error instanceof LimitExceeded) {
    const status = LIMIT_STATUS[error.limit] ?? 513;
    const headers = status === 503 ? SipHeaders.of({ 'Retry-After': '5' }) : undefined;
    return { status, cause: 'limit', detail: error.message, headers };
  }
  return {
    status: error instanceof UnsupportedVersion ? 505 : 400,
    cause: 'malformed',
    detail: error.message,
  };
}

/** The refusal's own headers, and a Warning that says why (RFC 3261 20.43). */
export function refusalHeaders(refusal: Refusal, agent: string): SipHeaders {
  return (refusal.headers?.clone() ?? new SipHeaders()).add(
    'Warning',
    `399 ${agent} ${quote(refusal.detail)}`,
  );
}

/** Names a message that is dropped, so that its sender can find it: its method or status, its sender and its Call-ID. */
export function nameMessage(message: SipMessage): string {
  const { headers } = message;
  const sender = headers.get('p-asserted-identity') ?? headers.get('from') ?? '';
  const [user = 'nobody'] = /(?<=<)[^<>]+(?=>)|\b(?:sips?|tel):[^\s;,]+/i.exec(sender.slice(0, 1000)) ?? [];
  const [what, whom, callId] = [
    message.kind === 'request' ? message.method : `${message.status} to ${headers.get('cseq') ?? 'nothing'}`,
    user,
    headers.get('call-id') ?? 'missing',
  ].map((text) => text.slice(0, LONGEST_QUOTE));
  return `${what} of ${whom}, Call-ID ${callId}`;
}

function within<T>(place: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof MalformedInput ? new MalformedInput(`in ${place}, ${error.message}`) : error;
  }
}

/** A dialog can only be made from a request that says where its sender is (RFC 3261 8.1.1.8). */
function checkDialogHeaders(headers: SipHeaders): void {
  const [contact] = headers.list('contact');
  if (contact === undefined) throw new MalformedInput('Contact is missing');
  within('Contact', () => parseUri(parseNameAddr(contact).uri));
  for (const route of headers.list('record-route'))
    within('Record-Route', () => parseUri(parseNameAddr(route).uri));
}

/** For any request but ACK and CANCEL. Throws `MalformedInput`. */
export function screen(request: SipRequest, envelope: Envelope, timers: SessionTimers): Refusal | undefined {
  const { method, headers } = request;
  const outsideDialog = envelope.toTag === '';
  const { scheme } = within('the Request-URI', () => parseUri(request.uri));
  if (!SCHEMES.has(scheme))
    return {
      status: 416,
      cause: 'unsupported',
      detail: `the URI scheme ${scheme.slice(0, LONGEST_QUOTE)} is not known`,
    };

  const hops = headers.get('max-forwards');
  if (hops !== undefined && !/^\d+$/.test(hops)) throw new MalformedInput('Max-Forwards is not a number');
  // RFC 7332 3: a back-to-back user agent would pass the request on. OPTIONS is for us (RFC 3261 16.3).
  if (Number(hops) === 0 && outsideDialog && method !== 'OPTIONS') {
    return { status: 483, cause: 'loop', detail: 'Max-Forwards has reached 0' };
  }
  if (outsideDialog && (method === 'INVITE' || method === 'SUBSCRIBE')) checkDialogHeaders(headers);

  const unknown = unknownExtensions(headers);
  if (unknown.length > 0) {
    const unsupported = SipHeaders.of({ Unsupported: unknown.join(', ') });
    return {
      status: 420,
      cause: 'unsupported',
      detail: `a required extension is not known: ${unknown.join(', ').slice(0, LONGEST_QUOTE)}`,
      headers: unsupported,
    };
  }
  const minimum = method === 'INVITE' || method === 'UPDATE' ? intervalTooSmall(headers, timers) : undefined;
  return (
    minimum && {
      status: 422,
      cause: 'unsupported',
      detail: `the session interval is too short: the least is ${minimum.get('min-se')} s`,
      headers: minimum,
    }
  );
}
