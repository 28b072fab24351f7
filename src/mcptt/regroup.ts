/** `application/vnd.3gpp.mcptt-regroup+xml` (TS 24.379 F.7): joins groups, or users, into a temporary group. */
import type { LimitsConfig } from '../config/sections/limits.js';
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import type { OtherPart } from './bodies.js';
import { readIdentity } from './values.js';
import {
  childElements,
  descendants,
  expectRoot,
  textOf,
  type XmlElement,
  type XmlNode,
} from './xml/element.js';
import { writeXml } from './xml/write.js';

export const REGROUP_TYPE = 'application/vnd.3gpp.mcptt-regroup+xml';

const NAMESPACE = 'urn:3gpp:ns:preconfiguredRegroup:1.0';

/** Every URI is canonical. */
export interface Regroup {
  readonly action: 'create' | 'remove';
  /** The ID of the temporary group. */
  readonly id: string;
  /** The group whose configuration and keys it borrows. A removal may leave it out. */
  readonly preconfigured?: string;
  readonly groups: readonly string[];
  readonly users: readonly string[];
}

const isNamed = (candidate: XmlElement, name: string): boolean => candidate.name.toLowerCase() === name;

/** The text of each element of this name, wherever it stands and in any case, since a receiver might find it there. */
function valuesOf(root: XmlElement, name: string): string[] {
  const found = descendants(root).filter((candidate) => isNamed(candidate, name));
  for (const holder of found) {
    // The schema puts the regroup's ID in an element of its own name.
    const [stranger] = childElements(holder).filter(
      (child) => !isNamed(child, name) && child.name !== 'anyExt',
    );
    if (stranger) throw new MalformedInput(`<${name}> must hold its value and nothing else`);
  }
  return found.map(textOf).filter((text) => text !== '');
}

function identitiesOf(root: XmlElement, name: string, most: number): string[] {
  const values = valuesOf(root, name);
  if (values.length > most) throw new LimitExceeded('list-entries', most);
  return [...new Set(values.map((text) => readIdentity(name, text)))];
}

function atMostOne(name: string, [value, other]: readonly string[]): string | undefined {
  if (other !== undefined) throw new MalformedInput(`${name} is given twice, with different values`);
  return value;
}

/** Gives `undefined` if there is no such part. Throws `MalformedInput` or `LimitExceeded`. */
export function readRegroup(parts: readonly OtherPart[], limits: LimitsConfig): Regroup | undefined {
  const [part, second] = parts.filter(({ type }) => type === REGROUP_TYPE);
  if (part === undefined) return undefined;
  if (second) throw new MalformedInput(`the body has two parts of type ${REGROUP_TYPE}`);
  const root = part.document;
  if (!root) throw new MalformedInput('the regroup is not well-formed XML');
  expectRoot(root, NAMESPACE, 'mcpttregroup');

  const all = (name: string): string[] => identitiesOf(root, name, limits['list-entries']);
  const action = atMostOne('regroup-action', [...new Set(valuesOf(root, 'regroup-action'))]);
  if (action !== 'create' && action !== 'remove')
    throw new MalformedInput('regroup-action must be create or remove');
  const id = atMostOne('mcptt-regroup-uri', all('mcptt-regroup-uri'));
  if (id === undefined) throw new MalformedInput('the regroup has no mcptt-regroup-uri');
  const preconfigured = atMostOne('preconfigured-group', all('preconfigured-group'));
  const [groups, users] = [all('group'), all('user')];
  if (action === 'create' && (preconfigured === undefined || groups.length + users.length === 0)) {
    throw new MalformedInput('a new regroup needs a preconfigured-group, and groups or users to join');
  }
  return { action, id, preconfigured, groups, users };
}

/** The regroup part with only these in its list of users. With none, it has no such list. */
export function withOnlyUsers(part: OtherPart, users: ReadonlySet<string>): OtherPart {
  if (part.type !== REGROUP_TYPE || !part.document) return part;
  const stays = (node: XmlNode): boolean => {
    if (typeof node === 'string') return true;
    if (isNamed(node, 'users-for-regroup')) return users.size > 0;
    return !isNamed(node, 'user') || (textOf(node) !== '' && users.has(readIdentity('user', textOf(node))));
  };
  const prune = (parent: XmlElement): XmlElement => ({
    ...parent,
    children: parent.children
      .filter(stays)
      .map((child) => (typeof child === 'string' ? child : prune(child))),
  });
  const document = prune(part.document);
  const headers = part.headers.clone().delete('content-type');
  return { type: part.type, headers, document, body: Buffer.from(writeXml(document)), judged: true };
}
