import { MalformedInput } from '../../runtime/errors.js';

export interface XmlAttribute {
  readonly namespace: string;
  readonly prefix: string;
  readonly name: string;
  readonly value: string;
  /** It arrived encrypted: all of it, or only the URI before its `?`. */
  readonly confidential?: 'whole' | 'uri';
}

/** Comments and processing instructions are not kept. Names are local names; no namespace is `''`. */
export interface XmlElement {
  readonly namespace: string;
  readonly prefix: string;
  readonly name: string;
  readonly attributes: readonly XmlAttribute[];
  readonly children: readonly XmlNode[];
  /** The namespace declarations on this element, by prefix. */
  readonly declared?: NamespaceScope;
  /** Its content arrived encrypted. */
  readonly confidential?: boolean;
}

export type XmlNode = XmlElement | string;

/** Namespace names by prefix. The default namespace has the prefix `''`. */
export type NamespaceScope = ReadonlyMap<string, string>;

const NO_ATTRIBUTES: readonly XmlAttribute[] = [];

/** `name` may have a prefix. Attributes that are `undefined` are left out. */
export function element(
  namespace: string,
  name: string,
  children: readonly XmlNode[] = [],
  attributes?: Readonly<Record<string, string | undefined>>,
): XmlElement {
  const colon = name.indexOf(':');
  return {
    namespace,
    prefix: colon < 0 ? '' : name.slice(0, colon),
    name: name.slice(colon + 1),
    attributes: attributes === undefined ? NO_ATTRIBUTES : plainAttributes(attributes),
    children,
  };
}

function plainAttributes(values: Readonly<Record<string, string | undefined>>): XmlAttribute[] {
  const attributes: XmlAttribute[] = [];
  for (const name in values) {
    const value = values[name];
    if (value !== undefined) attributes.push({ namespace: '', prefix: '', name, value });
  }
  return attributes;
}

export function childElements(parent: XmlElement, name?: string): XmlElement[] {
  return parent.children.filter(
    (child): child is XmlElement => typeof child !== 'string' && (name === undefined || child.name === name),
  );
}

/** Every element below `parent`, in document order. */
export function descendants(parent: XmlElement, found: XmlElement[] = []): XmlElement[] {
  for (const child of parent.children) {
    if (typeof child === 'string') continue;
    found.push(child);
    descendants(child, found);
  }
  return found;
}

/** The element's own text, trimmed. */
export function textOf(parent: XmlElement): string {
  let text = '';
  for (const child of parent.children) if (typeof child === 'string') text += child;
  return text.trim();
}

/** By local name, since senders differ on whether attributes take a prefix. Two that disagree are refused. */
export function attributeOf(owner: XmlElement, name: string): string | undefined {
  let value: string | undefined;
  for (const attribute of owner.attributes) {
    if (attribute.name === name) value = fold(`${owner.name}/@${name}`, value, attribute.value.trim());
  }
  return value;
}

/** One value from two sightings of the same thing. Readers could differ on which of two counts, so they must agree. */
export function fold<T>(what: string, first: T | undefined, second: T | undefined): T | undefined {
  if (first !== undefined && second !== undefined && first !== second) {
    throw new MalformedInput(`${what} is given twice, with different values`);
  }
  return first ?? second;
}

/** Some clients declare no namespace at all, and some change its case. */
export function isIn(candidate: XmlElement, namespace: string): boolean {
  const own = candidate.namespace;
  return own === namespace || own === '' || own.toLowerCase() === namespace.toLowerCase();
}

export function expectRoot(root: XmlElement, namespace: string, name: string): void {
  if (root.name !== name || !isIn(root, namespace)) {
    throw new MalformedInput(`expected the XML root <${name}> in ${namespace}`);
  }
}

/**
 * For an element that crosses unread. A receiver that matches by local name alone would take a look-alike inside it for
 * the element that was judged. `judged` holds lower-case names.
 */
export function refuseLookAlikes(kept: XmlElement, judged: ReadonlySet<string>): void {
  const name = kept.name.toLowerCase();
  if (judged.has(name)) throw new MalformedInput(`<${name}> is out of its place, case or namespace`);
  for (const child of kept.children) if (typeof child !== 'string') refuseLookAlikes(child, judged);
}

/** Moves every element that `isIn` the namespace `from` to the default namespace `to`. */
export function moveNamespace(root: XmlElement, from: string, to: string): XmlElement {
  const children = root.children.map((child) =>
    typeof child === 'string' ? child : moveNamespace(child, from, to),
  );
  return isIn(root, from) ? { ...root, namespace: to, prefix: '', children } : { ...root, children };
}

/** The declarations in force inside `inner`, given those in force around it. */
export function scopeInside(inner: XmlElement, outer: NamespaceScope): NamespaceScope {
  return inner.declared === undefined ? outer : new Map([...outer, ...inner.declared]);
}

export const EMPTY_SCOPE: NamespaceScope = new Map();
