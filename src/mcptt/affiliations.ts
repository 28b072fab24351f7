/**
 * `application/pidf+xml` with MCPTT's extension (TS 24.379 9.3.1). Per user, the entity is a user and each tuple a
 * client, with its groups. Per group, the entity is a group and each tuple a user, with its clients.
 */
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { UnsupportedBody } from './errors.js';
import { readClientOrUser, readIdentity } from './values.js';
import {
  attributeOf,
  childElements,
  descendants,
  element,
  expectRoot,
  fold,
  textOf,
  type XmlElement,
} from './xml/element.js';

export const PIDF_NAMESPACE = 'urn:ietf:params:xml:ns:pidf';
export const AFFILIATION_NAMESPACE = 'urn:3gpp:ns:mcpttPresInfo:1.0';
export const AFFILIATION_PREFIX = 'mcpttPI10';

const STATUSES = ['affiliating', 'affiliated', 'deaffiliating'] as const;
const GROUP_DATA = ['groupStatus', 'additionalData'];

export interface Affiliation {
  readonly group?: string;
  readonly client?: string;
  readonly status?: (typeof STATUSES)[number];
  /** An XML dateTime. */
  readonly expires?: string;
}

export interface AffiliationTuple {
  /** A client ID, or an MCPTT ID. */
  readonly id: string;
  readonly affiliations: readonly Affiliation[];
}

/** The gateway writes its own document from this, so nothing else in one is kept. */
export interface Affiliations {
  readonly entity: string;
  readonly tuples: readonly AffiliationTuple[];
  readonly pId?: string;
  /** A group's dynamic data (9.2.2.3.10): its `groupStatus` and `additionalData`, unread. */
  readonly groupData?: readonly XmlElement[];
}

function readAffiliation(source: XmlElement): Affiliation {
  const group = attributeOf(source, 'group');
  const client = attributeOf(source, 'client');
  if (group === undefined && client === undefined) {
    throw new MalformedInput('an affiliation names neither a group nor a client');
  }
  const written = attributeOf(source, 'status')?.toLowerCase().replace('-', '');
  const status = STATUSES.find((known) => known === written);
  if (written !== undefined && status === undefined) {
    throw new MalformedInput(`an affiliation's status must be one of ${STATUSES.join(', ')}`);
  }
  const expires = attributeOf(source, 'expires');
  return {
    ...(group !== undefined && { group: readIdentity('affiliation/@group', group) }),
    ...(client !== undefined && { client: readClientOrUser('affiliation/@client', client) }),
    ...(status !== undefined && { status }),
    ...(expires !== undefined && { expires }),
  };
}

/** Clients put the extension's elements in either namespace, so they are found by their local names. */
export function readAffiliations(root: XmlElement, maxEntries: number): Affiliations {
  expectRoot(root, PIDF_NAMESPACE, 'presence');
  const entity = attributeOf(root, 'entity');
  if (entity === undefined) throw new MalformedInput('the presence document has no entity');
  let pId: string | undefined;
  for (const found of descendants(root)) {
    if (found.name === 'p-id') pId = fold('p-id', pId, textOf(found));
    // Read as affiliation, such a document would withdraw the client from all its groups.
    else if (found.name === 'functionalAlias' || found.name === 'p-id-fa') {
      throw new UnsupportedBody('one document cannot be about both affiliations and functional aliases');
    }
  }

  const tuples = new Map<string, Map<string, Affiliation>>();
  let seen = 0;
  for (const tuple of childElements(root, 'tuple')) {
    const written = attributeOf(tuple, 'id');
    if (written === undefined) throw new MalformedInput('a presence tuple has no id');
    const id = readClientOrUser('tuple/@id', written);
    const affiliations = tuples.get(id) ?? new Map<string, Affiliation>();
    if (tuples.set(id, affiliations).size > maxEntries) throw new LimitExceeded('list-entries', maxEntries);
    for (const found of descendants(tuple)) {
      if (found.name !== 'affiliation') continue;
      if (++seen > maxEntries) throw new LimitExceeded('list-entries', maxEntries);
      const affiliation = readAffiliation(found);
      const key = `${affiliation.group ?? ''} ${affiliation.client ?? ''}`;
      const earlier = affiliations.get(key);
      fold('affiliation/@status', earlier?.status, affiliation.status);
      affiliations.set(key, { ...affiliation, ...earlier });
    }
  }
  const groupData = childElements(root).filter(({ name }) => GROUP_DATA.includes(name));
  return {
    ...(groupData.length > 0 && {
      groupData: groupData.map((each) => ({ ...each, children: [textOf(each)] })),
    }),
    entity: readIdentity('presence/@entity', entity.replace(/^pres:/i, 'sip:')),
    tuples: Array.from(tuples, ([id, found]) => ({ id, affiliations: [...found.values()] })),
    ...(pId !== undefined && { pId }),
  };
}

/** MCData writes the same document with an extension of another name. */
export function affiliationsToXml(
  { entity, tuples, pId, groupData = [] }: Affiliations,
  { prefix, namespace } = { prefix: AFFILIATION_PREFIX, namespace: AFFILIATION_NAMESPACE },
): XmlElement {
  const children = tuples.map(({ id, affiliations }) => {
    const written = affiliations.map(({ group, client, status, expires }) =>
      element(namespace, `${prefix}:affiliation`, [], {
        group,
        client,
        status,
        expires,
      }),
    );
    return element(PIDF_NAMESPACE, 'tuple', [element(PIDF_NAMESPACE, 'status', written)], { id });
  });
  children.push(...groupData);
  if (pId !== undefined) children.push(element(namespace, `${prefix}:p-id`, [pId]));
  return {
    ...element(PIDF_NAMESPACE, 'presence', children, { entity }),
    declared: new Map([[prefix, namespace]]),
  };
}
