/** A message as named values in sections, so that two of them can be laid side by side. */
import { isUtf8 } from 'node:buffer';
import { describeMessage } from '../floor-relay/codec/index.js';
import { childElements, textOf, type XmlElement } from '../mcptt/xml/element.js';
import type { SipHeader } from '../sip/headers.js';
import type { FloorContent } from './readings.js';
import { ENCRYPTED, isInfo, type Part, type SipContent } from './sip-reading.js';

export interface Value {
  readonly section: string;
  readonly name: string;
  readonly text: string;
}

/** These headers differ between the legs of any back-to-back user agent, so their differences say nothing. */
export const OWN_TO_EACH_LEG = 'Own to each leg';
const LEG_HEADERS: ReadonlySet<string> = new Set([
  'via',
  'route',
  'record-route',
  'max-forwards',
  'from',
  'to',
  'call-id',
  'cseq',
  'allow',
  'supported',
  'session-expires',
  'min-se',
  'content-type',
  'content-length',
]);
const WRAPPERS = /^mcptt(URI|String|Boolean)$/;
/** Levels that say nothing that the section's title does not. */
const CONTAINERS: ReadonlySet<string> = new Set(['mcptt-Params', 'anyExt', 'list']);

function headerValues(headers: Iterable<SipHeader>): Value[] {
  return [...headers].map(({ name, key, value }) => ({
    section: LEG_HEADERS.has(key) ? OWN_TO_EACH_LEG : 'Headers',
    name: name.length === 1 ? key : name,
    text: value,
  }));
}

function xmlValues(section: string, element: XmlElement, path: string): Value[] {
  const children = childElements(element);
  const [only] = children;
  if (only?.name === 'EncryptedData') return [{ section, name: path, text: ENCRYPTED }];
  if (only && WRAPPERS.test(only.name)) return [{ section, name: path, text: textOf(only) }];
  const attributes = element.attributes.map(({ name, value }) => ({
    section,
    name: `${path}/@${name}`.replace(/^\//, ''),
    // What a REFER embeds after the question mark has sections of its own.
    text: name === 'uri' ? value.replace(/\?.*/s, '?…') : value,
  }));
  const text = textOf(element);
  const isLeaf = children.length === 0 && attributes.length === 0;
  const inner = children.flatMap((child) =>
    xmlValues(section, child, CONTAINERS.has(child.name) ? path : `${path}/${child.name}`.replace(/^\//, '')),
  );
  return [...attributes, ...(text !== '' || isLeaf ? [{ section, name: path, text }] : []), ...inner];
}

function sdpValues(body: Buffer): Value[] {
  let section = 'SDP';
  return body
    .toString()
    .split(/[\r\n]+/)
    .filter((line) => line.trim() !== '')
    .map((line) => {
      if (line.startsWith('m=')) section = `SDP ${line.slice(2).split(' ', 1)[0]}`;
      const [name = ''] = /^a=[^:]*|^.=/.exec(line) ?? [];
      return { section, name, text: line.slice(name.length).replace(/^:/, '') || '(set)' };
    });
}

function partValues({ type, body, xml, sdp }: Part): Value[] {
  if (sdp) return sdpValues(body);
  const section = xml?.name ?? (type || 'Body');
  if (xml)
    return [{ section, name: 'xmlns', text: xml.namespace || '(none)' }, ...xmlValues(section, xml, '')];
  const readable = isUtf8(body) && !body.includes(0);
  return [{ section, name: 'content', text: readable ? body.toString() : `${body.length} bytes` }];
}

export function sipValues({ message, parts, refer }: SipContent): Value[] {
  if (!message) return [];
  const line = (name: string, text: string): Value => ({ section: 'First line', name, text });
  return [
    ...(message.kind === 'request'
      ? [line('Method', message.method), line('Request-URI', message.uri)]
      : [line('Status', `${message.status} ${message.reason}`)]),
    // Who calls whom, and how urgently, comes before the headers.
    ...parts.filter(isInfo).flatMap(partValues),
    ...headerValues(message.headers),
    ...headerValues([...(refer?.headers ?? [])].filter(({ key }) => key !== 'content-type')),
    ...parts.filter((part) => !isInfo(part)).flatMap(partValues),
  ];
}

export function floorValues({ message }: FloorContent): Value[] {
  if (!message) return [];
  const { title, ackRequired, ssrc, fields } = describeMessage(message, { withPositions: false });
  const header = { Message: title, Acknowledgement: ackRequired ? 'wanted' : 'not wanted', SSRC: ssrc };
  return [
    ...Object.entries(header).map(([name, text]) => ({ section: `${message.app} header`, name, text })),
    ...fields.map(({ title: name, text }, index) => {
      const wireId = message.fields[index]?.wireId;
      return { section: 'Fields', name, text: wireId === undefined ? text : `${text} [old ID ${wireId}]` };
    }),
  ];
}
