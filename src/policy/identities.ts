/** URIs as a policy writes them, read into the canonical form in which questions come. */
import { parsed } from '../config/values.js';
import { MalformedInput } from '../runtime/errors.js';
import { canonicalUri, uriPattern } from '../sip/uri.js';

const SCHEME = /^(sips?|tel):/i;
/** A comma, a second @ or an invisible character is a slip, and would leave a deny that matches nobody. */
const SLIP = /,sips?:|,tel:|@.*[@,]|\p{Cf}/iu;
const LONGEST_URI = 1024;

function unlessMalformed(text: string, read: () => string): string | undefined {
  if (text.length > LONGEST_URI || !SCHEME.test(text) || SLIP.test(text)) return undefined;
  try {
    return read();
  } catch (error) {
    if (error instanceof MalformedInput) return undefined;
    throw error;
  }
}

export function readIdentity(text: string): string | undefined {
  return text.includes('*') ? undefined : unlessMalformed(text, () => canonicalUri(text));
}

export const isPattern = (text: string): boolean => text.includes('*');

function readPattern(text: string): string | undefined {
  if (text === '*') return text;
  return unlessMalformed(text, () => {
    uriPattern(text);
    return isPattern(text) ? text : canonicalUri(text);
  });
}

export const identity = parsed('a URI such as sip:name@domain', readIdentity);
export const identityPattern = parsed('a URI, or a pattern such as sip:*@domain', readPattern);

/** A canonical URI in lower case. Its escapes stay as canonical URIs spell them. */
export function foldCase(uri: string): string {
  const lower = uri.toLowerCase();
  return lower.includes('%') ? lower.replace(/%[\da-f]{2}/g, (escape) => escape.toUpperCase()) : lower;
}

/** A canonical URI as a server reads it that takes `;` in a user part for the start of parameters. */
export function withoutUserParameters(uri: string): string {
  const semicolon = uri.indexOf(';');
  const at = semicolon < 0 ? -1 : uri.indexOf('@', semicolon);
  return at < 0 ? uri : uri.slice(0, semicolon) + uri.slice(at);
}

/** The same for all canonical URIs that a careless server might take for one identity. */
export const foldIdentity = (uri: string): string => foldCase(withoutUserParameters(uri));

/** A pattern keeps its `;`: without it, `sip:*;x@domain` would stand for everyone. */
export const foldPattern = (pattern: string): string =>
  isPattern(pattern) ? foldCase(pattern) : foldIdentity(pattern);

/** Takes what `identityPattern` gave. */
export function anyOf(patterns: readonly string[]): (canonical: string) => boolean {
  const exact = new Set(patterns.filter((pattern) => !isPattern(pattern)));
  const matchers = patterns.filter(isPattern).map(uriPattern);
  if (exact.size === 0 && matchers.length === 1 && matchers[0]) return matchers[0];
  return (uri) => exact.has(uri) || matchers.some((matches) => matches(uri));
}
