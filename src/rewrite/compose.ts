/** The one way out: typed forms become a message's headers and bytes, in the party's dialect and under its keys. */
import { isUtf8 } from 'node:buffer';
import type { Dialect } from '../dialect/dialect.js';
import type { SignallingDialect } from '../dialect/signalling.js';
import { affiliationsToXml } from '../mcptt/affiliations.js';
import { aliasesToXml } from '../mcptt/aliases.js';
import type { OtherPart, OutgoingBodies } from '../mcptt/bodies.js';
import { filterToXml } from '../mcptt/filter.js';
import { INFO_NAMESPACE } from '../mcptt/info-elements.js';
import type { McpttInfo } from '../mcptt/info.js';
import { MEDIA_TYPES } from '../mcptt/media-types.js';
import { encryptUri } from '../mcptt/protection/cipher.js';
import { encrypt } from '../mcptt/protection/confidentiality.js';
import { ProtectionFailure, type OutboundProtection, type XmlKey } from '../mcptt/protection/hop.js';
import { contentIdOf, signatureDocument } from '../mcptt/protection/signatures.js';
import { resourceListToXml } from '../mcptt/resource-list.js';
import { writeSdp } from '../mcptt/sdp.js';
import { settingsToXml } from '../mcptt/settings.js';
import { moveNamespace, type XmlElement } from '../mcptt/xml/element.js';
import { parseXml } from '../mcptt/xml/parse.js';
import { writeXml } from '../mcptt/xml/write.js';
import { randomHex } from '../runtime/random.js';
import type { Payload } from '../sip/engine.js';
import { SipHeaders } from '../sip/headers.js';
import { NO_BODY } from '../sip/message.js';
import { writeParts, type OutgoingPart } from '../sip/multipart.js';
import {
  floorSpelling,
  translateHeaders,
  translateInfo,
  type MessageKind,
  type Report,
} from './dialect-rules.js';

export type { Change } from './dialect-rules.js';

export interface Outgoing extends MessageKind {
  readonly headers?: SipHeaders;
  readonly bodies?: OutgoingBodies;
  /** A Content-ID for the resource list, for a header to refer to. */
  readonly listId?: string;
}

export interface ComposeOptions {
  readonly dialect: Pick<Dialect, 'signalling'>;
  readonly protection?: OutboundProtection;
  readonly onChange?: Report;
}

export interface Composed extends Payload {
  readonly headers: SipHeaders;
  readonly body: Buffer;
}

interface Part extends OutgoingPart {
  readonly isXml?: boolean;
}

const KNOWN_TYPES: ReadonlySet<string> = new Set(Object.values(MEDIA_TYPES));
/** Only for parts that the gateway's own code made without a document. */
const OWN_XML_DEPTH = 64;
const ignore: Report = () => undefined;

function keyOf(protection: OutboundProtection): XmlKey {
  if (protection.key !== undefined) return protection.key;
  throw new ProtectionFailure(140, 'the receiver requires protection, and there is no key for it');
}

function xmlPart(
  type: string,
  root: XmlElement,
  protection?: OutboundProtection,
  headers?: SipHeaders,
): Part {
  const sealed = protection?.confidentiality ? encrypt(root, keyOf(protection), protection.tupleIds) : root;
  return { type, headers, body: Buffer.from(writeXml(sealed)), isXml: true };
}

function infoToXml(info: McpttInfo, { xml }: SignallingDialect, report: Report): XmlElement {
  const root = info.toXml(xml.wrappers);
  if (!xml.wrappers) {
    report({ what: 'mcptt-info values', from: 'wrapped', to: 'bare', entry: 'signalling.xml.wrappers' });
  }
  if (xml.namespace) return root;
  report({ what: 'mcptt-info namespace', from: INFO_NAMESPACE, entry: 'signalling.xml.namespace' });
  return moveNamespace(root, INFO_NAMESPACE, '');
}

function relayedPart(part: OtherPart, { dialect, protection }: ComposeOptions, report: Report): Part {
  const written = part.headers.get('content-type') ?? part.type;
  const isBared = !dialect.signalling.multipart['type-parameters'] && written !== part.type;
  if (isBared) {
    report({
      what: 'part type',
      from: written,
      to: part.type,
      entry: 'signalling.multipart.type-parameters',
    });
  }
  const isOwnXml = protection !== undefined && KNOWN_TYPES.has(part.type) && part.type.endsWith('+xml');
  const document = part.document ?? (isOwnXml ? parseXml(part.body, OWN_XML_DEPTH) : undefined);
  if (document === undefined) return part;
  const sealed = protection?.confidentiality
    ? encrypt(document, keyOf(protection), protection.tupleIds)
    : document;
  // Bytes stay as they came, unless something is encrypted or they would lose the charset that explains them.
  if (sealed === document && (!isBared || isUtf8(part.body))) return { ...part, isXml: true };
  return xmlPart(part.type, sealed, undefined, part.headers.clone().delete('content-type'));
}

