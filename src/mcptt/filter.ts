/** `application/simple-filter+xml` (RFC 4661), which MCPTT uses only to pick tuples by id (TS 24.379 9.3.2). */
import { LimitExceeded } from '../runtime/errors.js';
import { AFFILIATION_NAMESPACE, AFFILIATION_PREFIX, PIDF_NAMESPACE } from './affiliations.js';
import { ALIAS_NAMESPACE, ALIAS_PREFIX } from './aliases.js';
import { readClientOrUser } from './values.js';
import { attributeOf, childElements, element, expectRoot, textOf, type XmlElement } from './xml/element.js';

const NAMESPACE = 'urn:ietf:params:xml:ns:simple-filter';
const ID_TEST = /@id\s*=\s*(?:"([^"]*)"|'([^']*)')/g;

export interface AffiliationFilter {
  /** Client IDs, or MCPTT IDs. None means every tuple. */
  readonly tupleIds: readonly string[];
  /** It binds the namespace of functional aliases, and not that of affiliations. */
  readonly ofAliases?: boolean;
}

/** RFC 4661 3.4. */
const isInForce = (filter: XmlElement): boolean =>
  !/^(false|0)$/.test(attributeOf(filter, 'enabled') ?? '') &&
  !/^(true|1)$/.test(attributeOf(filter, 'remove') ?? '');

export function readFilter(root: XmlElement, maxEntries: number): AffiliationFilter {
  expectRoot(root, NAMESPACE, 'filter-set');
  const ids = childElements(root, 'filter')
    .filter(isInForce)
    .flatMap((filter) => childElements(filter, 'what'))
    .flatMap((what) => childElements(what, 'include'))
    .flatMap((include) => [...textOf(include).matchAll(ID_TEST)]);
  if (ids.length > maxEntries) throw new LimitExceeded('list-entries', maxEntries);
  const tupleIds = ids.map((match) => readClientOrUser('the filter', (match[1] ?? match[2] ?? '').trim()));
  const bound = childElements(root, 'ns-bindings').flatMap((each) =>
    childElements(each).map((binding) => attributeOf(binding, 'urn')),
  );
  const ofAliases = bound.includes(ALIAS_NAMESPACE) && !bound.includes(AFFILIATION_NAMESPACE);
  return { tupleIds: [...new Set(tupleIds)], ...(ofAliases && { ofAliases }) };
}

export function filterToXml({ tupleIds, ofAliases }: AffiliationFilter): XmlElement {
  const extension = ofAliases
    ? { prefix: ALIAS_PREFIX, urn: ALIAS_NAMESPACE }
    : { prefix: AFFILIATION_PREFIX, urn: AFFILIATION_NAMESPACE };
  const bindings = [
    element(NAMESPACE, 'ns-binding', [], { prefix: 'pidf', urn: PIDF_NAMESPACE }),
    element(NAMESPACE, 'ns-binding', [], extension),
  ];
  // An XPath literal has no escapes, but a URI does.
  const includes = tupleIds.map((id) =>
    element(NAMESPACE, 'include', [`//pidf:presence/pidf:tuple[@id="${id.replaceAll('"', '%22')}"]`]),
  );
  return element(NAMESPACE, 'filter-set', [
    element(NAMESPACE, 'ns-bindings', bindings),
    element(NAMESPACE, 'filter', [element(NAMESPACE, 'what', includes)], { id: 'tuples' }),
  ]);
}
