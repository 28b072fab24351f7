/** Finds what is well formed but cannot be what its writer meant. */
import { didYouMean } from '../config/nearest.js';
import type { KeyPath } from '../config/schema-issues.js';
import { coveredActions, PARTIES, selectorConditions, viewOf } from './conditions.js';
import { Directory, packListings, type Listing, type Party } from './directory.js';
import type { PolicyDocument } from './document.js';
import { isPattern } from './identities.js';
import type { Action } from './question.js';
import type { Rule, Selector } from './schema.js';

export interface Warning {
  readonly rule: string;
  /** Within the rule. */
  readonly path: KeyPath;
  readonly message: string;
}

type Remark = Omit<Warning, 'rule'>;

const WITHOUT_GROUP: readonly Action[] = ['private-call', 'force-auto-answer', 'remote-private-call'];
const ABOUT_AN_ALIAS: readonly Action[] = ['activate-alias', 'take-over-alias', 'query-alias', 'call-alias'];
const WITHOUT_OTHER: readonly Action[] = ['affiliate', 'group-call', 'see-participants'];
const ABOUT_AFFILIATION: readonly Action[] = ['affiliate', 'query-affiliation', 'affiliate-other'];
const TRAITS = [
  ['agency', 'no user has the agency'],
  ['roles', 'no user has the role'],
  ['tags', 'no group has the tag'],
] as const;
type Trait = (typeof TRAITS)[number][0];

/** The listed users or groups, boiled down so that checking a rule does not mean visiting each. */
class Census {
  readonly directory: Directory;
  readonly values = { agency: new Set<string>(), roles: new Set<string>(), tags: new Set<string>() };
  /** The values, by their trait and what is left of them when slips of case and spacing are set aside. */
  readonly spellings = new Map<string, string[]>();
  /** One party for each combination of traits, and one that is not listed. */
  readonly kinds: Party[];

  constructor(listings: readonly Listing[]) {
    const { table, traits } = packListings(listings);
    this.directory = new Directory(table, traits);
    this.kinds = [undefined, ...traits].map((listing, kind) => ({
      id: '',
      folded: '',
      listing,
      lookalike: listing,
      kind,
    }));
    for (const listing of traits) {
      for (const [key] of TRAITS)
        for (const value of [listing[key] ?? []].flat()) this.values[key].add(value);
    }
    for (const [key] of TRAITS) {
      for (const value of this.values[key]) {
        const loose = `${key} ${loosely(value)}`;
        this.spellings.set(loose, [...(this.spellings.get(loose) ?? []), value]);
      }
    }
  }
}

/** `peers` are the names of the controlling and participating peers, where they are known. */
export function lint(document: PolicyDocument, peers?: readonly string[]): Warning[] {
  const users = new Census(document.users);
  const groups = new Census(document.groups);
  const denies = document.rules.filter((rule) => rule.effect === 'deny' && rule.shadow !== true);
  return document.rules.flatMap((rule) => {
    const remarks = [
      ...PARTIES.flatMap((name) => partyRemarks(rule, name, name === 'group' ? groups : users)),
      ...unknownValues(
        rule.peer,
        peers && new Set(peers),
        ['peer'],
        'there is no controlling or participating peer named',
      ),
      ...contradictions(rule),
    ];
    const deny = rule.effect === 'allow' ? denies.find((other) => covers(other, rule)) : undefined;
    if (deny) {
      remarks.push({
        path: ['name'],
        message: `the rule can never allow anything: "${deny.name}" denies all that it matches`,
      });
    }
    return remarks.map((remark) => ({ rule: rule.name, ...remark }));
  });
}

function unknownValues(
  wanted: readonly string[] | undefined,
  known: ReadonlySet<string> | undefined,
  path: KeyPath,
  words: string,
): Remark[] {
  if (!wanted || !known) return [];
  return wanted.flatMap((value, index) =>
    known.has(value)
      ? []
      : [
          {
            path: wanted.length > 1 ? [...path, index] : path,
            message: `${words} "${value}"${didYouMean(value, known)}`,
          },
        ],
  );
}

const loosely = (label: string): string =>
  label
    .normalize('NFKC')
    .toLowerCase()
    .replace(/\p{Cf}|\.$/gu, '')
    .replace(/[\s_]/g, '-');

