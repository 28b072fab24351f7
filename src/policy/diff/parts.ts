/** The parts of a question, each with the values worth trying for it. */
import type { PolicyDocument } from '../document.js';
import { ACTIONS, DIRECTIONS, type Action } from '../question.js';
import { isFurther, SESSION_TYPES } from '../../mcptt/call.js';
import { URGENCIES, type Rule } from '../schema.js';
import { SESSIONS, type TypedQuestion } from '../typed-question.js';
import { momentsFor, partiesIn, standInFor } from './choices.js';

export interface Choice {
  readonly names: readonly string[];
  readonly values: Partial<TypedQuestion>;
}

export interface Part {
  readonly key: string;
  readonly choices: (asked: TypedQuestion, rules: readonly Rule[]) => readonly Choice[];
  /** Whether a choice must be tried even if the rules treat it like another: later parts or the override depend on it. */
  readonly standsAlone?: (choice: Choice) => boolean;
}

const WITHOUT_GROUP: readonly Action[] = [
  'private-call',
  'force-auto-answer',
  'remote-private-call',
  'query-affiliation',
];
const ALWAYS_IN_GROUP: readonly Action[] = [
  'affiliate',
  'affiliate-other',
  'group-call',
  'see-participants',
  'remote-group-call',
];
const WITHOUT_OTHER: readonly Action[] = ['affiliate', 'group-call', 'see-participants'];
const WITHOUT_CALL: readonly Action[] = ['affiliate', 'query-affiliation', 'affiliate-other'];

const NONE: Choice = { names: ['none'], values: {} };

const each = <T>(values: readonly T[], set: (value: T) => Choice['values']): Choice[] =>
  values.map((value) => ({ names: [String(value)], values: set(value) }));

const named = (rules: readonly Rule[], key: 'peer' | 'alias' | 'holds-alias'): string[] => [
  ...new Set(rules.flatMap((rule) => rule[key] ?? [])),
];

/** In the order in which they are chosen. */
export function partsFor(documents: readonly PolicyDocument[], now: number): Part[] {
  const parties = (key: 'user' | 'other' | 'group'): Choice[] =>
    partiesIn(documents, key === 'group' ? 'groups' : 'users', (rule) => rule[key]).map(({ id, names }) => ({
      names,
      values: { [key]: id },
    }));
  const [users, others, groups] = [parties('user'), parties('other'), parties('group')];
  const ofCall = (key: string, values: (asked: TypedQuestion) => readonly unknown[]): Part => ({
    key: `call.${key}`,
    standsAlone: () => key === 'urgency',
    choices: (asked) =>
      WITHOUT_CALL.includes(asked.action)
        ? [NONE]
        : each(values(asked), (value) => ({ call: { ...asked.call, [key]: value } })),
  });
  const moments = new Map<string, Choice[]>();
  return [
    { key: 'user', choices: () => users },
    { key: 'actions', standsAlone: () => true, choices: () => each(ACTIONS, (action) => ({ action })) },
    {
      key: 'group',
      standsAlone: (choice) => choice === NONE,
      choices: ({ action }) =>
        WITHOUT_GROUP.includes(action)
          ? [NONE]
          : ALWAYS_IN_GROUP.includes(action)
            ? groups
            : [...groups, NONE],
    },
    {
      key: 'other',
      standsAlone: (choice) => choice === NONE,
      choices: ({ action }) => (WITHOUT_OTHER.includes(action) ? [NONE] : [...others, NONE]),
    },
    {
      key: 'peer',
      choices: (_, rules) => [
        ...each(named(rules, 'peer'), (peer) => ({ peer })),
        { names: ['any other'], values: {} },
      ],
    },
    { key: 'direction', choices: () => each(DIRECTIONS, (direction) => ({ direction })) },
    {
      key: 'alias',
      choices: (_, rules) => [...each(named(rules, 'alias'), (id) => ({ alias: standInFor(id) })), NONE],
    },
    {
      key: 'holds-alias',
      choices: (_, rules) => [
        ...each(named(rules, 'holds-alias'), (id) => ({ 'holds-alias': [standInFor(id)] })),
        NONE,
      ],
    },
    ofCall('type', ({ action, group }) =>
      SESSION_TYPES.filter((type) => {
        if (SESSIONS[action]) return type === SESSIONS[action];
        return !isFurther(type) && (type === 'private') === (group === undefined);
      }),
    ),
    ofCall('urgency', () => URGENCIES),
    ofCall('broadcast', () => [false, true]),
    {
      key: 'affiliated',
      choices: ({ action, group }) =>
        group === undefined || WITHOUT_CALL.includes(action)
          ? [NONE]
          : each([false, true], (affiliated) => ({ affiliated })),
    },
    {
      key: 'time',
      choices: (_, rules) => {
        const windows = rules.flatMap(({ time }) => time ?? []);
        const key = JSON.stringify(windows);
        const found =
          moments.get(key) ??
          momentsFor(windows, now).map((at) => ({
            names: [new Date(at).toISOString().slice(0, 16) + 'Z'],
            values: { at },
          }));
        moments.set(key, found);
        return found;
      },
    },
  ];
}
