/**
 * `application/pidf+xml` about functional aliases (TS 24.379 9A.3.1). Per user, the entity is a user and each tuple a
 * client, with its aliases. Per alias, the entity is an alias and the tuples name its users.
 */
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { canonicalUri, uriPattern } from '../sip/uri.js';
import { PIDF_NAMESPACE } from './affiliations.js';
import { readBoolean, readClientOrUser, readIdentity } from './values.js';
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

export const ALIAS_NAMESPACE = 'urn:3gpp:ns:mcpttPresInfoFA:1.0';
export const ALIAS_PREFIX = 'mcpttPIFA10';

const STATUSES = ['activating', 'activated', 'deactivating', 'take-over-possible'] as const;
export type AliasStatus = (typeof STATUSES)[number];

export interface AliasEntry {
  readonly alias?: string;
  readonly user?: string;
  readonly status?: AliasStatus;
  /** An XML dateTime. */
  readonly expires?: string;
}

export interface AliasTuple {
  readonly id: string;
  readonly aliases: readonly AliasEntry[];
}

export interface Aliases {
  readonly entity: string;
  readonly tuples: readonly AliasTuple[];
  readonly pId?: string;
  readonly takeOver?: boolean;
}

/** A document that lists nothing shows what it is about only by its `p-id-fa`, or by the namespace that it declares. */
export function isAboutAliases(root: XmlElement): boolean {
  const names = new Set(descendants(root).map(({ name }) => name));
  if (names.has('affiliation') || names.has('p-id')) return false;
  if (names.has('functionalAlias') || names.has('p-id-fa')) return true;
  const declared = [...(root.declared?.values() ?? [])];
  return declared.includes(ALIAS_NAMESPACE) && !declared.some((name) => name.includes('PresInfo:'));
}

function readEntry(source: XmlElement): AliasEntry {
  const alias = attributeOf(source, 'functionalAliasID');
  const user = attributeOf(source, 'user');
  const written = attributeOf(source, 'status')?.toLowerCase();
  const status = STATUSES.find((known) => known === written);
  if (written !== undefined && status === undefined) {
    throw new MalformedInput(`a functional alias's status must be one of ${STATUSES.join(', ')}`);
  }
  const expires = attributeOf(source, 'expires');
  return {
    ...(alias !== undefined && { alias: readIdentity('functionalAlias/@functionalAliasID', alias) }),
    ...(user !== undefined && { user: readIdentity('functionalAlias/@user', user) }),
    ...(status !== undefined && { status }),
    ...(expires !== undefined && { expires }),
  };
}

/** Implementations disagree on where `p-id-fa` and `take-over` stand, so they are taken from anywhere. */
export function readAliases(root: XmlElement, maxEntries: number): Aliases {
  expectRoot(root, PIDF_NAMESPACE, 'presence');
  const entity = attributeOf(root, 'entity');
  if (entity === undefined) throw new MalformedInput('the presence document has no entity');
  let pId: string | undefined;
  let takeOver: boolean | undefined;
  let seen = 0;
  for (const found of descendants(root)) {
    if (found.name === 'p-id-fa') pId = fold('p-id-fa', pId, textOf(found));
    else if (found.name === 'take-over')
      takeOver = fold('take-over', takeOver, readBoolean('take-over', textOf(found)));
    else if (found.name === 'functionalAlias' && ++seen > maxEntries)
      throw new LimitExceeded('list-entries', maxEntries);
  }
  const tuples = childElements(root, 'tuple');
  if (tuples.length > maxEntries) throw new LimitExceeded('list-entries', maxEntries);
  return {
    entity: readIdentity('presence/@entity', entity.replace(/^pres:/i, 'sip:')),
    tuples: tuples.map((tuple) => {
      const id = attributeOf(tuple, 'id');
      if (id === undefined) throw new MalformedInput('a presence tuple has no id');
      const entries = descendants(tuple).filter(({ name }) => name === 'functionalAlias');
      return { id: readClientOrUser('tuple/@id', id), aliases: entries.map(readEntry) };
    }),
    ...(pId !== undefined && { pId }),
    ...(takeOver !== undefined && { takeOver }),
  };
}

/** In the per-alias form, the tuple's id is the user in the procedures, and the alias in 9A.3.1.2. */
export function holderOf({ id }: AliasTuple, { user }: AliasEntry): string {
  return user ?? id;
}

const DECLARED = new Map([[ALIAS_PREFIX, ALIAS_NAMESPACE]]);

export function aliasesToXml({ entity, tuples, pId, takeOver }: Aliases): XmlElement {
  const own = (name: string, text: string): XmlElement =>
    element(ALIAS_NAMESPACE, `${ALIAS_PREFIX}:${name}`, [text]);
  const children = tuples.map(({ id, aliases }) => {
    const status = aliases.map(({ alias, ...rest }) =>
      element(ALIAS_NAMESPACE, `${ALIAS_PREFIX}:functionalAlias`, [], { functionalAliasID: alias, ...rest }),
    );
    if (takeOver === true) status.push(own('take-over', 'true'));
    return element(PIDF_NAMESPACE, 'tuple', [element(PIDF_NAMESPACE, 'status', status)], { id });
  });
  if (pId !== undefined) children.push(own('p-id-fa', pId));
  return { ...element(PIDF_NAMESPACE, 'presence', children, { entity }), declared: DECLARED };
}

/** Whether `written`, from a message, is one of these URIs or fits one of these patterns. */
export function isAliasAmong(allowed: readonly string[] | undefined, written: string): boolean {
  if (!allowed?.length) return false;
  try {
    const alias = canonicalUri(written);
    return allowed.some(
      (pattern) => pattern === alias || (pattern.includes('*') && uriPattern(pattern)(alias)),
    );
  } catch (error) {
    if (error instanceof MalformedInput) return false;
    throw error;
  }
}
