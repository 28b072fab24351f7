/** `application/conference-info+xml` (RFC 4575) as it crosses: who is in a call, and nothing of where they are. */
import { createHmac, randomBytes } from 'node:crypto';
import type { OtherPart } from '../mcptt/bodies.js';
import { MEDIA_TYPES } from '../mcptt/media-types.js';
import { attributeOf, type XmlElement } from '../mcptt/xml/element.js';
import { writeXml } from '../mcptt/xml/write.js';
import { showsAddress, withoutAddresses } from './addresses.js';

export interface ParticipantsView {
  /** The call's session identity at the server, and the one that the receiver knows it by. */
  readonly serverIdentity: string;
  readonly identity: string;
  readonly shows: (user: string) => boolean;
}

/** These hold the server's URIs, its dialogs with each member, or its media. */
const OF_THE_SERVER = ['conf-uris', 'service-uris', 'host-info', 'call-info', 'media', 'sidebars-by-ref'];

const KEY = randomBytes(16);

/** Later NOTIFYs name an endpoint by its entity, so what stands for it must not change, nor give the address away. */
function standIn(entity: string): string {
  return `sip:${createHmac('sha256', KEY).update(entity).digest('hex').slice(0, 16)}@hidden.invalid`;
}

function cut(element: XmlElement, view: ParticipantsView): XmlElement {
  const session = view.serverIdentity.replace(/;.*/, '');
  const attributes = element.attributes.map((attribute) => {
    const { name, value } = attribute;
    const hidden = name === 'entity' && showsAddress(value) ? standIn(value) : withoutAddresses(value);
    return { ...attribute, value: value.includes(session) ? view.identity : hidden };
  });
  const children = element.children.flatMap((child): (XmlElement | string)[] => {
    if (typeof child === 'string') return [child.includes(session) ? view.identity : withoutAddresses(child)];
    const isHidden = child.name === 'user' && !view.shows(attributeOf(child, 'entity') ?? '');
    return isHidden || OF_THE_SERVER.includes(child.name) ? [] : [cut(child, view)];
  });
  return { ...element, attributes, children };
}

/** Any other part is given back as it is. */
export function participantsFor(part: OtherPart, view: ParticipantsView): OtherPart {
  if (part.type !== MEDIA_TYPES.conference || !part.document) return part;
  const document = cut(part.document, view);
  const headers = part.headers.clone().delete('content-type');
  return { type: part.type, headers, document, body: Buffer.from(writeXml(document)) };
}
