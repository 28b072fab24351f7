/** Canonical XML 1.0 and Exclusive XML Canonicalization 1.0, without comments, of one element and all below it. */
import { EMPTY_SCOPE, scopeInside, type NamespaceScope, type XmlElement } from './element.js';
import { escapeText, qualifiedName, writeAttribute, writeDeclaration } from './write.js';

export interface Canonicalisation {
  readonly exclusive: boolean;
  /** For the exclusive form, the prefixes that are treated as in the inclusive one. */
  readonly inclusivePrefixes?: readonly string[];
}

const compare = (a: string, b: string): number => (a < b ? -1 : Number(a > b));

function render(
  node: XmlElement,
  outer: NamespaceScope,
  rendered: NamespaceScope,
  form: Canonicalisation,
): string {
  const scope = scopeInside(node, outer);
  const used = node.attributes.map(({ prefix }) => prefix).filter((prefix) => prefix !== '');
  const wanted = form.exclusive
    ? new Set([node.prefix, ...used, ...(form.inclusivePrefixes ?? [])])
    : scope.keys();
  const fresh = [...wanted]
    .map((prefix) => [prefix, scope.get(prefix) ?? ''] as const)
    .filter(([prefix, namespace]) => prefix !== 'xml' && (rendered.get(prefix) ?? '') !== namespace)
    .sort(([a], [b]) => compare(a, b));
  const renderedInside = fresh.length === 0 ? rendered : new Map([...rendered, ...fresh]);
  const attributes = node.attributes.toSorted(
    (a, b) => compare(a.namespace, b.namespace) || compare(a.name, b.name),
  );
  let text = `<${qualifiedName(node)}`;
  for (const [prefix, namespace] of fresh) text += writeDeclaration(prefix, namespace);
  for (const attribute of attributes) text += writeAttribute(qualifiedName(attribute), attribute.value);
  text += '>';
  for (const child of node.children) {
    text += typeof child === 'string' ? escapeText(child) : render(child, scope, renderedInside, form);
  }
  return `${text}</${qualifiedName(node)}>`;
}

/** `node` must have its namespaces in `declared` or in `outer`, as one that was parsed has. */
export function canonicalise(node: XmlElement, outer: NamespaceScope, form: Canonicalisation): string {
  return render(node, outer, EMPTY_SCOPE, form);
}
