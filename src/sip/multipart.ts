/** Message bodies as lists of parts (RFC 2046 5.1, RFC 5621). */
import type { LimitsConfig } from '../config/sections/limits.js';
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { randomHex } from '../runtime/random.js';
import { undoContentEncoding, undoTransferEncoding } from './content-coding.js';
import { CR, endOfHead, LF, readHeaderBlock } from './header-block.js';
import { SipHeaders } from './headers.js';
import { NO_BODY } from './message.js';
import { isToken, parseParameters, quote, type Parameters } from './parameters.js';
import { percentDecodeText } from './percent.js';

export interface BodyPart {
  /** Lower case, without parameters. Empty where the sender gave none. */
  readonly type: string;
  /** The part's own headers, Content-Type among them, less those that name a coding that has been undone. */
  readonly headers: SipHeaders;
  readonly body: Buffer;
}

export type BodyLimits = Pick<LimitsConfig, 'message-bytes' | 'headers' | 'body-parts'>;

const DASH = 0x2d;
/** RFC 2046 allows 70 characters. Some senders go further; the search stays linear while there is a bound. */
const LONGEST_BOUNDARY = 200;

/** MIME headers may hold nested comments in round brackets (RFC 2045 5.1). */
function withoutComments(text: string): string {
  if (!text.includes('(')) return text;
  let kept = '';
  let depth = 0;
  let quoted = false;
  for (let at = 0; at < text.length; at++) {
    const char = text.charAt(at) === '\\' ? text.slice(at, ++at + 1) : text.charAt(at);
    if (depth === 0 && char === '"') quoted = !quoted;
    if (!quoted && char === '(') depth++;
    else if (depth === 0) kept += char;
    else if (char === ')') depth--;
  }
  return kept;
}

