/** What confidentiality protection covers (TS 24.379 4.8), by the name of a document's root. */
import { CONTENT_ELEMENTS } from '../info-schema.js';
import type { XmlAttribute, XmlElement } from '../xml/element.js';

/** An `identity` must arrive encrypted from a party that is required to protect. An `other` value may. */
export type Sensitivity = 'identity' | 'other';

const table = (identities: string[], others: string[] = []): ReadonlyMap<string, Sensitivity> =>
  new Map([
    ...others.map((name) => [name, 'other'] as const),
    ...identities.map((name) => [name, 'identity'] as const),
  ]);

const COVERED: ReadonlyMap<string, ReadonlyMap<string, Sensitivity>> = new Map([
  [
    'mcpttinfo',
    table(
      [
        'mcptt-access-token',
        'mcptt-request-uri',
        'mcptt-calling-user-id',
        'mcptt-called-party-id',
        'mcptt-calling-group-id',
        'associated-group-id',
        'originated-by',
        'mcptt-client-id',
        'functional-alias-URI',
      ],
      [...CONTENT_ELEMENTS.keys()],
    ),
  ],
  [
    'location-info',
    table(
      [],
      [
        'CurrentServingEcgi',
        'NeighbouringEcgi',
        'MbmsSaId',
        'MbsfnArea',
        'CurrentServingNcgi',
        'CL_NeighbouringNcgi',
        'CL_5GMbsfsaArea',
        'CL_BearingAndSpeed',
        'longitude',
        'latitude',
        'altitude',
        'horizontalaccuracy',
        'verticalaccuracy',
      ],
    ),
  ],
  [
    'mcdatainfo',
    table(['mcdata-request-uri', 'mcdata-calling-user-id', 'mcdata-calling-group-id', 'mcdata-client-id']),
  ],
  ['resource-lists', table(['entry/@uri'])],
  [
    'presence',
    table(
      ['presence/@entity', 'affiliation/@group', 'tuple/@id'],
      ['affiliation/@client', 'functionalAlias/@functionalAliasID', 'functionalAlias/@user'],
    ),
  ],
  ['conference-info', table(['user/@entity'], ['conference-info/@entity', 'endpoint/@entity'])],
]);

/** Implementations differ on these, which in a user's own document are client IDs. */
const TUPLE_IDS = new Set(['tuple/@id', 'affiliation/@client']);

export function sensitivityOf(
  root: XmlElement,
  tupleIds: boolean,
  owner: XmlElement,
  attribute?: XmlAttribute,
): Sensitivity | undefined {
  const path = attribute === undefined ? owner.name : `${owner.name}/@${attribute.name}`;
  return tupleIds || !TUPLE_IDS.has(path) ? COVERED.get(root.name)?.get(path) : undefined;
}
