import { isIPv6 } from 'node:net';
import { formatHostPort } from '../runtime/address.js';
import { MalformedInput } from '../runtime/errors.js';
import { matchPieces } from '../runtime/wildcard.js';
import { NO_PARAMETERS } from './parameters.js';
import { percentDecode, percentDecodeText, percentEncode } from './percent.js';

export interface UriHeader {
  /** Percent-decoded once, as are `value` and `bytes`. */
  readonly name: string;
  readonly value: string;
  readonly bytes: Buffer;
}

export interface Uri {
  /** Lower case. */
  readonly scheme: string;
  /** As written, escapes and all. For `tel` the number; for any other scheme but SIP, all that follows the colon. */
  readonly user: string | undefined;
  readonly password: string | undefined;
  /** Lower case, and an IPv6 address without its brackets. Empty unless the scheme is `sip` or `sips`. */
  readonly host: string;
  readonly port: number | undefined;
  /** Names in lower case, values decoded. A parameter without a value has the empty string. */
  readonly parameters: ReadonlyMap<string, string>;
  readonly headers: readonly UriHeader[];
  /** The text without its headers. */
  readonly base: string;
}

const SCHEME = /^[a-z][a-z0-9+.-]*$/i;
const NOT_IN_URI = /[\s\p{Cc}<>"]/u;
const HOST_PORT = /^(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::(\d{1,10}))?$/;

function cut(text: string, separator: string): [string, string | undefined] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

function readParameters(text: string | undefined): ReadonlyMap<string, string> {
  if (text === undefined) return NO_PARAMETERS;
  const parameters = new Map<string, string>();
  for (const item of text.split(';')) {
    const [name, value = ''] = cut(item, '=');
    const key = percentDecodeText(name).toLowerCase();
    if (key !== '' && !parameters.has(key)) parameters.set(key, percentDecodeText(value));
  }
  return parameters;
}

function readHeaders(text: string | undefined): UriHeader[] {
  if (text === undefined) return [];
  return text
    .split('&')
    .filter((item) => item !== '')
    .map((item) => {
      const [name, value = ''] = cut(item, '=');
      const bytes = percentDecode(value);
      return { name: percentDecodeText(name).trim(), value: bytes.toString(), bytes };
    });
}

/**
 * RFC 3261 19.1 and RFC 3966. Headers may hold characters that should have been escaped, as real clients' do.
 * Throws `MalformedInput`.
 */
export function parseUri(input: string): Uri {
  const text = input.trim();
  const [written, rest] = cut(text, ':');
  if (rest === undefined || !SCHEME.test(written)) throw new MalformedInput('a URI has no scheme');
  const scheme = written.toLowerCase();
  const isSip = scheme === 'sip' || scheme === 'sips';
  // A user part may hold a question mark, so headers start at the first one after the @.
  const at = isSip ? rest.indexOf('@') : -1;
  const [tail, headerText] = isSip || scheme === 'tel' ? cut(rest.slice(at + 1), '?') : [rest, undefined];
  const base = text.slice(0, written.length + 1 + at + 1 + tail.length);
  if (NOT_IN_URI.test(base)) throw new MalformedInput('a URI holds white space, a quote or a bracket');
  if (tail === '') throw new MalformedInput(isSip ? 'a URI has no host' : 'a URI is empty');

  const [place, parameterText] = isSip || scheme === 'tel' ? cut(tail, ';') : [tail, undefined];
  const parameters = readParameters(parameterText);
  const headers = readHeaders(headerText);
  if (!isSip) {
    return { scheme, user: place, password: undefined, host: '', port: undefined, parameters, headers, base };
  }

  const [user, password] = at < 0 ? [] : cut(rest.slice(0, at), ':');
  if (user === '') throw new MalformedInput('a URI has an empty user part');
  const [, ipv6, name, digits] = HOST_PORT.exec(place.toLowerCase()) ?? [];
  const host = ipv6 ?? name;
  // Lower-casing turns the Kelvin sign into a k, so the text as written must be ASCII too.
  if (host === undefined || /\P{ASCII}/u.test(place) || (ipv6 !== undefined && !isIPv6(ipv6))) {
    throw new MalformedInput('a URI has an invalid host or port');
  }
  const port = digits === undefined ? undefined : Number(digits);
  if (port !== undefined && port > 65_535) throw new MalformedInput('a URI has a port above 65535');
  return { scheme, user, password, host, port, parameters, headers, base };
}

const UNSAFE_IN_HEADER = /[^\w.!~*'()/:+$-]/g;

/** `base` with headers appended and escaped, as in a Refer-To or a resource list's entry. */
export function withUriHeaders(base: string, headers: Iterable<readonly [string, string | Buffer]>): string {
  const escape = (value: string | Buffer): string => percentEncode(Buffer.from(value), UNSAFE_IN_HEADER);
  const items = Array.from(headers, ([name, value]) => `${escape(name)}=${escape(value)}`);
  return items.length === 0 ? base : `${base}?${items.join('&')}`;
}

/** RFC 3261 25.1 `user`, less the question mark, which careless parsers take for the start of the headers. */
const UNSAFE_IN_USER = /[^\w.!~*'()&=+$,;/-]/g;
const VISUAL_SEPARATORS = /[-.()]/g;
const GLOBAL_NUMBER = /^\+[-.()]*\d[\d.()-]*(?:;|$)/;

function canonicalEscapes(user: string): string {
  const bytes = percentDecode(user);
  // A server written in C would stop reading at a NUL, and so see another identity than the one judged.
  if (bytes.some((byte) => byte < 0x20 || byte === 0x7f)) {
    throw new MalformedInput('an identity holds an escaped control character');
  }
  return percentEncode(bytes, UNSAFE_IN_USER);
}

/** RFC 3966 4. A local number means nothing without its context, so that parameter alone stays. */
function canonicalNumber(number: string, parameters: ReadonlyMap<string, string>): string | undefined {
  const digits = number.replace(VISUAL_SEPARATORS, '').toLowerCase();
  if (/^\+\d+$/.test(digits)) return digits;
  if (!/^(?:[\da-f*]|%23)+$/.test(digits)) return undefined;
  const context = parameters.get('phone-context')?.toLowerCase();
  if (context === undefined) return digits;
  const plain = context.startsWith('+') ? context.replace(VISUAL_SEPARATORS, '') : canonicalHost(context);
  if (!/^\+?[\w.-]+$/.test(plain)) throw new MalformedInput('a URI has an invalid phone-context');
  return `${digits};phone-context=${plain}`;
}

function canonicalUser(written: string): string {
  const user = canonicalEscapes(written);
  // Whether or not `user=phone` is there: that parameter is dropped, so it cannot be what tells two identities apart.
  if (!GLOBAL_NUMBER.test(user)) return user;
  return cut(user, ';')[0].replace(VISUAL_SEPARATORS, '');
}

function canonicalHost(host: string): string {
  if (host.includes(':') && isIPv6(host)) {
    const short = new URL(`http://[${host}]`).hostname.slice(1, -1);
    const [, high, low] = /^::ffff:([\da-f]+):([\da-f]+)$/.exec(short) ?? [];
    if (high === undefined || low === undefined) return formatHostPort(short);
    return [high, low].flatMap((group) => [parseInt(group, 16) >> 8, parseInt(group, 16) & 0xff]).join('.');
  }
  const labels = (host.endsWith('.') ? host.slice(0, -1) : host).split('.');
  if (labels.includes('')) throw new MalformedInput('a host name has an empty label');
  if (!/^(?:\d+|0x[\da-f]*)$/.test(labels.at(-1) ?? '')) return labels.join('.');
  // Resolvers read 127.1, 0x7f.0.0.1 and 2130706433 as addresses. SIP's grammar has only four decimal numbers.
  if (labels.length !== 4 || labels.some((label) => !/^\d{1,3}$/.test(label) || Number(label) > 255)) {
    throw new MalformedInput('a URI has an invalid IPv4 address');
  }
  return labels.map(Number).join('.');
}

const ALREADY_CANONICAL = /^sip:(?:[\w.-]+|\+\d+)@(?:[a-z\d-]+\.)*[a-z][a-z\d-]*$/;

/**
 * The one form in which identities are compared. Spellings that a server might take for the same identity become
 * equal: `sips`, the host's case and trailing dot, the port, escapes, a password, parameters, headers, separators in
 * a telephone number, and the spellings of an IP address. The user part keeps its case (RFC 3261 19.1.4).
 * Throws `MalformedInput`.
 */
export function canonicalUri(text: string): string {
  if (text.length < 256 && ALREADY_CANONICAL.test(text)) return text;
  const { scheme, user, host, parameters } = parseUri(text);
  if (scheme === 'sip' || scheme === 'sips') {
    return `sip:${user === undefined ? '' : `${canonicalUser(user)}@`}${canonicalHost(host)}`;
  }
  const rest = user ?? '';
  if (scheme !== 'tel') {
    // Escaped here as it would be in a header, so that what is sent is what was judged.
    const ascii = percentEncode(Buffer.from(rest), /[^!-~]/g);
    return `${scheme}:${scheme === 'urn' && /^uuid:/i.test(ascii) ? ascii.toLowerCase() : ascii}`;
  }
  const number = canonicalNumber(canonicalEscapes(rest), parameters);
  if (number === undefined) throw new MalformedInput('a tel URI has an invalid number');
  return `tel:${number}`;
}

/** The literal pieces between a pattern's wildcards, spelt as `canonicalUri` would spell them. */
function patternPieces(pattern: string): string[] {
  const [written, rest] = cut(pattern.trim(), ':');
  if (rest === undefined || !SCHEME.test(written)) throw new MalformedInput('a URI pattern has no scheme');
  if (NOT_IN_URI.test(rest))
    throw new MalformedInput('a URI pattern holds white space, a quote or a bracket');
  const scheme = written.toLowerCase().replace(/^sips$/, 'sip');
  const userPieces = (user: string): string[] =>
    (/^(?:\+|%2b)[\d.()*-]*$/i.test(user) ? user.replace(VISUAL_SEPARATORS, '') : user)
      .split('*')
      .map(canonicalEscapes);
  const hostPieces = (tail: string): string[] => {
    const host = cut(cut(tail, '?')[0], ';')[0]
      .toLowerCase()
      .replace(/:(?:\d+|\*)$/, '');
    if (host.includes('*')) return host.replace(/\.$/, '').split('*');
    return [canonicalUri(`sip:${host}`).slice('sip:'.length)];
  };
  const join = (left: string[], glue: string, right: string[]): string[] => [
    ...left.slice(0, -1),
    `${left.at(-1) ?? ''}${glue}${right[0] ?? ''}`,
    ...right.slice(1),
  ];

  if (scheme === 'tel') {
    const [number, context] = cut(rest.toLowerCase(), ';');
    const kept =
      context?.startsWith('phone-context=') === true && !number.startsWith('+') ? `;${context}` : '';
    return `tel:${number.replace(VISUAL_SEPARATORS, '')}${kept}`.split('*');
  }
  if (scheme !== 'sip') return `${scheme}:${rest}`.split('*');
  const [userInfo, host] = cut(rest, '@');
  if (host !== undefined) {
    const user = cut(userInfo, ':')[0];
    const pieces = user.includes('*') ? userPieces(user) : [canonicalUser(user)];
    return join(['sip'], ':', join(pieces, '@', hostPieces(host)));
  }
  // With no @, whatever follows the last wildcard can only be the end of the host.
  const last = rest.lastIndexOf('*');
  return join(['sip'], ':', [...userPieces(rest.slice(0, last)), ...hostPieces(rest.slice(last)).slice(1)]);
}

/**
 * A linear-time matcher over canonical URIs. `*` stands for any text, and `%2A` for an asterisk in a user part.
 * Throws `MalformedInput`.
 */
export function uriPattern(pattern: string): (canonical: string) => boolean {
  if (pattern.trim() === '*') return () => true;
  return matchPieces(pattern.includes('*') ? patternPieces(pattern) : [canonicalUri(pattern)]);
}