function serialise(message: Outgoing, options: ComposeOptions, report: Report): Part[] {
  const { sdp, info, list, pidf, aliases, filter, settings, others = [] } = message.bodies ?? {};
  const {
    protection,
    dialect: { signalling },
  } = options;
  const parts: Part[] = [];
  if (sdp) {
    parts.push({
      type: MEDIA_TYPES.sdp,
      body: Buffer.from(writeSdp(sdp, floorSpelling(signalling, report))),
    });
  }
  if (info) {
    const root = infoToXml(translateInfo(info, message, signalling, report), signalling, report);
    parts.push(xmlPart(MEDIA_TYPES.info, root, protection));
  }
  if (list) {
    const headers = new SipHeaders().add('Content-Disposition', 'recipient-list');
    if (message.listId !== undefined) headers.add('Content-ID', `<${message.listId}>`);
    parts.push(xmlPart(MEDIA_TYPES.list, resourceListToXml(list), protection, headers));
  }
  if (pidf) parts.push(xmlPart(MEDIA_TYPES.pidf, affiliationsToXml(pidf), protection));
  if (aliases) parts.push(xmlPart(MEDIA_TYPES.pidf, aliasesToXml(aliases), protection));
  if (filter) {
    const hides = protection?.confidentiality === true && protection.tupleIds;
    const tupleIds = hides ? filter.tupleIds.map((id) => encryptUri(id, keyOf(protection))) : filter.tupleIds;
    parts.push(xmlPart(MEDIA_TYPES.filter, filterToXml({ ...filter, tupleIds })));
  }
  if (settings) parts.push(xmlPart(MEDIA_TYPES.settings, settingsToXml(settings), protection));
  for (const part of others) {
    if (signalling.multipart['unknown-parts'] === 'keep' || part.judged || KNOWN_TYPES.has(part.type)) {
      parts.push(relayedPart(part, options, report));
    } else report({ what: 'body part', from: part.type, entry: 'signalling.multipart.unknown-parts' });
  }
  return parts;
}

function withoutBlankLines(part: Part, report: Report): Part {
  if (part.isXml !== true && !part.type.startsWith('text/')) return part;
  const text = part.body.toString('latin1');
  const closed = text.replace(/(\r?\n)(?:\r?\n)+/g, '$1');
  if (closed === text) return part;
  report({ what: 'blank lines', from: part.type, entry: 'signalling.multipart.blank-lines' });
  return { ...part, body: Buffer.from(closed, 'latin1') };
}

export function freshContentId(): string {
  return `${randomHex(8)}@mcptt.invalid`;
}

/** Gives each XML part a Content-ID of its own, and adds the part that signs them. */
function signed(parts: readonly Part[], protection: OutboundProtection, dialect: SignallingDialect): Part[] {
  const ids = parts.map(({ headers }) => headers && contentIdOf({ headers }));
  const covered: { contentId: string; body: Buffer }[] = [];
  const labelled = parts.map((part, index) => {
    if (part.isXml !== true) return part;
    const given = ids[index];
    const isUsable =
      given !== undefined && /^[\w.@+-]+$/.test(given) && ids.indexOf(given) === ids.lastIndexOf(given);
    const contentId = isUsable ? given : freshContentId();
    covered.push({ contentId, body: part.body });
    return {
      ...part,
      headers: (part.headers?.clone() ?? new SipHeaders()).set('Content-ID', `<${contentId}>`),
    };
  });
  if (covered.length === 0) return labelled;
  const document = signatureDocument(covered, keyOf(protection), dialect.protection);
  return [...labelled, xmlPart(MEDIA_TYPES.signatures, document)];
}

function assemble(parts: readonly Part[], { multipart }: SignallingDialect, report: Report): Composed {
  const alwaysMultipart = multipart.always && parts.length === 1 && parts[0]?.isXml === true;
  const changed = (key: keyof typeof multipart, what: string, from: string, to: string): void => {
    if (multipart[key]) report({ what, from, to, entry: `signalling.multipart.${key}` });
  };
  if (alwaysMultipart) changed('always', 'body', 'single part', 'multipart');
  if (alwaysMultipart || parts.length > 1) {
    changed('quote-boundary', 'multipart boundary', 'unquoted', 'quoted');
    changed('part-lengths', 'part Content-Length', 'absent', 'present');
  }
  return writeParts(parts, {
    alwaysMultipart,
    quoteBoundary: multipart['quote-boundary'],
    partLengths: multipart['part-lengths'],
    bareTypes: !multipart['type-parameters'],
  });
}

/** Throws `ProtectionFailure` if there is XML for a party that requires protection and has no key. */
export function compose(message: Outgoing, options: ComposeOptions): Composed {
  const { protection, dialect, onChange: report = ignore } = options;
  const headers = translateHeaders(message.headers, message, dialect.signalling, report);
  let parts = serialise(message, options, report);
  if (parts.length === 0) return { headers, body: NO_BODY };
  if (!dialect.signalling.multipart['blank-lines'])
    parts = parts.map((part) => withoutBlankLines(part, report));
  if (protection?.integrity) parts = signed(parts, protection, dialect.signalling);
  const written = assemble(parts, dialect.signalling, report);
  for (const { key } of written.headers) if (headers.has(key)) headers.delete(key);
  return { headers: headers.addAll(written.headers), body: written.body };
}
