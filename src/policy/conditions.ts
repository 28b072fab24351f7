/** What each key of a rule means. Verdicts and explanations both come from these tests. */
import type { Party } from './directory.js';
import { anyOf, foldCase, foldIdentity, foldPattern, withoutUserParameters } from './identities.js';
import { ACTIONS, BASIC_ACTIONS, type Action, type Direction, type Question } from './question.js';
import type { Rule, Selector } from './schema.js';
import { describeInstant, describeWindow, isOpen } from './time-window.js';

export interface Subject {
  readonly question: Question;
  readonly user: Party;
  readonly other: Party | undefined;
  readonly group: Party | undefined;
}

export interface Condition<T = Subject> {
  /** Its key in the rule, such as `user.agency`. */
  readonly key: string;
  readonly holds: (subject: T) => boolean;
  readonly expected: () => string;
  readonly found: (subject: T) => string;
}

export const PARTIES = ['user', 'other', 'group'] as const;

const ALSO_COVERS: Partial<Record<Action, Action>> = {
  emergency: 'emergency-alert',
  'receive-call': 'receive-alert',
  'group-call': 'see-participants',
};

const LONGEST_LIST_SHOWN = 16;

/**
 * A user part is compared exactly (RFC 3261 19.1.4), but some servers ignore its case, or what follows a `;` in it. So
 * whatever shuts a party out (a deny, or the `not` of an allow) also takes in its lookalikes, and whatever lets one in
 * does not.
 */
type View = 'listing' | 'lookalike';
export const viewOf = (rule: Rule): View => (rule.effect === 'deny' ? 'lookalike' : 'listing');
const opposite = (view: View): View => (view === 'listing' ? 'lookalike' : 'listing');

export function coveredActions(rule: Rule): readonly Action[] {
  if (!rule.actions) return rule.effect === 'deny' ? ACTIONS : BASIC_ACTIONS;
  return [...new Set(rule.actions.flatMap((action) => [action, ALSO_COVERS[action] ?? action]))];
}

function show(values: readonly (string | boolean)[] | undefined, joiner: string): string {
  if (!values?.length) return 'none';
  const more = values.length - LONGEST_LIST_SHOWN;
  return values.slice(0, LONGEST_LIST_SHOWN).join(joiner) + (more > 0 ? `${joiner}${more} more` : '');
}

/** The subject's one value is among those wanted. */
function among<T, V extends string | boolean>(
  key: string,
  wanted: V | readonly V[] | undefined,
  read: (subject: T) => V | undefined,
): Condition<T> | undefined {
  if (wanted === undefined) return undefined;
  const values = typeof wanted === 'object' ? wanted : [wanted];
  const set = new Set<V | undefined>(values);
  return {
    key,
    holds: (subject) => set.has(read(subject)),
    expected: () => show(values, ' or '),
    found: (subject) => String(read(subject) ?? 'none'),
  };
}

function hasAny(key: 'roles' | 'tags', wanted: readonly string[], view: View): Condition<Party> {
  const set = new Set(wanted);
  const isWanted = (value: string): boolean => set.has(value);
  return {
    key,
    holds: (party) => party[view]?.[key]?.some(isWanted) ?? false,
    expected: () => show(wanted, ' or '),
    found: (party) => show(party[view]?.[key], ', '),
  };
}

function idMatcher(
  patterns: readonly string[],
  view: View,
): (party: Pick<Party, 'id' | 'folded'>) => boolean {
  const matches = anyOf(patterns);
  if (view === 'lookalike') {
    const matchesFolded = anyOf(patterns.map(foldPattern));
    return ({ id, folded }) =>
      matches(id) || matchesFolded(folded) || (id.includes(';') && matchesFolded(foldCase(id)));
  }
  // `sip:*-open@domain` must not let in `sip:secret;-open@domain`.
  const spellsParameters = anyOf(patterns.filter((pattern) => pattern.includes(';')));
  return ({ id }) =>
    matches(id) && (!id.includes(';') || matches(withoutUserParameters(id)) || spellsParameters(id));
}

function hasId(patterns: readonly string[], view: View): Condition<Party> {
  return {
    key: 'id',
    holds: idMatcher(patterns, view),
    expected: () => show(patterns, ' or '),
    found: ({ id }) => id,
  };
}

