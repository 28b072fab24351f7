/**
 * Narrows the rules to the few that could match a question, so that a decision's cost hardly depends on how many
 * there are. Each facet of the question gives a set of rules, as bits, and only those in every set are tested. A set
 * may hold too many rules, never too few.
 */
import { coveredActions, PARTIES, peersOf, type Subject } from './conditions.js';
import type { Party } from './directory.js';
import { foldPattern, isPattern } from './identities.js';
import { addTo, Running, type RuleSet } from './rule-set.js';
import type { Rule, Selector } from './schema.js';

type PartyName = (typeof PARTIES)[number];

const TRAITS = [
  ['user', 'agency'],
  ['group', 'tags'],
  ['other', 'agency'],
  ['user', 'roles'],
  ['other', 'roles'],
] as const;

/** The conditions that hold for every candidate, if the index `settles` the subject. */
export const SETTLED: ReadonlySet<string> = new Set([
  'actions',
  'peer',
  ...TRAITS.map((path) => path.join('.')),
]);

/** The index goes by lookalikes, so it is exact only where each party is its own. */
export function settles({ user, other, group }: Subject): boolean {
  return (
    user.listing === user.lookalike &&
    other?.listing === other?.lookalike &&
    group?.listing === group?.lookalike
  );
}

/** The plain start or end of a pattern. Other patterns are tested for every question. */
const PATTERN_START = /^(sip:(?:[a-z][\w.-]*|\+?\d+)|tel:\+\d+)\*/;
const PATTERN_HOST = /@(?:[a-z\d-]+\.)*[a-z][a-z\d-]*$/;

const LONGEST_LIST = 8;

/** One thing that rules can ask about. `wanted` gives undefined for a rule that does not care. */
class Facet {
  readonly #wanted: (rule: Rule) => readonly string[] | undefined;
  readonly #found: (subject: Subject) => string | readonly string[] | undefined;
  readonly #indifferent: Int32Array;
  readonly #byValue = new Map<string, RuleSet>();

  constructor(
    words: number,
    wanted: (rule: Rule) => readonly string[] | undefined,
    found: (subject: Subject) => string | readonly string[] | undefined,
  ) {
    this.#wanted = wanted;
    this.#found = found;
    this.#indifferent = new Int32Array(words);
  }

  add(rule: Rule, index: number): void {
    const values = this.#wanted(rule);
    if (!values) addTo(this.#indifferent, index);
    for (const value of values ?? []) {
      const rules = this.#byValue.get(value);
      if (!rules) this.#byValue.set(value, [index]);
      else if (!Array.isArray(rules)) addTo(rules, index);
      else if (rules.push(index) > LONGEST_LIST) {
        const bits = new Int32Array(this.#indifferent.length);
        for (const each of rules) addTo(bits, each);
        this.#byValue.set(value, bits);
      }
    }
  }

  narrow(subject: Subject, running: Running): void {
    if (this.#byValue.size === 0) return;
    const values = this.#found(subject);
    if (typeof values === 'object') for (const value of values) running.keep(this.#byValue.get(value));
    else if (values !== undefined) running.keep(this.#byValue.get(values));
    running.narrow(this.#indifferent);
  }
}

function idFacet(words: number, name: PartyName): Facet {
  const startLengths = new Set<number>();
  const keyOf = (pattern: string): string | undefined => {
    if (!isPattern(pattern)) return pattern;
    const start = PATTERN_START.exec(pattern)?.[1];
    if (start !== undefined) startLengths.add(start.length);
    return start ?? PATTERN_HOST.exec(pattern)?.[0];
  };
  const wanted = (selector?: Selector): string[] | undefined => {
    const keys = selector?.id?.map((pattern) => keyOf(foldPattern(pattern)));
    return keys?.every((key) => key !== undefined) ? keys : undefined;
  };
  const found = ({ folded }: Party): string[] => {
    const keys = [folded, folded.slice(folded.indexOf('@'))];
    for (const length of startLengths) keys.push(folded.slice(0, length));
    return keys;
  };
  return new Facet(
    words,
    (rule) => wanted(rule[name]),
    (subject) => subject[name] && found(subject[name]),
  );
}

/** The rules that a party's traits leave in the running. Worked out when each kind of party is first met, and kept. */
class ByKind {
  readonly facets: readonly Facet[];
  readonly #name: PartyName;
  readonly #words: number;
  readonly #bits: Int32Array;
  readonly #known: Uint8Array;
  readonly #scratch: Running;

  constructor(words: number, name: PartyName, kinds: number) {
    this.facets = TRAITS.filter(([party]) => party === name).map(
      ([, key]) =>
        new Facet(
          words,
          (rule) => rule[name]?.[key],
          (subject) => subject[name]?.lookalike?.[key],
        ),
    );
    this.#name = name;
    this.#words = words;
    this.#bits = new Int32Array((kinds + 1) * words);
    this.#known = new Uint8Array(kinds + 1);
    this.#scratch = new Running(words);
  }

  narrow(subject: Subject, running: Running): void {
    const kind = subject[this.#name]?.kind ?? 0;
    if (this.#known[kind] === 0) {
      this.#scratch.reset();
      for (const facet of this.facets) facet.narrow(subject, this.#scratch);
      this.#scratch.copyTo(this.#bits, kind * this.#words);
      this.#known[kind] = 1;
    }
    running.narrow(this.#bits, kind * this.#words);
  }
}

export class RuleIndex {
  readonly #byKind: readonly ByKind[];
  readonly #facets: readonly Facet[];
  readonly #running: Running;

  constructor(ruleCount: number, userKinds: number, groupKinds: number) {
    const words = Math.ceil(ruleCount / 32);
    this.#byKind = PARTIES.map((name) => new ByKind(words, name, name === 'group' ? groupKinds : userKinds));
    this.#facets = [
      ...PARTIES.map((name) => idFacet(words, name)),
      new Facet(
        words,
        (rule) => rule.peer,
        ({ question }) => (question.userPeer === undefined ? question.peer : peersOf(question)),
      ),
      // Every rule has actions, so this one also clears the bits past the last rule.
      new Facet(words, coveredActions, ({ question }) => question.action),
    ];
    this.#running = new Running(words);
  }

  /** Every rule must be added before the first question. */
  add(rule: Rule, index: number): void {
    for (const { facets } of this.#byKind) for (const facet of facets) facet.add(rule, index);
    for (const facet of this.#facets) facet.add(rule, index);
  }

  /** In rising order. */
  candidates(subject: Subject): number[] {
    this.#running.reset();
    for (const party of this.#byKind) party.narrow(subject, this.#running);
    for (const facet of this.#facets) facet.narrow(subject, this.#running);
    return this.#running.list();
  }
}
