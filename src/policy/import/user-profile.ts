/** Reads an MCPTT user profile document (TS 24.484 8.3). Elements are matched by local name, as servers differ on namespaces. */
import { faultInFile } from '../../config/faults.js';
import { check } from '../../config/schema-issues.js';
import { attributeOf, childElements, descendants, textOf, type XmlElement } from '../../mcptt/xml/element.js';
import { parseXml } from '../../mcptt/xml/parse.js';
import { describeError } from '../../runtime/errors.js';
import { readIdentity } from '../identities.js';
import type { Action } from '../question.js';
import { userSchema } from '../schema.js';
import { allow, MEMBER_ACTIONS, type Grant, type Imported } from './imported.js';

const DEEPEST_XML = 64;

/** The action that each permission gives, by what it is confined to. */
const IN_GROUPS: Readonly<Record<string, Action>> = {
  'allow-emergency-group-call': 'emergency',
  'allow-imminent-peril-call': 'imminent-peril',
  'allow-request-remote-init-group-call': 'remote-group-call',
};
const TOWARD_CALLEES: Readonly<Record<string, Action>> = {
  'allow-private-call': 'private-call',
  'allow-force-auto-answer': 'force-auto-answer',
};
const ANYWHERE: Readonly<Record<string, Action>> = {
  'allow-activate-emergency-alert': 'emergency-alert',
  'allow-request-affiliated-groups': 'query-affiliation',
  'allow-request-to-affiliate-other-users': 'affiliate-other',
  'allow-request-remote-init-private-call': 'remote-private-call',
};

function below(parent: XmlElement, ...path: string[]): XmlElement[] {
  return path.reduce((found, name) => found.flatMap((each) => childElements(each, name)), [parent]);
}

const isTrue = (element: XmlElement): boolean => /^(true|1)$/i.test(textOf(element));

/** Takes from `permissions` each one that it uses. */
function grantsOf(permissions: Set<string>, groups: string[], callees: string[], callers: string[]): Grant[] {
  const has = (name: string): boolean => permissions.delete(name);
  const actions = (table: Readonly<Record<string, Action>>): Action[] =>
    Object.entries(table).flatMap(([name, action]) => (has(name) ? action : []));
  const call = { type: 'private' } as const;
  const other = has('allow-private-call-to-any-user') ? undefined : callees;
  const fromAnyone = has('allow-to-receive-private-call-from-any-user') || callers.length === 0;
  const anywhere = actions(ANYWHERE);
  const grants = [
    ...allow([...MEMBER_ACTIONS, ...actions(IN_GROUPS)], { group: groups }),
    ...allow(actions(TOWARD_CALLEES), { other }),
    ...allow(actions({ 'allow-emergency-private-call': 'emergency' }), { other, call }),
    ...allow(actions({ 'allow-private-call-participation': 'receive-call' }), {
      other: fromAnyone ? undefined : callers,
      call,
    }),
    ...allow(anywhere),
  ];
  // A rule for `emergency` covers alerts too, but in a profile they are a separate permission.
  const tooWide =
    !anywhere.includes('emergency-alert') && grants.some((grant) => grant.actions.includes('emergency'));
  return tooWide ? [...grants, { effect: 'deny', actions: ['emergency-alert'] }] : grants;
}

function readRoot(bytes: Buffer, file: string): XmlElement {
  let root;
  try {
    root = parseXml(bytes, DEEPEST_XML);
  } catch (error) {
    throw faultInFile(file, describeError(error));
  }
  if (root.name !== 'mcptt-user-profile')
    throw faultInFile(file, `expected <mcptt-user-profile>, found <${root.name}>`);
  return root;
}

/** Throws FileFaults. */
export function readUserProfile(bytes: Buffer, file: string): Imported {
  const root = readRoot(bytes, file);
  const notes: string[] = [];
  const toUri = (text: string): string => {
    const uri = readIdentity(text);
    if (uri === undefined) throw faultInFile(file, `expected a URI such as sip:name@domain, found "${text}"`);
    return uri;
  };
  const uris = (...path: string[]): string[] =>
    below(root, ...path)
      .flatMap((list) => descendants(list))
      .flatMap((each) => (each.name === 'uri-entry' ? toUri(textOf(each)) : []));
  const texts = (...path: string[]): string[] =>
    below(root, ...path)
      .map(textOf)
      .filter(Boolean);

  const [id = attributeOf(root, 'XUI-URI')] = uris('Common', 'MCPTTUserID');
  if (id === undefined)
    throw faultInFile(file, 'expected <MCPTTUserID> in <Common>, or the attribute XUI-URI');
  const [n2] = texts('OnNetwork', 'MaxAffiliationsN2');
  const orNone = (list: string[]): string[] | undefined => (list.length > 0 ? list : undefined);
  const entry = check(userSchema, {
    name: texts('Common', 'MCPTTUserID', 'display-name')[0],
    agency: texts('Common', 'MissionCriticalOrganization')[0],
    roles: orNone(texts('Common', 'ParticipantType')),
    'max-affiliations': n2 === undefined ? undefined : Number(n2),
    'implicit-affiliations': orNone(uris('OnNetwork', 'ImplicitAffiliations')),
  });
  if (entry.issues) {
    throw faultInFile(
      file,
      entry.issues.map(({ path, message }) => `its value for ${String(path[0])}: ${message}`).join('; '),
    );
  }

  const permissions = new Set<string>();
  for (const rule of below(root, 'ruleset', 'rule')) {
    const condition = below(rule, 'conditions')
      .flatMap((each) => childElements(each))
      .find(({ name }) => name !== 'identity');
    const given = below(rule, 'actions').flatMap((each) => descendants(each));
    if (condition) notes.push(`a rule with the condition <${condition.name}> is not imported`);
    else for (const permission of given.filter(isTrue)) permissions.add(permission.name);
  }
  const grants = grantsOf(
    permissions,
    uris('OnNetwork', 'MCPTTGroupInfo'),
    uris('Common', 'PrivateCall', 'PrivateCallList', 'PrivateCallURI'),
    uris('OnNetwork', 'anyExt', 'IncomingPrivateCallList'),
  );
  if (permissions.size > 0)
    notes.push(`these permissions have no action here: ${[...permissions].join(', ')}`);
  const [status = 'true'] = texts('Status');
  if (!/^(true|false|0|1)$/i.test(status))
    throw faultInFile(file, `expected true or false in <Status>, found "${status}"`);
  const enabled = below(root, 'Status').every(isTrue);
  if (!enabled) notes.push(`the profile is disabled, so ${id} is given no rights`);

  const position = { file, line: 1, column: 1 };
  return {
    users: [{ id: toUri(id), entry: entry.value, grants: enabled ? grants : [], position }],
    notes: notes.map((message) => ({ ...position, message })),
  };
}