/** A rule for `police` passes over a user whose roster row says `Police`. */
function otherSpellings(wanted: readonly string[] = [], census: Census, key: Trait, path: KeyPath): Remark[] {
  return wanted.flatMap((value) => {
    const other = census.spellings.get(`${key} ${loosely(value)}`)?.find((each) => !wanted.includes(each));
    if (other === undefined || !census.values[key].has(value)) return [];
    return {
      path,
      message: `"${value}" is also spelt "${other}" in this policy, and the rule does not match that`,
    };
  });
}

function partyRemarks(rule: Rule, name: (typeof PARTIES)[number], census: Census): Remark[] {
  const selector = rule[name];
  if (!selector) return [];
  const unknown = TRAITS.flatMap(([key, words]) => {
    const review = (wanted: readonly string[] | undefined, path: KeyPath): Remark[] => [
      ...unknownValues(wanted, census.values[key], path, words),
      ...otherSpellings(wanted, census, key, path),
    ];
    return [...review(selector[key], [name, key]), ...review(selector.not?.[key], [name, 'not', key])];
  });
  if (unknown.length > 0 || canMatch(selector, rule, census)) return unknown;
  const kind = name === 'group' ? 'group' : 'user';
  return [{ path: [name], message: `the rule can never match: no ${kind} meets all of these conditions` }];
}

/** Errs toward true. */
function canMatch(selector: Selector, rule: Rule, census: Census): boolean {
  const anyMatches = (parties: readonly Party[], tested: Selector): boolean => {
    const conditions = selectorConditions(tested, viewOf(rule));
    return parties.some((party) => conditions.every(({ holds }) => holds(party)));
  };
  if (selector.id && !selector.id.some(isPattern)) {
    return anyMatches(
      selector.id.map((id) => census.directory.party(id)),
      selector,
    );
  }
  const traits = { ...selector, id: undefined, not: selector.not?.id ? undefined : selector.not };
  return anyMatches(census.kinds, traits);
}

function contradictions(rule: Rule): Remark[] {
  const only = (actions: readonly Action[]): boolean =>
    coveredActions(rule).every((action) => actions.includes(action));
  const types = rule.call?.type;
  const onlyPrivate = types?.every((type) => type === 'private') === true;
  const noGroup = only(WITHOUT_GROUP) || onlyPrivate;
  const reasons: [key: string, applies: boolean, reason: string][] = [
    ['group', rule.group !== undefined && noGroup, 'a private call has no group'],
    [
      'affiliated',
      rule.affiliated !== undefined && noGroup,
      'a private call has no group to be affiliated to',
    ],
    ['other', rule.other !== undefined && only(WITHOUT_OTHER), 'its actions have no other party'],
    ['affiliated', rule.affiliated !== undefined && only(ABOUT_AFFILIATION), 'its actions do not ask that'],
    [
      'alias',
      rule.alias !== undefined && !coveredActions(rule).some((action) => ABOUT_AN_ALIAS.includes(action)),
      'its actions are not about an alias; to ask for one that the user holds, write holds-alias',
    ],
    ['call', rule.call !== undefined && only(ABOUT_AFFILIATION), 'its actions are not part of a call'],
    ['call', onlyPrivate && only(WITHOUT_OTHER), 'its actions are never part of a private call'],
    [
      'call',
      types?.includes('private') === false && only(WITHOUT_GROUP),
      'its actions are for private calls',
    ],
  ];
  return reasons
    .filter(([, applies]) => applies)
    .map(([key, , reason]) => ({ path: [key], message: `the rule can never match: ${reason}` }));
}

/** Whether `wide` plainly matches everything that `narrow` does. */
function covers(wide: Rule, narrow: Rule): boolean {
  const keys = [...PARTIES, 'peer', 'direction', 'alias', 'holds-alias', 'call', 'affiliated'] as const;
  return (
    keys.every((key) => implies(narrow[key], wide[key])) &&
    (wide.time === undefined || isSame(wide.time, narrow.time)) &&
    implies(coveredActions(narrow), coveredActions(wide))
  );
}

const isSame = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);

function implies(narrow: unknown, wide: unknown): boolean {
  if (wide === undefined || narrow === undefined) return wide === undefined;
  if (Array.isArray(wide)) {
    const values = new Set<unknown>(wide);
    return (narrow as unknown[]).every((value) => values.has(value));
  }
  if (typeof wide !== 'object' || wide === null) return narrow === wide;
  return Object.entries(wide).every(([key, value]) => {
    const own = (narrow as Record<string, unknown>)[key];
    return key === 'not' ? isSame(own, value) : implies(own, value);
  });
}
