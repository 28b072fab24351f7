/** `application/resource-lists+xml` (RFC 4826), as a list of recipients (RFC 5366). */
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { readIdentity, withoutAngleBrackets } from './values.js';
import {
  attributeOf,
  childElements,
  element,
  expectRoot,
  isIn,
  refuseLookAlikes,
  type XmlElement,
} from './xml/element.js';

const NAMESPACE = 'urn:ietf:params:xml:ns:resource-lists';
const JUDGED = new Set(['resource-lists', 'list', 'entry', 'entry-ref', 'external']);

export interface ListEntry {
  /** Canonical, and so without headers. This is what is sent on. */
  readonly uri: string;
  /** As it came, with any headers. */
  readonly written?: string;
  /** The whole of `written` arrived encrypted. */
  readonly sealed?: boolean;
  /** The entry's other attributes and its children, which cross unread. */
  readonly extras?: Pick<XmlElement, 'attributes' | 'children'>;
}

export interface ResourceList {
  /** Nested lists are flattened, and an entry that is repeated counts once. */
  readonly entries: readonly ListEntry[];
}

export function listOf(...uris: string[]): ResourceList {
  return { entries: uris.map((uri) => ({ uri })) };
}

function readEntry(entry: XmlElement): ListEntry & { readonly written: string } {
  const written = attributeOf(entry, 'uri');
  if (written === undefined) throw new MalformedInput('an entry of the resource list has no uri');
  const children = childElements(entry);
  for (const child of children) refuseLookAlikes(child, JUDGED);
  const attributes = entry.attributes.filter(({ name }) => name.toLowerCase() !== 'uri');
  return {
    uri: readIdentity('entry/@uri', written),
    written: withoutAngleBrackets(written),
    sealed: entry.attributes.every(({ name, confidential }) => name !== 'uri' || confidential === 'whole'),
    extras: { attributes, children },
  };
}

export function readResourceList(root: XmlElement, maxEntries: number): ResourceList {
  expectRoot(root, NAMESPACE, 'resource-lists');
  const entries = new Map<string, ListEntry>();
  let seen = 0;
  const visit = (list: XmlElement): void => {
    for (const child of childElements(list)) {
      const name = isIn(child, NAMESPACE) ? child.name : '';
      if (name === 'list') visit(child);
      else if (name === 'entry') {
        if (++seen > maxEntries) throw new LimitExceeded('list-entries', maxEntries);
        const entry = readEntry(child);
        const key = entry.written.includes('?') ? entry.written : entry.uri;
        if (!entries.has(key)) entries.set(key, entry);
      } else if (name === 'entry-ref' || name === 'external') {
        throw new MalformedInput(`<${name}> is not accepted: a resource list must name its members itself`);
      } else refuseLookAlikes(child, JUDGED);
    }
  };
  visit(root);
  return { entries: [...entries.values()] };
}

export function resourceListToXml(list: ResourceList): XmlElement {
  const entries = list.entries.map(({ uri, extras }) => {
    const entry = element(NAMESPACE, 'entry', extras?.children, { uri });
    return extras === undefined
      ? entry
      : { ...entry, attributes: [...entry.attributes, ...extras.attributes] };
  });
  return element(NAMESPACE, 'resource-lists', [element(NAMESPACE, 'list', entries)]);
}