function isNot(selector: Selector, view: View): Condition<Party> {
  const inner = selectorConditions(selector, opposite(view));
  return {
    key: 'not',
    holds: (party) => !inner.every((condition) => condition.holds(party)),
    expected: () => `not ${inner.map(({ key, expected }) => `${key} ${expected()}`).join(' with ')}`,
    found: (party) => inner.map(({ key, found }) => `${key} ${found(party)}`).join(' with '),
  };
}

export function selectorConditions(selector: Selector, view: View): Condition<Party>[] {
  const { id, listed, agency, roles, tags, not } = selector;
  return [
    id && hasId(id, view),
    among('listed', listed, (party: Party) => party[listed ? view : opposite(view)] !== undefined),
    among('agency', agency, (party: Party) => party[view]?.agency),
    roles && hasAny('roles', roles, view),
    tags && hasAny('tags', tags, view),
    not && isNot(not, view),
  ].filter((condition) => condition !== undefined);
}

function partyConditions(name: (typeof PARTIES)[number], rule: Rule): Condition[] {
  return selectorConditions(rule[name] ?? {}, viewOf(rule)).map(({ key, holds, expected, found }) => ({
    key: `${name}.${key}`,
    expected,
    holds: (subject) => {
      const party = subject[name];
      return party !== undefined && holds(party);
    },
    found: (subject) => {
      const party = subject[name];
      if (!party) return name === 'group' ? 'no group' : 'no other party';
      return party.listing ? found(party) : `${found(party)} (not listed in the policy)`;
    },
  }));
}

export function peersOf({ peer, userPeer }: Question): string[] {
  return [peer, userPeer].filter((name) => name !== undefined);
}

function directionOf({ direction, action }: Question): Direction {
  return direction ?? (action.startsWith('receive-') ? 'received' : 'sent');
}

function namesPeer(wanted: readonly string[]): Condition {
  return {
    key: 'peer',
    holds: ({ question }) => peersOf(question).some((name) => wanted.includes(name)),
    expected: () => show(wanted, ' or '),
    found: ({ question }) => show(peersOf(question), ' and '),
  };
}

function anyAlias(
  rule: Rule,
  key: 'alias' | 'holds-alias',
  read: (question: Question) => readonly string[] | undefined,
): Condition | undefined {
  const patterns = rule[key];
  if (!patterns) return undefined;
  const matches = idMatcher(patterns, viewOf(rule));
  return {
    key,
    holds: ({ question }) => read(question)?.some((id) => matches({ id, folded: foldIdentity(id) })) ?? false,
    expected: () => show(patterns, ' or '),
    found: ({ question }) => show(read(question), ', '),
  };
}

/** The rule matches when all of these hold. */
export function conditionsOf(rule: Rule): Condition[] {
  const { call, time } = rule;
  const asked = <V extends string | boolean>(
    key: string,
    wanted: V | readonly V[] | undefined,
    read: (question: Question) => V | undefined,
  ): Condition | undefined => among(key, wanted, ({ question }: Subject) => read(question));

  return [
    asked('actions', coveredActions(rule), ({ action }) => action),
    ...PARTIES.flatMap((name) => partyConditions(name, rule)),
    rule.peer && namesPeer(rule.peer),
    asked('direction', rule.direction, directionOf),
    anyAlias(rule, 'alias', ({ alias }) => (alias === undefined ? [] : [alias])),
    anyAlias(rule, 'holds-alias', ({ heldAliases }) => heldAliases),
    asked('call.type', call?.type, ({ callType }) => callType?.session),
    asked('call.urgency', call?.urgency, ({ callType }) => callType?.urgency),
    asked('call.broadcast', call?.broadcast, ({ callType }) => callType?.broadcast),
    asked('affiliated', rule.affiliated, ({ affiliated }) => affiliated),
    time && {
      key: 'time',
      holds: ({ question }: Subject) => isOpen(time, question.at),
      expected: () => describeWindow(time),
      found: ({ question }: Subject) => describeInstant(question.at, time.zone),
    },
  ].filter((condition) => condition !== undefined);
}