/** The parameter may be split up or percent-encoded (RFC 2231 3 and 4). */
function boundaryOf(parameters: Parameters): string {
  const piece = (name: string): string | undefined => {
    const encoded = parameters.get(`${name}*`);
    return encoded === undefined
      ? parameters.get(name)
      : percentDecodeText(encoded.replace(/^[^']*'[^']*'/, ''));
  };
  let boundary = piece('boundary') ?? '';
  if (boundary === '') {
    for (let index = 0, next; (next = piece(`boundary*${index}`)) !== undefined; index++) boundary += next;
  }
  if (boundary === '') throw new MalformedInput('a multipart Content-Type has no boundary');
  if (boundary.length > LONGEST_BOUNDARY) {
    throw new MalformedInput(`a multipart boundary is longer than ${LONGEST_BOUNDARY} characters`);
  }
  return boundary;
}

/** Yields what lies between delimiter lines. The line break before a delimiter belongs to the delimiter. */
function* sections(body: Buffer, boundary: string): Generator<Buffer> {
  const delimiter = Buffer.from(`--${boundary}`);
  let start = -1;
  for (let at = body.indexOf(delimiter); at >= 0;) {
    let end = at + delimiter.length;
    if (at === 0 || body[at - 1] === LF) {
      const closes = body[end] === DASH && body[end + 1] === DASH;
      if (closes) end += 2;
      while (body[end] === 0x20 || body[end] === 0x09) end++;
      if (body[end] === CR) end++;
      if (body[end] === LF || (closes && end === body.length)) {
        if (start >= 0) yield body.subarray(start, Math.max(start, at - (body[at - 2] === CR ? 2 : 1)));
        if (closes) return;
        start = end + 1;
      }
    }
    const lineEnd = body.indexOf(LF, end);
    at = lineEnd < 0 ? -1 : body.indexOf(delimiter, lineEnd + 1);
  }
  throw new MalformedInput(
    start < 0 ? 'a multipart body does not hold its boundary' : 'a multipart body has no closing delimiter',
  );
}

function splitSection(section: Buffer, limits: BodyLimits): { headers: SipHeaders; body: Buffer } {
  let bodyAt = section[0] === LF ? 1 : section[0] === CR && section[1] === LF ? 2 : endOfHead(section, 0);
  if (bodyAt < 0) bodyAt = section.length;
  try {
    const headers = readHeaderBlock(section.toString('utf8', 0, bodyAt), 0, limits.headers);
    return { headers, body: section.subarray(bodyAt) };
  } catch (error) {
    throw error instanceof MalformedInput ? new MalformedInput(`in a body part, ${error.message}`) : error;
  }
}

/**
 * The leaves of a body, in order: none for an empty body, one for a body that is not multipart. `headers` are the
 * message's. Throws `MalformedInput` or `LimitExceeded`.
 */
export function readParts(headers: SipHeaders, body: Buffer, limits: BodyLimits): BodyPart[] {
  const parts: BodyPart[] = [];
  let seen = 0;
  let inflated = 0;

  const visit = (own: SipHeaders, coded: Buffer): void => {
    let content = coded;
    const transfer = own.get('content-transfer-encoding');
    if (transfer !== undefined) {
      content = undoTransferEncoding(withoutComments(transfer).trim().toLowerCase(), content);
      if (content !== coded) own.delete('content-transfer-encoding');
    }
    for (const coding of own.list('content-encoding').reverse()) {
      const plain = undoContentEncoding(coding.toLowerCase(), content, limits['message-bytes']);
      if (plain !== content) inflated += plain.length;
      if (inflated > limits['message-bytes'])
        throw new LimitExceeded('message-bytes', limits['message-bytes']);
      content = plain;
      own.delete('content-encoding');
    }
    const types = own.all('content-type');
    // Conflicting headers are refused: the gateway and the next server might each believe a different one.
    if (types.some((other) => other !== types[0]))
      throw new MalformedInput('two Content-Type headers disagree');
    const { value, parameters } = parseParameters(withoutComments(types[0] ?? ''));
    const type = value.toLowerCase().replace(/\s/g, '');
    if (!type.startsWith('multipart/')) {
      parts.push({ type, headers: own, body: content });
      return;
    }
    for (const section of sections(content, boundaryOf(parameters))) {
      if (++seen > limits['body-parts']) throw new LimitExceeded('body-parts', limits['body-parts']);
      const part = splitSection(section, limits);
      if (part.headers.size > 0 || part.body.length > 0) visit(part.headers, part.body);
    }
  };

  if (body.length > 0) {
    const own = headers.filter(({ key }) => key.startsWith('content-') && key !== 'content-length');
    visit(own, body);
  }
  return parts;
}

export interface OutgoingPart {
  readonly type: string;
  /** Further headers, such as Content-ID. A Content-Type among them is written in place of `type`. */
  readonly headers?: SipHeaders | undefined;
  readonly body: Buffer;
}

export interface WriteOptions {
  /** Default: a fresh one. It is replaced if a part holds it. */
  readonly boundary?: string | undefined;
  /** Default: only where the boundary is not a token. */
  readonly quoteBoundary?: boolean | undefined;
  /** Wrap a single part too. */
  readonly alwaysMultipart?: boolean | undefined;
  /** Give each part a Content-Length. */
  readonly partLengths?: boolean | undefined;
  /** Write `type` even where a part's headers have a Content-Type with parameters. */
  readonly bareTypes?: boolean | undefined;
}

function partHeaders(part: OutgoingPart, options: WriteOptions): SipHeaders {
  const headers = new SipHeaders();
  const type = (options.bareTypes === true ? undefined : part.headers?.get('content-type')) ?? part.type;
  if (type !== '') headers.add('Content-Type', type);
  if (part.headers === undefined) return headers;
  return headers.addAll(part.headers.filter(({ key }) => key !== 'content-type' && key !== 'content-length'));
}

/** A body, and the Content- headers that its message needs. */
export function writeParts(
  parts: readonly OutgoingPart[],
  options: WriteOptions = {},
): { headers: SipHeaders; body: Buffer } {
  const [first] = parts;
  if (first === undefined) return { headers: new SipHeaders(), body: NO_BODY };
  if (parts.length === 1 && options.alwaysMultipart !== true) {
    // A part may carry any header at all; only those that describe it may become the message's.
    const headers = partHeaders(first, options).filter(({ key }) => key.startsWith('content-'));
    return { headers, body: first.body };
  }
  const wanted = options.boundary;
  const usable = wanted !== undefined && !parts.some((part) => part.body.includes(`--${wanted}`));
  const boundary = usable ? wanted : randomHex(12);
  const pieces: Buffer[] = [];
  for (const part of parts) {
    let head = `${pieces.length === 0 ? '' : '\r\n'}--${boundary}\r\n`;
    for (const { name, value } of partHeaders(part, options)) head += `${name}: ${value}\r\n`;
    if (options.partLengths === true) head += `Content-Length: ${part.body.length}\r\n`;
    pieces.push(Buffer.from(`${head}\r\n`), part.body);
  }
  pieces.push(Buffer.from(`\r\n--${boundary}--\r\n`));
  const shown = options.quoteBoundary === true || !isToken(boundary) ? quote(boundary) : boundary;
  const headers = new SipHeaders().add('Content-Type', `multipart/mixed;boundary=${shown}`);
  return { headers, body: Buffer.concat(pieces) };
}
