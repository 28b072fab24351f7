/** What the binary parts of an MCData MESSAGE hold, and whether the policy's limits allow it. */
import type { Bodies, OtherPart } from '../../mcptt/bodies.js';
import {
  ELEMENT,
  isReadable,
  PAYLOAD_TYPE,
  readDataMessage,
  SIGNALLING_TYPE,
  writeDataMessage,
  type DataElement,
  type DataMessage,
} from '../../mcptt/data/binary.js';
import { readIdentity } from '../../mcptt/values.js';
import { isListed } from '../../policy/hosts.js';
import type { Limits } from '../../policy/question.js';
import { SipHeaders } from '../../sip/headers.js';

export interface BinaryPart extends DataMessage {
  readonly part: OtherPart;
}

/** A limit that a message breaks, by its key in the policy. */
export interface Breach {
  readonly limit: string;
  readonly why: string;
}

/** Narrower than a URL may be, so that no client can find another host in it: no user name, backslash or space. */
const PLAIN_URL = /^https?:\/\/([a-z\d.-]+)(?::\d{1,5})?(?:[/?#][\x21-\x5b\x5d-\x7e]*)?$/i;
/** RFC 5547 6. A quoted file name is skipped, since it may hold anything. */
const SIZE = /"[^"]*"|(?:^|[\s:])size:(\d+)/g;

export function binaryPartsOf({ others }: Bodies): BinaryPart[] {
  return others
    .filter(({ type }) => type === SIGNALLING_TYPE || type === PAYLOAD_TYPE)
    .map((part) => ({ part, ...readDataMessage(part.body) }));
}

function elementsOf(parts: readonly BinaryPart[], id?: number): DataElement[] {
  return parts.flatMap(({ elements }) => elements).filter((element) => element.id === (id ?? element.id));
}

/** The users whom the parts name as their senders. A recipient may show these in place of the calling user. */
export function sendersIn(parts: readonly BinaryPart[]): string[] {
  return [
    ...new Set(
      elementsOf(parts, ELEMENT.sender).map(({ value }) =>
        readIdentity('the sender of an MCData message', value.toString()),
      ),
    ),
  ];
}

export function fileLinksIn(parts: readonly BinaryPart[]): string[] {
  return elementsOf(parts).flatMap(({ content, value }) =>
    content === 'file-url' ? value.toString('latin1') : [],
  );
}

/** All that the sender is free to fill, so that nothing gets round the limit in an element for applications. */
function sizeOf(parts: readonly BinaryPart[]): number {
  // The IDs up to the sender's are those of identifiers.
  const isFree = ({ id }: DataElement): boolean => id > ELEMENT.sender;
  const lengths = [
    ...elementsOf(parts)
      .filter(isFree)
      .map(({ value }) => value),
    ...parts.map(({ unread }) => unread),
  ];
  return lengths.reduce((sum, { length }) => sum + length, 0);
}

function isLocation({ id, content }: DataElement): boolean {
  return id === ELEMENT.location || content === 'location';
}

function isWithheld(element: DataElement, { stripLocation, hideTalker }: Limits): boolean {
  return (
    ((stripLocation || hideTalker) && isLocation(element)) || (hideTalker && element.id === ELEMENT.sender)
  );
}

function fileBreach(parts: readonly BinaryPart[], { fileHosts, maxFileBytes }: Limits): Breach | undefined {
  const links = fileLinksIn(parts);
  for (const link of links) {
    const host = PLAIN_URL.exec(link)?.[1]?.toLowerCase();
    if (fileHosts && (host === undefined || !isListed(fileHosts, host)))
      return {
        limit: 'file-hosts',
        why: host ? `it links to a file on ${host}` : 'its file link is not a plain HTTP URL',
      };
  }
  if (maxFileBytes === undefined || links.length === 0) return undefined;
  const sizes = elementsOf(parts, ELEMENT.metadata).flatMap(({ value }) =>
    [...value.toString('latin1').matchAll(SIZE)].flatMap(([, digits]) =>
      digits === undefined ? [] : Number(digits),
    ),
  );
  if (sizes.length === 0) return { limit: 'max-file-bytes', why: "it does not give the file's size" };
  const tooBig = sizes.find((size) => size > maxFileBytes);
  return tooBig === undefined ? undefined : { limit: 'max-file-bytes', why: `its file has ${tooBig} bytes` };
}

export function breachOf(parts: readonly BinaryPart[], limits: Limits): Breach | undefined {
  const { maxDataBytes = Infinity, dataContent } = limits;
  if (sizeOf(parts) > maxDataBytes)
    return { limit: 'max-data-bytes', why: `it holds ${sizeOf(parts)} bytes` };

  const hidden = parts.filter((part) => !isReadable(part));
  const needsToRead = {
    'data-content': dataContent !== undefined,
    'strip-location': limits.stripLocation,
    'hide-talker': limits.hideTalker,
    // A rule about files does not stop short data that is encrypted end to end.
    'file-hosts': limits.fileHosts !== undefined && hidden.some(({ name }) => name === 'FD signalling'),
    'max-file-bytes':
      limits.maxFileBytes !== undefined && hidden.some(({ name }) => name === 'FD signalling'),
  };
  const [blind] = Object.entries(needsToRead).find(([, needs]) => needs) ?? [];
  if (hidden[0] && blind !== undefined)
    return { limit: blind, why: `its ${hidden[0].name} is encrypted, or holds what the gateway cannot read` };

  const crossing = elementsOf(parts).filter((element) => !isWithheld(element, limits));
  const kinds = crossing.flatMap((element) => element.content ?? (isLocation(element) ? 'location' : []));
  const kind = dataContent && kinds.find((found) => !dataContent.includes(found));
  if (kind !== undefined) return { limit: 'data-content', why: `it holds ${kind}` };
  if (elementsOf(parts, ELEMENT.payload).length > 0 && !crossing.some(({ id }) => id === ELEMENT.payload))
    return {
      limit: limits.stripLocation ? 'strip-location' : 'hide-talker',
      why: 'it holds nothing but a location',
    };
  return fileBreach(parts, limits);
}

/** The octets are those that came, unless a limit withholds an element. */
export function partToSend(message: BinaryPart, limits: Limits): OtherPart {
  const { part, elements } = message;
  const kept = elements.filter((element) => !isWithheld(element, limits));
  const body =
    kept.length === elements.length || !isReadable(message) ? part.body : writeDataMessage(message, kept);
  return { type: part.type, headers: new SipHeaders(), body, judged: true };
}
