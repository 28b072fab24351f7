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

/** The names in nearly every message. They share one string each, so that comparing two keys compares two pointers. */
const USUAL_NAMES = [
  ...['Via', 'From', 'To', 'Call-ID', 'CSeq', 'Max-Forwards', 'Contact', 'Route', 'Record-Route'],
  ...['Content-Type', 'Content-Length', 'Content-ID', 'Content-Disposition'],
  ...['Supported', 'Require', 'Allow', 'Session-Expires', 'Min-SE', 'User-Agent', 'Warning', 'Recv-Info'],
  ...['Accept-Contact', 'Answer-Mode', 'Priv-Answer-Mode', 'P-Answer-State', 'Resource-Priority', 'Privacy'],
  ...['P-Asserted-Identity', 'P-Preferred-Identity', 'P-Asserted-Service', 'P-Preferred-Service'],
  ...['Refer-To', 'Refer-Sub', 'Target-Dialog', 'Event', 'Expires'],
];

/** A property's name is the very string that a literal in the code is. */
const shared = (text: string): string => Object.keys({ [text]: true })[0] ?? text;

const USUAL_KEYS: ReadonlyMap<string, string> = new Map([
  ...COMPACT_FORMS,
  ...USUAL_NAMES.flatMap((name) => {
    const key = shared(name.toLowerCase());
    return [[name, key] as const, [key, key] as const];
  }),
]);

/** The name by which a header is looked up: lower case, in its long form. */
export function headerKey(name: string): string {
  const usual = USUAL_KEYS.get(name);
  if (usual !== undefined) return usual;
  const lower = name.toLowerCase();
  return USUAL_KEYS.get(lower) ?? lower;
}

export interface SipHeader {
  /** As it was, or will be, spelt on the wire. */
  readonly name: string;
  readonly key: string;
  /** Unfolded and trimmed. */
  readonly value: string;
}

const [QUOTE, BACKSLASH, OPEN_ANGLE, CLOSE_ANGLE, NONE] = [0x22, 0x5c, 0x3c, 0x3e, -1];

function pushTrimmed(items: string[], item: string): void {
  const trimmed = item.trim();
  if (trimmed !== '') items.push(trimmed);
}

/** Splits at each `separator` that is outside quotes and angle brackets. Items are trimmed; empty ones are dropped. */
export function splitUnquoted(text: string, separator: ',' | ';'): string[] {
  if (!text.includes(separator)) {
    const item = text.trim();
    return item === '' ? [] : [item];
  }
  const wanted = separator.charCodeAt(0);
  const items: string[] = [];
  let start = 0;
  let closer = NONE;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (closer !== NONE) {
      if (code === closer) closer = NONE;
      else if (closer === QUOTE && code === BACKSLASH) at++;
    } else if (code === wanted) {
      pushTrimmed(items, text.slice(start, at));
      start = at + 1;
    } else if (code === QUOTE) closer = QUOTE;
    else if (code === OPEN_ANGLE) closer = CLOSE_ANGLE;
  }
  pushTrimmed(items, text.slice(start));
  return items;
}

const LINE_BREAKS = /[\r\n]+/g;

/** Header lines in wire order. Lookups ignore case and compact forms. */
export class SipHeaders implements Iterable<SipHeader> {
  #lines: SipHeader[];

  /** Takes the array over. No value in it may hold a line break. */
  constructor(lines: SipHeader[] = []) {
    this.#lines = lines;
  }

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
    // An empty array makes room for 17 items at its first push, and most headers have one line.
    let values: string[] | undefined;
    for (const line of this.#lines) {
      if (line.key !== key) continue;
      if (values) values.push(line.value);
      else values = [line.value];
    }
    return values ?? [];
  }

  /** Every comma-separated item of every line (RFC 3261 7.3.1). */
  list(name: string): string[] {
    const values = this.all(name);
    if (values.length > 1) return values.flatMap((value) => splitUnquoted(value, ','));
    return values[0] === undefined ? values : splitUnquoted(values[0], ',');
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
    for (const line of other instanceof SipHeaders ? other.#lines : other) this.#lines.push(line);
    return this;
  }

  set(name: string, value: string): this {
    return this.delete(name).add(name, value);
  }

  delete(name: string): this {
    const key = headerKey(name);
    if (this.has(key)) this.#lines = this.#lines.filter((line) => line.key !== key);
    return this;
  }

  /** A copy with only the lines that `keep` accepts. */
  filter(keep: (line: SipHeader) => boolean): SipHeaders {
    return new SipHeaders(this.#lines.filter(keep));
  }

  clone(): SipHeaders {
    return new SipHeaders(this.#lines.slice());
  }

  [Symbol.iterator](): Iterator<SipHeader> {
    return this.#lines[Symbol.iterator]();
  }
}
