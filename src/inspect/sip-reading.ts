/**
 * A SIP message read for people. The gateway's own readers refuse what is wrong and hide what they forgive; this keeps
 * whatever can be read, as it was written, and notes the fault.
 */
import { DEFAULT_LIMITS } from '../config/sections/limits.js';
import { MEDIA_TYPES } from '../mcptt/media-types.js';
import { parseSdp, type Sdp } from '../mcptt/sdp.js';
import { attributeOf, descendants, textOf, type XmlElement } from '../mcptt/xml/element.js';
import { parseXml } from '../mcptt/xml/parse.js';
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { extend } from '../runtime/extend.js';
import { readEnvelope, type Envelope } from '../sip/envelope.js';
import { SipHeaders } from '../sip/headers.js';
import type { SipMessage } from '../sip/message.js';
import { readParts, type BodyPart } from '../sip/multipart.js';
import { parseNameAddr } from '../sip/name-addr.js';
import { parseParameters } from '../sip/parameters.js';
import { parseMessage, salvageRequest } from '../sip/parser.js';
import { parseUri } from '../sip/uri.js';

/** The gateway's limits can be raised, and another product's are unknown. */
export const READING_LIMITS = {
  ...DEFAULT_LIMITS,
  'message-bytes': 2 ** 20,
  headers: 1000,
  'body-parts': 64,
  'xml-depth': 64,
};

export interface Part extends BodyPart {
  readonly xml?: XmlElement;
  readonly sdp?: Sdp;
}

export interface SipContent {
  /** Absent if not even a request's first line and Via can be read. */
  readonly message?: SipMessage;
  readonly envelope?: Envelope;
  /** The message's own parts, then those that a REFER embeds. */
  readonly parts: readonly Part[];
  /** What a REFER refers to, without its embedded headers. */
  readonly refer?: { readonly uri: string; readonly headers: SipHeaders; readonly leaves: boolean };
  readonly fault?: string;
}

/** Gives `undefined` where `read` finds its input unreadable. */
export function attempt<T>(read: () => T, onFault?: (fault: string) => void): T | undefined {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof MalformedInput || error instanceof LimitExceeded)) throw error;
    onFault?.(error.message);
    return undefined;
  }
}

function readBody(headers: SipHeaders, body: Buffer, onFault: (fault: string) => void): Part[] {
  return (attempt(() => readParts(headers, body, READING_LIMITS), onFault) ?? []).map((part) => {
    const start = part.body.toString('latin1', 0, 16).trimStart();
    if (part.type === MEDIA_TYPES.sdp || (part.type === '' && start.startsWith('v=0'))) {
      return extend(part, { sdp: attempt(() => parseSdp(part.body), onFault) });
    }
    if (!part.type.endsWith('xml') && !start.startsWith('<')) return part;
    const read = (): XmlElement => {
      const charset = parseParameters(part.headers.get('content-type') ?? '').parameters.get('charset');
      return parseXml(part.body, READING_LIMITS['xml-depth'], charset);
    };
    return extend(part, { xml: attempt(read, onFault) });
  });
}

/** The URIs of a resource list, as written. */
export function listedUris(parts: readonly Part[]): string[] {
  const list = parts.find((part) => part.xml?.name === 'resource-lists')?.xml;
  const entries = list ? descendants(list).filter((element) => element.name === 'entry') : [];
  return entries.flatMap((entry) => attempt(() => attributeOf(entry, 'uri')) ?? []);
}

/** TS 24.379 10.1.1.2.2.1 puts the call's headers and body in the URI of the list's one entry. */
function readRefer(referTo: string, parts: Part[], onFault: (fault: string) => void): SipContent['refer'] {
  const direct = attempt(() => parseNameAddr(referTo).uri) ?? referTo;
  const written = /^cid:/i.test(direct) ? listedUris(parts)[0] : direct;
  const uri = written === undefined ? undefined : attempt(() => parseUri(written));
  if (!uri) return undefined;
  const headers = new SipHeaders();
  for (const { name, value } of uri.headers) if (name.toLowerCase() !== 'body') headers.add(name, value);
  const body = uri.headers.find(({ name }) => name.toLowerCase() === 'body');
  if (body) parts.push(...readBody(headers, body.bytes, onFault));
  return { uri: uri.base, headers, leaves: /method=BYE/i.test(`${referTo} ${uri.base}`) };
}

/** Never throws on bad input. */
export function readSip(bytes: Buffer): SipContent {
  let fault: string | undefined;
  const onFault = (found: string): void => void (fault ??= found);
  const message = attempt(() => parseMessage(bytes, READING_LIMITS), onFault) ?? salvageRequest(bytes);
  if (!message) return { parts: [], fault };
  const envelope = attempt(() => readEnvelope(message), onFault);
  const parts = readBody(message.headers, message.body, onFault);
  const referTo = message.kind === 'request' ? message.headers.get('refer-to') : undefined;
  const refer = referTo === undefined ? undefined : readRefer(referTo, parts, onFault);
  return { message, envelope, parts, refer, fault };
}

export function isInfo(part: Part): boolean {
  return part.xml?.name === 'mcpttinfo';
}

export function infoOf({ parts }: SipContent): XmlElement | undefined {
  return parts.find(isInfo)?.xml;
}

export function sdpOf({ parts }: SipContent): Sdp | undefined {
  return parts.find((part) => part.sdp)?.sdp;
}

export const ENCRYPTED = '(encrypted)';

/** The value of an mcptt-info element, wrapped or bare. */
export function infoValue(content: SipContent, name: string): string | undefined {
  const info = infoOf(content);
  const found = info && descendants(info).find((element) => element.name === name);
  if (!found) return undefined;
  const [inner] = descendants(found);
  return inner?.name === 'EncryptedData' ? ENCRYPTED : textOf(inner ?? found);
}

/** `undefined` where the indicator is absent or cannot be read. */
export function infoFlag(content: SipContent, name: string): boolean | undefined {
  const value = infoValue(content, name);
  return value === undefined || value === ENCRYPTED ? undefined : /^(true|1)$/i.test(value);
}

/** The method of a request, or `undefined` for a response. */
export function methodOf({ message }: SipContent): string | undefined {
  return message?.kind === 'request' ? message.method : undefined;
}

/** The status of a response, or 0 for a request. */
export function statusOf({ message }: SipContent): number {
  return message?.kind === 'response' ? message.status : 0;
}

export function succeeded(content: SipContent): boolean {
  return statusOf(content) >= 200 && statusOf(content) < 300;
}
