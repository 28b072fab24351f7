/**
 * Overwrites secrets, which include users' positions and short messages, in what leaves the gateway for people to read. Every secret is replaced by as many bytes as it
 * had, so each Content-Length and RTCP length stays true. This searches text and does not parse it, because a message
 * too broken to parse still holds its secrets.
 */

const MARK = Buffer.from('REDACTED');
const FILLER = 0x78;
/** A token inside base64, inside a percent-encoded REFER body, inside XML needs three. */
const DEEPEST_LAYER = 4;
const MOST_BOUNDARIES = 16;

/** The group of each ends its match, and is the secret. */
const SECRETS: readonly RegExp[] = [
  /(?:sips?:|(?:https?|wss?):\/\/)[^\s:@<>"]*:([^\s:@<>"/?;]+)(?=@)/gi,
  /[?&;](?:(?:proxy-)?authorization|access_token)=([^\s&>"]+)/gi,
  /a=key-mgmt:[ \t]*[\w-]+[ \t]+([^\s%"<&]+)/gi,
  /inline:([\w+/=-]+)/gi,
  /a=ice-pwd:[ \t]*([^\s%"<&]+)/gi,
  /\nk=(?:clear|base64):([^\r\n]+)/g,
  // The cipher and integrity keys of IMS AKA (TS 24.229 7.2A.1).
  /[\s,][ci]k="([^"\s]+)(?=")/gi,
  // A position as a URI (RFC 5870).
  /\bgeo:(-?[\d.]+,[\d.,-]+)/gi,
  // A JWT, wherever it stands.
  /(?<![\w-])(eyJ[\w-]+\.[\w-]+\.[\w.-]*)/g,
];
const CREDENTIALS =
  /(?:^|\n)[ \t]*(?:(?:proxy-)?authorization|(?:proxy-)?authentication-info)[ \t]*:(.*(?:\r?\n[ \t].*)*)/gi;
const SCHEME = /^\s*(?:digest|bearer|basic)\s+/i;
const PARAMETER = /\s*[a-z][\w-]*\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,"=]+))\s*(?:,|$)/iy;
const SECRET_ELEMENT =
  /<(?:[^\s<>:/]+:)?((?:[a-z]+-)?access-token|MKFC-GKTPs|CurrentLocation|geopriv)(?=[\s>/])/gi;
const TAG = /<[^<>"']*(?:(?:"[^<"]*"|'[^<']*')[^<>"']*)*>/y;
const OPAQUE_PART =
  /(?:^|\n)(?:(?:content-type|c)[ \t]*:\s*(?:\S.{0,80})?\/ ?(?:mikey|vnd\.3gpp\.mcdata-(?:payload|signalling))|(?:content-(?:transfer-)?encoding|e)[ \t]*:\s*(?:\S.{0,80})?(?:base64|quoted-printable|gzip|deflate|compress))/gi;
const ESCAPE = /%([0-9a-f]{2})|&(lt|gt|quot|apos|amp);|&#(x[0-9a-f]{1,4}|\d{1,5});|\0/gi;
const ENTITIES: Readonly<Record<string, number>> = { lt: 0x3c, gt: 0x3e, quot: 0x22, apos: 0x27, amp: 0x26 };

function blank(bytes: Buffer, start: number, end: number): void {
  if (end <= start) return;
  bytes.fill(FILLER, start, end);
  if (end - start >= MARK.length) MARK.copy(bytes, start);
}

function blankTrimmed(bytes: Buffer, text: string, start: number, end: number): void {
  const content = text.slice(start, end);
  blank(bytes, end - content.trimStart().length, start + content.trimEnd().length);
}

/** Keeps the scheme and the names of the parameters, so that the header still parses. */
function blankCredentials(bytes: Buffer, value: string, offset: number): void {
  let at = SCHEME.exec(value)?.[0].length ?? 0;
  for (;;) {
    PARAMETER.lastIndex = at;
    const match = PARAMETER.exec(value);
    if (!match) break;
    const secret = match[1] ?? match[2] ?? '';
    const equals = match[0].indexOf('=') + 1;
    const start =
      match[1] === undefined ? match[0].indexOf(secret, equals) : match[0].indexOf('"', equals) + 1;
    blank(bytes, offset + at + start, offset + at + start + secret.length);
    at += match[0].length;
  }
  blankTrimmed(bytes.subarray(offset), value, at, value.length);
}

/** Blanks the text of the element that opens at `start`, at any depth, and keeps its tags. Gives where it ends. */
function blankElement(bytes: Buffer, text: string, start: number, name: string): number {
  let at = start;
  while (at < text.length) {
    const [opener, closer] = text.startsWith('<!--', at) ? ['<!--', '-->'] : ['<![CDATA[', ']]>'];
    if (text.startsWith(opener, at)) {
      const found = text.indexOf(closer, at + opener.length);
      const end = found < 0 ? text.length : found;
      blank(bytes, at + opener.length, end);
      at = end + closer.length;
      continue;
    }
    TAG.lastIndex = at;
    const tag = TAG.exec(text)?.[0];
    if (tag === undefined) {
      const next = text.indexOf('<', at + 1);
      const end = next < 0 ? text.length : next;
      blankTrimmed(bytes, text, at, end);
      at = end;
      continue;
    }
    const ends = at === start ? tag.endsWith('/>') : tag.startsWith('</') && tag.includes(name);
    at += tag.length;
    if (ends) break;
  }
  return at;
}

/** Redacts what the base64 text holds, and writes it back around the same line breaks. */
function redactBase64(part: Buffer, depth: number): void {
  const text = part.toString('latin1');
  const decoded = Buffer.from(text, 'base64');
  const before = Buffer.from(decoded);
  redactLayer(decoded, depth + 1);
  if (decoded.equals(before)) return;
  const encoded = decoded.toString('base64').replaceAll('=', '');
  let next = 0;
  part.write(
    text.replace(/[\w+/-]/g, () => encoded[next++] ?? 'A'),
    'latin1',
  );
}

/** MIKEY parts, MCData's binary parts, and parts in an encoding that hides what they hold. */
function redactParts(bytes: Buffer, text: string, depth: number): void {
  const blankLine = /\n\r?\n/g;
  let delimiter: RegExp | undefined;
  let done = 0;
  for (const match of text.matchAll(OPAQUE_PART)) {
    if (match.index < done) continue;
    blankLine.lastIndex = match.index;
    if (!blankLine.test(text)) return;
    const start = blankLine.lastIndex;
    const headers = text.slice(match.index, start);
    const base64 = /\ncontent-transfer-encoding[ \t]*:\s*(?:\S.{0,80})?base64/i.test(`\n${headers}`);
    const end = base64 ? /\r?\n--/g : (delimiter ??= delimiterPattern(text));
    end.lastIndex = start;
    done = end.exec(text)?.index ?? text.length;
    const readable = base64 && !/mikey|mcdata|gzip|deflate|compress/i.test(headers);
    const part = bytes.subarray(start, done);
    if (readable && depth < DEEPEST_LAYER) redactBase64(part, depth);
    else blank(part, 0, part.length);
  }
}

function delimiterPattern(text: string): RegExp {
  const names = [...text.matchAll(/boundary[ \t]*=[ \t]*(?:"([^"\r\n]{1,70})"|([^\s;"&]{1,70}))/gi)]
    .slice(0, MOST_BOUNDARIES)
    .map((match) => (match[1] ?? match[2] ?? '').replace(/\W/g, '\\$&'));
  return new RegExp(names.length === 0 ? '(?!)' : `\\r?\\n--(?:${names.join('|')})`, 'g');
}

