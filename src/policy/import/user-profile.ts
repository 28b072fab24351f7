/** Reads an MCPTT user profile document (TS 24.484 8.3). Elements are matched by local name, as servers differ on namespaces. */
import { FileFaults, type Fault } from '../../config/faults.js';
import { check, describeFound } from '../../config/schema-issues.js';
import { attributeOf, childElements, descendants, textOf, type XmlElement } from '../../mcptt/xml/element.js';
import { readIdentity } from '../identities.js';
import type { Action } from '../question.js';
import { userSchema } from '../schema.js';
import { below } from './xml-path.js';
import { numberIn } from './cells.js';
import { allow, DENY_EVERYTHING, MEMBER_ACTIONS } from './imported.js';
import type { Grant, Imported, ImportedUser } from './imported.js';
import { readXmlFile, type LocatedXml } from './located-xml.js';

/** Finding a line takes a pass over the file, so no more are placed than could be shown. */
const MOST_FAULTS = 100;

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
    !anywhere.includes('emergency-alert') && grants.some((grant) => grant.actions?.includes('emergency'));
  return tooWide ? [...grants, { effect: 'deny', actions: ['emergency-alert'] }] : grants;
}

class ProfileReader {
  readonly notes: Fault[] = [];
  readonly faults: Fault[] = [];
  readonly #root: XmlElement;
  readonly #positionOf: LocatedXml['positionOf'];

  constructor({ root, positionOf }: LocatedXml) {
    this.#root = root;
    this.#positionOf = positionOf;
  }

  read(): ImportedUser | undefined {
    const root = this.#root;
    if (root.name !== 'mcptt-user-profile') {
      this.#fault(root, `expected <mcptt-user-profile>, found <${root.name}>`);
      return undefined;
    }
    const [id, entry] = [this.#id(), this.#entry()];
    const permissions = this.#permissions(id);
    const unused = new Set(permissions.keys());
    const grants = grantsOf(
      unused,
      this.#uris('OnNetwork', 'MCPTTGroupInfo'),
      this.#uris('Common', 'PrivateCall', 'PrivateCallList', 'PrivateCallURI'),
      this.#uris('OnNetwork', 'anyExt', 'IncomingPrivateCallList'),
    );
    const firstUnused = permissions.get([...unused][0] ?? '');
    if (firstUnused)
      this.#note(firstUnused, `these permissions have no action here: ${[...unused].join(', ')}`);
    const disabling = below(root, 'Status').find((status) => !this.#isTrue(status));
    if (disabling) this.#note(disabling, `the profile is disabled, so ${id} is denied everything`);
    const position = this.#positionOf(below(root, 'Common', 'MCPTTUserID')[0] ?? root);
    return { id, entry, grants: disabling ? [DENY_EVERYTHING] : grants, position };
  }

  #id(): string {
    const [listed] = this.#uris('Common', 'MCPTTUserID');
    const attribute = attributeOf(this.#root, 'XUI-URI');
    if (listed === undefined && attribute !== undefined) return this.#uri(this.#root, attribute);
    if (listed === undefined)
      this.#fault(this.#root, 'expected <MCPTTUserID> in <Common>, or the attribute XUI-URI');
    return listed ?? '';
  }

  #entry(): ImportedUser['entry'] {
    const filled = (...path: string[]): XmlElement[] => below(this.#root, ...path).filter(textOf);
    const sources = {
      name: filled('Common', 'MCPTTUserID', 'display-name'),
      agency: filled('Common', 'MissionCriticalOrganization'),
      roles: filled('Common', 'ParticipantType'),
      'max-affiliations': filled('OnNetwork', 'MaxAffiliationsN2'),
    };
    const [n2] = sources['max-affiliations'].map(textOf);
    const entry = check(userSchema, {
      name: sources.name.map(textOf)[0],
      agency: sources.agency.map(textOf)[0],
      roles: sources.roles.length > 0 ? sources.roles.map(textOf) : undefined,
      'max-affiliations': n2 === undefined ? undefined : numberIn(n2),
    });
    for (const { path, message } of entry.issues ?? []) {
      const [key, item = 0] = path as [keyof typeof sources, number?];
      const element = sources[key][item] ?? this.#root;
      this.#fault(element, `<${element.name}>: ${message}${describeFound(textOf(element), '')}`);
    }
    const implicit = this.#uris('OnNetwork', 'ImplicitAffiliations');
    return {
      ...(entry.issues ? {} : entry.value),
      'implicit-affiliations': implicit.length > 0 ? implicit : undefined,
    };
  }

  /** The permissions that are true, by name, from the rules that hold for this user at all times (RFC 4745). */
  #permissions(id: string): Map<string, XmlElement> {
    const namesUser = (condition: XmlElement): boolean =>
      condition.name === 'identity' &&
      childElements(condition).every((each) => each.name !== 'many' || childElements(each).length === 0) &&
      (childElements(condition, 'one').length === 0 ||
        childElements(condition, 'one').some((one) => readIdentity(attributeOf(one, 'id') ?? '') === id));
    const permissions = new Map<string, XmlElement>();
    for (const rule of below(this.#root, 'ruleset', 'rule')) {
      const condition = below(rule, 'conditions')
        .flatMap((each) => childElements(each))
        .find((each) => !namesUser(each));
      const given = below(rule, 'actions').flatMap((each) => descendants(each));
      if (condition) this.#note(condition, `a rule with the condition <${condition.name}> is not imported`);
      else {
        for (const permission of given.filter(({ name }) => name.startsWith('allow-')))
          if (textOf(permission) !== '' && this.#isTrue(permission))
            permissions.set(permission.name, permission);
      }
    }
    return permissions;
  }

  #isTrue(element: XmlElement): boolean {
    const text = textOf(element);
    if (!/^(true|false|0|1)$/i.test(text))
      this.#fault(element, `expected true or false in <${element.name}>, found "${text}"`);
    return /^(true|1)$/i.test(text);
  }

  #uris(...path: string[]): string[] {
    return below(this.#root, ...path)
      .flatMap((list) => descendants(list))
      .flatMap((each) => (each.name === 'uri-entry' ? this.#uri(each, textOf(each)) : []));
  }

  #uri(element: XmlElement, text: string): string {
    const uri = readIdentity(text);
    if (uri === undefined) this.#fault(element, `expected a URI such as sip:name@domain, found "${text}"`);
    return uri ?? text;
  }

  #fault(element: XmlElement, message: string): void {
    if (this.faults.length < MOST_FAULTS) this.faults.push({ ...this.#positionOf(element), message });
  }

  #note(element: XmlElement, message: string): void {
    if (this.notes.length < MOST_FAULTS) this.notes.push({ ...this.#positionOf(element), message });
  }
}

/** Throws FileFaults. */
export function readUserProfile(bytes: Buffer, file: string): Imported {
  const reader = new ProfileReader(readXmlFile(bytes, file));
  const user = reader.read();
  if (!user || reader.faults.length > 0) throw new FileFaults(reader.faults.sort((a, b) => a.line - b.line));
  return { users: [user], notes: reader.notes };
}
