/** Says what each part of a body is, by its media type and by its content. */
import type { LimitsConfig } from '../config/sections/limits.js';
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { SipHeaders } from '../sip/headers.js';
import { readParts, type BodyPart } from '../sip/multipart.js';
import { parseParameters, quote } from '../sip/parameters.js';
import { MEDIA_TYPES, type BodyKind } from './media-types.js';
import { descendants, type XmlElement } from './xml/element.js';
import { parseXml } from './xml/parse.js';

export interface ClassifiedPart {
  readonly part: BodyPart;
  readonly kind?: BodyKind;
  /** Present if the part is XML. */
  readonly document?: XmlElement;
  /** Present if the part is a location that cannot be read. It must then not cross. */
  readonly fault?: Error;
}

const KINDS_BY_ROOT: ReadonlyMap<string, BodyKind> = new Map([
  ['mcpttinfo', 'info'],
  ['resource-lists', 'list'],
  ['presence', 'pidf'],
  ['filter-set', 'filter'],
  ['poc-settings', 'settings'],
  ['location-info', 'location'],
  ['conference-info', 'conference'],
  ['signatures', 'signatures'],
]);
const XML_KINDS = [...KINDS_BY_ROOT.values()];
/** TS 24.379 itself leaves `+xml` off in places. Matching the stem also catches what a careless receiver would. */
const STEMS = [...XML_KINDS, 'sdp' as const].map(
  (kind) => [MEDIA_TYPES[kind].replace('+xml', ''), kind] as const,
);
/** These say nothing of what a part holds. */
const VAGUE_TYPES = new Set(['', 'text/plain', 'text/xml', 'application/xml', 'application/octet-stream']);
/** What may not cross in a part that cannot be read. */
const NEVER_UNREAD = /<!DOCTYPE|EncryptedData|mc1-encryption|mcpttinfo|resource-lists|location-info|geopriv/i;

const head = (body: Buffer): string => body.toString('latin1', 0, 256).trimStart();

/** Good enough to look for an ASCII word in, whether the part is in UTF-8 or UTF-16. */
export const asciiOf = ({ body }: BodyPart): string => body.toString('latin1').replaceAll('\0', '');

function declaredKind({ type }: BodyPart): BodyKind | undefined {
  return STEMS.find(([stem]) => type.startsWith(stem))?.[1];
}

function startsAsXml(body: Buffer): boolean {
  return /^(\xef\xbb\xbf\s*|\xff\xfe|\xfe\xff\0|\0)?</.test(head(body));
}

function documentOf(part: BodyPart, limits: LimitsConfig): XmlElement {
  const charset = parseParameters(part.headers.get('content-type') ?? '').parameters.get('charset');
  return parseXml(part.body, limits['xml-depth'], charset);
}

function documentIfAny(part: BodyPart, limits: LimitsConfig): XmlElement | undefined {
  if (!part.type.endsWith('xml') && !startsAsXml(part.body)) return undefined;
  try {
    return documentOf(part, limits);
  } catch (error) {
    if (error instanceof MalformedInput && !NEVER_UNREAD.test(asciiOf(part))) return undefined;
    throw error;
  }
}

/** An emergency call may give its position as a presence document (RFC 4119, RFC 6442). */
export function isLocationObject(document: XmlElement): boolean {
  if (document.name !== 'presence') return false;
  const names = descendants(document).map(({ name }) => name.toLowerCase());
  return names.includes('geopriv') && !names.includes('affiliation');
}

/** Gives back `error` if it says that `part`, which was meant as a location, cannot be read. Throws any other. */
export function locationFault(part: BodyPart, error: unknown): Error {
  if (!(error instanceof MalformedInput || error instanceof LimitExceeded)) throw error;
  const declared = declaredKind(part);
  const text = asciiOf(part);
  const looksLikeOne =
    /location-info|geopriv/i.test(text) && !/mcpttinfo|resource-lists|affiliation/i.test(text);
  if (declared === 'location' || ((declared ?? 'pidf') === 'pidf' && looksLikeOne)) return error;
  throw error;
}

function classify(part: BodyPart, limits: LimitsConfig): ClassifiedPart {
  const declared = declaredKind(part);
  if (declared === 'sdp' || (VAGUE_TYPES.has(part.type) && /^v=0\r?\n/.test(head(part.body)))) {
    return { part, kind: 'sdp' };
  }
  const document = declared === undefined ? documentIfAny(part, limits) : documentOf(part, limits);
  if (document === undefined) return { part };
  const byRoot = KINDS_BY_ROOT.get(document.name.toLowerCase());
  if (declared !== undefined && byRoot !== undefined && byRoot !== declared) {
    throw new MalformedInput(`a part of type ${MEDIA_TYPES[declared]} holds ${MEDIA_TYPES[byRoot]}`);
  }
  // Other applications have roots with the shorter of these names.
  const isSniffed =
    VAGUE_TYPES.has(part.type) || byRoot === 'info' || byRoot === 'list' || byRoot === 'location';
  const kind = declared ?? (isSniffed ? byRoot : undefined);
  return { part, document, kind: kind === 'pidf' && isLocationObject(document) ? undefined : kind };
}

/** A REFER's embedded body may come with no Content-Type, with no boundary in it, or with its headers inside. */
function withTypeFound(headers: SipHeaders, body: Buffer): [SipHeaders, Buffer] {
  const type = headers.get('content-type');
  if (type !== undefined && (!/^multipart\//i.test(type) || /boundary/i.test(type))) return [headers, body];
  const start = head(body);
  const boundary = /^--([ -~]{1,200})\r?\n/.exec(start)?.[1]?.trimEnd();
  if (boundary !== undefined) {
    return [headers.clone().set('Content-Type', `multipart/mixed;boundary=${quote(boundary)}`), body];
  }
  if (type !== undefined || !/^content-[\w-]+ ?:/i.test(start)) return [headers, body];
  const wrapped = Buffer.concat([Buffer.from('--entity\r\n'), body, Buffer.from('\r\n--entity--')]);
  return [SipHeaders.of({ 'Content-Type': 'multipart/mixed;boundary=entity' }), wrapped];
}

export function classifyParts(headers: SipHeaders, body: Buffer, limits: LimitsConfig): ClassifiedPart[] {
  return readParts(...withTypeFound(headers, body), limits)
    .filter((part) => part.body.length > 2 || (part.body.length > 0 && part.body.toString().trim() !== ''))
    .map((part) => {
      try {
        return classify(part, limits);
      } catch (error) {
        return { part, fault: locationFault(part, error) };
      }
    });
}