/** Undoes one layer of percent-encoding, XML references or UTF-16, redacts that, and writes each change back. */
function redactEscaped(bytes: Buffer, depth: number): void {
  const text = bytes.toString('latin1');
  if (text.search(ESCAPE) < 0) return;
  const plain = Buffer.allocUnsafe(bytes.length);
  const starts: number[] = [];
  const widths: number[] = [];
  let from = 0;
  const take = (byte: number, width: number): void => {
    plain[starts.length] = byte;
    starts.push(from);
    widths.push(width);
    from += width;
  };
  for (const { 0: whole, 1: hex, 2: entity, 3: code, index } of text.matchAll(ESCAPE)) {
    while (from < index) take(text.charCodeAt(from), 1);
    if (hex !== undefined) take(parseInt(hex, 16), 3);
    else if (entity !== undefined) take(ENTITIES[entity.toLowerCase()] ?? FILLER, whole.length);
    else if (code !== undefined) take(Math.min(0xff, Number(`0${code}`)), whole.length);
    else from++;
  }
  while (from < text.length) take(text.charCodeAt(from), 1);

  const redacted = Buffer.from(plain.subarray(0, starts.length));
  redactLayer(redacted, depth + 1);
  if (redacted.equals(plain.subarray(0, starts.length))) return;
  redacted.forEach((byte, index) => {
    if (byte === plain[index]) return;
    const [start = 0, width = 1] = [starts[index], widths[index]];
    if (width === 3) bytes.write(`%${byte.toString(16).padStart(2, '0')}`, start, 'latin1');
    else bytes.fill(byte, start, start + width);
  });
}

