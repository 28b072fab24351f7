/** The values of From, To, Contact, Route, Refer-To, P-Asserted-Identity and their kind (RFC 3261 20.10). */
import { MalformedInput } from '../runtime/errors.js';
import {
  formatParameters,
  parseParameters,
  quote,
  unquote,
  type Parameters,
  type ParameterValues,
} from './parameters.js';
import { percentEncode } from './percent.js';

export interface NameAddr {
  readonly displayName: string | undefined;
  /** As written. Give it to `parseUri` or `canonicalUri`. */
  readonly uri: string;
  /** The header's parameters, such as `tag`. Without angle brackets, every parameter is the header's. */
  readonly parameters: Parameters;
}

const HAS_SCHEME = /^[a-z][a-z0-9+.-]*:./i;

/** Where the quoted string that starts `text` ends. */
function endOfQuoted(text: string): number {
  for (let at = 1; at < text.length; at++) {
    if (text[at] === '\\') at++;
    else if (text[at] === '"') return at + 1;
  }
  throw new MalformedInput('a display name has no closing quote');
}

/** Reads one address: split a list first, with `SipHeaders.list`. Throws `MalformedInput`. */
export function parseNameAddr(input: string): NameAddr {
  const text = input.trim();
  const nameEnd = text.startsWith('"') ? endOfQuoted(text) : 0;
  const open = text.indexOf('<', nameEnd);
  // The bracket in `sip:a@b;+sip.instance="<urn:…>"` belongs to a parameter.
  if (
    open < 0 ||
    (nameEnd === 0 && open > 0 && /^[a-z][a-z0-9+.-]*:[^<;]*;[^<]*"$/i.test(text.slice(0, open)))
  ) {
    const { value, parameters } = parseParameters(text);
    if (!HAS_SCHEME.test(value)) throw new MalformedInput('an address holds no URI');
    return { displayName: undefined, uri: value, parameters };
  }
  const close = text.indexOf('>', open);
  if (close < 0) throw new MalformedInput('an address has no closing angle bracket');
  const uri = text.slice(open + 1, close).trim();
  if (!HAS_SCHEME.test(uri)) throw new MalformedInput('an address holds no URI');
  const { value: stray, parameters } = parseParameters(text.slice(close + 1));
  if (stray !== '') throw new MalformedInput('an address has text after its closing angle bracket');
  const name = text.slice(0, open).trimEnd();
  return { displayName: name === '' ? undefined : unquote(name), uri, parameters };
}

/** Always with angle brackets. Characters that would end the URI early are escaped. */
export function formatNameAddr(address: {
  readonly uri: string;
  readonly displayName?: string | undefined;
  readonly parameters?: ParameterValues;
}): string {
  const { displayName, parameters } = address;
  const uri = /[^!#-;=?-~]/.test(address.uri)
    ? percentEncode(Buffer.from(address.uri), /[^!#-;=?-~]/g)
    : address.uri;
  const text = displayName === undefined ? `<${uri}>` : `${quote(displayName)} <${uri}>`;
  return parameters === undefined ? text : formatParameters(text, parameters);
}
