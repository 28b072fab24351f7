/** Headers of the form `value;name=value;flag` (RFC 3261 7.3.1). */
import { splitUnquoted } from './headers.js';

/** Names in lower case, values unquoted. A flag has the empty string. Of two with one name, the first counts. */
export type Parameters = ReadonlyMap<string, string>;

/** `true` or the empty string gives a flag; `false` and `undefined` give nothing. */
export type ParameterValues = Readonly<Record<string, string | number | boolean | undefined>> | Parameters;

export const NO_PARAMETERS: Parameters = new Map();

const TOKEN = /^[\w.!%*+`'~-]+$/;

export function isToken(text: string): boolean {
  return TOKEN.test(text);
}

/** A quoted string. Control characters become a space. */
export function quote(text: string): string {
  return `"${text.replace(/\p{Cc}+/gu, ' ').replace(/["\\]/g, '\\$&')}"`;
}

/** Text that is not in quotes is returned as it is. */
export function unquote(text: string): string {
  if (text.length < 2 || !text.startsWith('"') || !text.endsWith('"')) return text;
  const inner = text.slice(1, -1);
  return inner.includes('\\') ? inner.replace(/\\(.)/gs, '$1') : inner;
}

/** Never throws. `value` is trimmed and keeps its case; it is empty if `text` starts with a semicolon. */
export function parseParameters(text: string): { readonly value: string; readonly parameters: Parameters } {
  if (!text.includes(';')) return { value: text.trim(), parameters: NO_PARAMETERS };
  const parameters = new Map<string, string>();
  const items = splitUnquoted(text, ';');
  const value = text.trimStart().startsWith(';') ? '' : (items.shift() ?? '');
  for (const item of items) {
    const equals = item.indexOf('=');
    const name = (equals < 0 ? item : item.slice(0, equals).trimEnd()).toLowerCase();
    if (!parameters.has(name))
      parameters.set(name, equals < 0 ? '' : unquote(item.slice(equals + 1).trimStart()));
  }
  return { value, parameters };
}

/** Values that are not tokens are quoted. */
export function formatParameters(value: string, parameters: ParameterValues): string {
  let text = value;
  const entries = parameters instanceof Map ? (parameters as Parameters) : Object.entries(parameters);
  for (const [name, item] of entries as Iterable<[string, string | number | boolean | undefined]>) {
    if (item === undefined || item === false) continue;
    if (item === true || item === '') text += `;${name}`;
    else text += `;${name}=${typeof item === 'number' || isToken(item) ? item : quote(item)}`;
  }
  return text;
}
