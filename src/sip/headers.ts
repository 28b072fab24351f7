/** RFC 3261 7.3.3 and the IANA registry. */
const COMPACT_FORMS: ReadonlyMap<string, string> = new Map([
  ['a', 'accept-contact'],
  ['b', 'referred-by'],
  ['c', 'content-type'],
  ['d', 'request-disposition'],
  ['e', 'content-encoding'],
  ['f', 'from'],
  ['i', 'call-id'],
  ['j', 'reject-contact'],
  ['k', 'supported'],
  ['l', 'content-length'],
  ['m', 'contact'],
  ['o', 'event'],
  ['r', 'refer-to'],
  ['s', 'subject'],
  ['t', 'to'],
  ['u', 'allow-events'],
  ['v', 'via'],
  ['x', 'session-expires'],
  ['y', 'identity'],
]);

/** The name by which a header is looked up: lower case, in its long form. */
export function headerKey(name: string): string {
  const lower = name.toLowerCase();
  return lower.length === 1 ? (COMPACT_FORMS.get(lower) ?? lower) : lower;
}

export interface SipHeader {
  /** As it was, or will be, spelt on the wire. */
  readonly name: string;
  readonly key: string;
  /** Unfolded and trimmed. */
  readonly value: string;
}

/** Splits at each `separator` that is outside quotes and angle brackets. Items are trimmed; empty ones are dropped. */
export function splitUnquoted(text: string, separator: ',' | ';'): string[] {
  const items: string[] = [];
  let start = 0;
  let closer = '';
  for (let at = 0; at <= text.length; at++) {
    const char = text[at];
    if (at === text.length || (closer === '' && char === separator)) {
      const item = text.slice(start, at).trim();
      if (item !== '') items.push(item);
      start = at + 1;
    } else if (closer === '"' && char === '\\' && at + 1 < text.length) at++;
    else if (char === closer) closer = '';
    else if (closer === '' && char === '"') closer = '"';
    else if (closer === '' && char === '<') closer = '>';
  }
  return items;
}

const LINE_BREAKS = /[\r\n]+/g;

/** Header lines in wire order. Lookups ignore case and compact forms. */
export class SipHeaders implements Iterable<SipHeader> {
  #lines: SipHeader[] = [];

  /** A list gives one line for each item; `undefined` gives none. */
  static of(record: Readonly<Record<string, string | readonly string[] | undefined>>): SipHeaders {
    const headers = new SipHeaders();
    for (const name in record) {
      const value = record[name];
      if (typeof value === 'string') headers.add(name, value);
      else if (value !== undefined) for (const item of value) headers.add(name, item);
    }
    return headers;
  }

  get size(): number {
    return this.#lines.length;
  }

  /** The first line's value. */
  get(name: string): string | undefined {
    const key = headerKey(name);
    for (const line of this.#lines) if (line.key === key) return line.value;
    return undefined;
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  /** Every line's value. */
  all(name: string): string[] {
    const key = headerKey(name);
    const values: string[] = [];
    for (const line of this.#lines) if (line.key === key) values.push(line.value);
    return values;
  }

  /** Every comma-separated item of every line (RFC 3261 7.3.1). */
  list(name: string): string[] {
    return this.all(name).flatMap((value) => splitUnquoted(value, ','));
  }

  /** Whether a list of tokens, such as Supported or Allow, holds `token` in any case. */
  includes(name: string, token: string): boolean {
    const wanted = token.toLowerCase();
    return this.list(name).some((item) => item.toLowerCase() === wanted);
  }

  /** Line breaks in `value` become a space, so that no text can start a header of its own. */
  add(name: string, value: string): this {
    this.#lines.push({ name, key: headerKey(name), value: value.replace(LINE_BREAKS, ' ') });
    return this;
  }

  /** Appends every line of `other`. */
  addAll(other: Iterable<SipHeader>): this {
    for (const line of other) this.#lines.push(line);
    return this;
  }

  set(name: string, value: string): this {
    return this.delete(name).add(name, value);
  }

  delete(name: string): this {
    const key = headerKey(name);
    this.#lines = this.#lines.filter((line) => line.key !== key);
    return this;
  }

  clone(): SipHeaders {
    return new SipHeaders().addAll(this.#lines);
  }

  [Symbol.iterator](): Iterator<SipHeader> {
    return this.#lines[Symbol.iterator]();
  }
}
