/**
 * Narrows the rules to the few that could match a question, so that a decision's cost hardly depends on how many
 * there are. Each facet of the question gives a set of rules, as bits, and only those in every set are tested. A set
 * may hold too many rules, never too few.
 */
import { coveredActions, PARTIES, type Subject } from './conditions.js';
import type { Party } from './directory.js';
import { foldCase, isPattern } from './identities.js';
import type { Rule, Selector } from './schema.js';

type Bits = Int32Array;

/** The plain start or end of a pattern. Other patterns are tested for every question. */
const PATTERN_START = /^(sip:(?:[a-z][\w.-]*|\+?\d+)|tel:\+\d+)\*/;
const PATTERN_HOST = /@(?:[a-z\d-]+\.)*[a-z][a-z\d-]*$/;

function setBit(bits: Bits, rule: number): void {
  bits[rule >>> 5] = (bits[rule >>> 5] ?? 0) | (1 << (rule & 31));
}

/** The rules that ask for each value. Long lists become bits, which cost the same however many rules they hold. */
class Postings {
  readonly #lists = new Map<string, number[] | Bits>();
  readonly #words: number;

  constructor(words: number) {
    this.#words = words;
  }

  get isEmpty(): boolean {
    return this.#lists.size === 0;
  }

  add(value: string, rule: number): void {
    let list = this.#lists.get(value) ?? [];
    if (!Array.isArray(list)) setBit(list, rule);
    else if (list.push(rule) > this.#words) {
      const bits = new Int32Array(this.#words);
      for (const member of list) setBit(bits, member);
      list = bits;
    }
    this.#lists.set(value, list);
  }

  mark(value: string | undefined, into: Bits): void {
    const list = value === undefined ? undefined : this.#lists.get(value);
    if (list === undefined) return;
    if (Array.isArray(list)) for (const rule of list) setBit(into, rule);
    else for (let word = 0; word < into.length; word++) into[word] = (into[word] ?? 0) | (list[word] ?? 0);
  }
}

interface Facet {
  add(rule: Rule, index: number): void;
  /** Overwrites `into` with the rules that this facet does not rule out. */
  select(subject: Subject, into: Bits): void;
}

/** `wanted` gives undefined for a rule that does not care. */
function facet(
  words: number,
  wanted: (rule: Rule) => readonly string[] | undefined,
  found: (subject: Subject) => string | readonly string[] | undefined,
): Facet {
  const indifferent = new Int32Array(words);
  const postings = new Postings(words);
  return {
    add(rule, index) {
      const values = wanted(rule);
      if (values) for (const value of values) postings.add(value, index);
      else setBit(indifferent, index);
    },
    select(subject, into) {
      into.set(indifferent);
      if (postings.isEmpty) return;
      const values = found(subject);
      if (typeof values === 'object') for (const value of values) postings.mark(value, into);
      else postings.mark(values, into);
    },
  };
}

function idFacet(words: number, name: (typeof PARTIES)[number]): Facet {
  const startLengths = new Set<number>();
  const keyOf = (pattern: string): string | undefined => {
    if (!isPattern(pattern)) return pattern;
    const start = PATTERN_START.exec(pattern)?.[1];
    if (start !== undefined) startLengths.add(start.length);
    return start ?? PATTERN_HOST.exec(pattern)?.[0];
  };
  const wanted = (selector?: Selector): string[] | undefined => {
    const keys = selector?.id?.map((pattern) => keyOf(foldCase(pattern)));
    return keys?.every((key) => key !== undefined) ? keys : undefined;
  };
  const found = ({ folded }: Party): string[] => {
    const keys = [folded, folded.slice(folded.indexOf('@'))];
    for (const length of startLengths) keys.push(folded.slice(0, length));
    return keys;
  };
  return facet(
    words,
    (rule) => wanted(rule[name]),
    (subject) => subject[name] && found(subject[name]),
  );
}

export class RuleIndex {
  readonly #facets: readonly Facet[];
  readonly #common: Bits;
  readonly #selected: Bits;

  constructor(ruleCount: number) {
    const words = Math.ceil(ruleCount / 32);
    const trait = (name: (typeof PARTIES)[number], key: 'agency' | 'roles' | 'tags'): Facet =>
      facet(
        words,
        (rule) => rule[name]?.[key],
        (subject) => subject[name]?.lookalike?.[key],
      );
    this.#facets = [
      facet(words, coveredActions, ({ question }) => question.action),
      facet(
        words,
        (rule) => rule.peer,
        ({ question }) => question.peer,
      ),
      trait('user', 'agency'),
      trait('user', 'roles'),
      trait('group', 'tags'),
      trait('other', 'agency'),
      trait('other', 'roles'),
      ...PARTIES.map((name) => idFacet(words, name)),
    ];
    this.#common = new Int32Array(words);
    this.#selected = new Int32Array(words);
  }

  add(rule: Rule, index: number): void {
    for (const each of this.#facets) each.add(rule, index);
  }

  /** In rising order. */
  candidates(subject: Subject): number[] {
    const common = this.#common.fill(-1);
    const selected = this.#selected;
    for (const each of this.#facets) {
      each.select(subject, selected);
      for (let word = 0; word < common.length; word++)
        common[word] = (common[word] ?? 0) & (selected[word] ?? 0);
    }
    const indexes = [];
    for (let word = 0; word < common.length; word++) {
      for (let bits = common[word] ?? 0; bits !== 0; bits &= bits - 1) {
        indexes.push(word * 32 + 31 - Math.clz32(bits & -bits));
      }
    }
    return indexes;
  }
}