function redactLayer(bytes: Buffer, depth: number): void {
  const text = bytes.toString('latin1');
  for (const pattern of SECRETS) {
    for (const { 0: whole, 1: secret = '', index } of text.matchAll(pattern)) {
      blank(bytes, index + whole.length - secret.length, index + whole.length);
    }
  }
  for (const { 0: whole, 1: value = '', index } of text.matchAll(CREDENTIALS)) {
    blankCredentials(bytes, value, index + whole.length - value.length);
  }
  let done = 0;
  for (const { 1: name = '', index } of text.matchAll(SECRET_ELEMENT)) {
    if (index >= done) done = blankElement(bytes, text, index, name);
  }
  redactParts(bytes, text, depth);
  if (depth < DEEPEST_LAYER) redactEscaped(bytes, depth);
}

/** A copy of a SIP message, of the same length, without its tokens, passwords and keys. */
export function redactSip(bytes: Buffer): Buffer {
  const copy = Buffer.from(bytes);
  redactLayer(copy, 0);
  return copy;
}

/** Most short texts hold nothing that any pattern could match. */
const SUSPECT = /[%&<=\n\0]|eyJ|inline:|geo:|auth|:[^\s:@]*:[^\s:@]*@/i;

/** For a sentence or a value that may quote a message. */
export function redactText(text: string): string {
  return SUSPECT.test(text) ? redactSip(Buffer.from(text)).toString() : text;
}

const MCPC = 0x4d435043;
const MCPT = 0x4d435054;
const PCK_I_MESSAGE = 192;
const LOCATION = 19;
const LIST_OF_LOCATIONS = 20;

/** The octets of a location's value, by its type (TS 24.380 8.2.3.21). */
const LOCATION_LENGTHS = [0, 7, 5, 3, 2, 1, 6, 2];

/** Zeroes each value in a run of locations, and keeps their types so that the field still parses. */
function zeroLocations(run: Buffer): void {
  for (let at = 0; at < run.length;) {
    const end = Math.min(run.length, at + 1 + (LOCATION_LENGTHS[run.readUInt8(at)] ?? Infinity));
    run.fill(0, at + 1, end);
    at = end;
  }
}

/** A copy of a clear floor control datagram without positions, or the key in Connect's PCK I_MESSAGE field (TS 24.380 8.3.3). */
export function redactFloor(bytes: Buffer): Buffer {
  const copy = Buffer.from(bytes);
  for (let packet = 0; packet + 12 <= copy.length;) {
    const end = packet + (copy.readUInt16BE(packet + 2) + 1) * 4;
    const name = copy.readUInt32BE(packet + 8);
    const hasFields = name === MCPC || name === MCPT;
    for (let field = packet + 12; hasFields && field < end && field + 3 <= copy.length;) {
      const id = copy.readUInt8(field);
      const value = field + (id >= 192 ? 3 : 2);
      const valueEnd = value + (id >= 192 ? copy.readUInt16BE(field + 1) : copy.readUInt8(field + 1));
      if (name === MCPC && id === PCK_I_MESSAGE) blank(copy, value, Math.min(valueEnd, copy.length));
      if (name === MCPT && id === LOCATION) zeroLocations(copy.subarray(value, valueEnd));
      if (name === MCPT && id === LIST_OF_LOCATIONS) zeroLocations(copy.subarray(value + 1, valueEnd));
      field += Math.ceil((valueEnd - field) / 4) * 4;
    }
    packet = end;
  }
  return copy;
}
