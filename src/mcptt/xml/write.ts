import { EMPTY_SCOPE, type NamespaceScope, type XmlElement, type XmlNode } from './element.js';

/** The references of Canonical XML 1.0 2.3, which suit any XML. */
const REFERENCES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  '\t': '&#x9;',
  '\n': '&#xA;',
  '\r': '&#xD;',
};
// Each also matches the characters that XML cannot hold at all.
const SPECIAL_IN_TEXT = /[&<>]|[^\t\n -\ufffd]/g;
const SPECIAL_IN_ATTRIBUTE = /[&<"]|[^ -\ufffd]/g;

const reference = (char: string): string => REFERENCES[char] ?? '\ufffd';

export const escapeText = (text: string): string => text.replace(SPECIAL_IN_TEXT, reference);

/** It writes no blank line, so a dialect that removes them cannot change a value. */
const writeText = (text: string): string => escapeText(text).replaceAll('\n\n', '\n&#xA;');

export function qualifiedName(named: { readonly prefix: string; readonly name: string }): string {
  return named.prefix === '' ? named.name : `${named.prefix}:${named.name}`;
}

export function writeAttribute(name: string, value: string): string {
  return ` ${name}="${value.replace(SPECIAL_IN_ATTRIBUTE, reference)}"`;
}

export function writeDeclaration(prefix: string, namespace: string): string {
  return writeAttribute(prefix === '' ? 'xmlns' : `xmlns:${prefix}`, namespace);
}

function writeElement(node: XmlElement, outer: NamespaceScope): string {
  const name = qualifiedName(node);
  let start = `<${name}`;
  let scope = outer;
  let own: Map<string, string> | undefined;
  const declare = (prefix: string, namespace: string): void => {
    if (prefix === 'xml' || (scope.get(prefix) ?? '') === namespace) return;
    scope = own ??= new Map(outer);
    own.set(prefix, namespace);
    start += writeDeclaration(prefix, namespace);
  };
  declare(node.prefix, node.namespace);
  // A prefix may be used in text or in an attribute's value, so its declaration stays even if no name needs it.
  if (node.declared !== undefined) {
    for (const [prefix, namespace] of node.declared) if (prefix !== '') declare(prefix, namespace);
  }
  for (const attribute of node.attributes) {
    if (attribute.prefix !== '') declare(attribute.prefix, attribute.namespace);
    start += writeAttribute(qualifiedName(attribute), attribute.value);
  }
  return node.children.length === 0 ? `${start}/>` : `${start}>${writeNodes(node.children, scope)}</${name}>`;
}

/** Writes nodes for a place where `scope` is in force, declaring what else they need. */
export function writeNodes(nodes: readonly XmlNode[], scope: NamespaceScope = EMPTY_SCOPE): string {
  let text = '';
  for (const node of nodes) text += typeof node === 'string' ? writeText(node) : writeElement(node, scope);
  return text;
}

export function writeXml(root: XmlElement): string {
  return `<?xml version="1.0" encoding="UTF-8"?>\r\n${writeElement(root, EMPTY_SCOPE)}`;
}
