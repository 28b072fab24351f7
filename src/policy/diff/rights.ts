/**
 * Finds the questions that two policies answer differently. A question is built a part at a time, keeping only the
 * rules that still match. Where the same rules are left on both sides, nothing below can differ, and the search turns back.
 */
import { conditionsOf, type Condition, type Subject } from '../conditions.js';
import { Directory, packListings, type Listing } from '../directory.js';
import type { PolicyDocument } from '../document.js';
import { limitsAsWritten } from '../limits.js';
import type { Policy } from '../question.js';
import type { Rule } from '../schema.js';
import { describeLimits } from '../tools/words.js';
import { toQuestion, type TypedQuestion } from '../typed-question.js';
import { partsFor, type Choice, type Part } from './parts.js';

export interface Version {
  readonly document: PolicyDocument;
  readonly policy: Policy;
}

/** The values of one part of a question for which a change holds: only these, or all but these. */
export interface Scope {
  readonly only?: readonly string[];
  readonly except?: readonly string[];
}

export interface RightChange {
  readonly change: 'gains' | 'loses' | 'limits';
  /** The limits on the allow, where there is one. */
  readonly limits: { readonly before?: string; readonly after?: string };
  /** By the part's key in a rule. A part that makes no difference is absent. */
  readonly where: Readonly<Record<string, Scope>>;
}

interface LiveRule {
  readonly rule: Rule;
  readonly side: Side;
  /** By the index of the part that each tests. */
  readonly conditions: readonly (readonly Condition[])[];
  /** For each part, a number that is the same for rules that say the same from that part on. */
  readonly rest: readonly number[];
}

interface Side {
  readonly users: Directory;
  readonly groups: Directory;
}

function directoryOf(listings: readonly Listing[]): Directory {
  const { table, traits } = packListings(listings);
  return new Directory(table, traits);
}

/** Says which of `all` were `chosen`. A change that holds for strangers is told by its exceptions. */
function scopeOf(key: string, chosen: ReadonlySet<Choice>, all: readonly Choice[]): Scope | undefined {
  const namesOf = (isChosen: boolean): string[] =>
    all.filter((choice) => chosen.has(choice) === isChosen).flatMap(({ names }) => names);
  const [only, except] = [namesOf(true), namesOf(false)];
  if (key === 'user' || key === 'actions') return { only };
  if (except.length === 0) return undefined;
  const holdsForStrangers = only.some((name) => /^(unlisted (users|groups)|any other)$/.test(name));
  return holdsForStrangers ? { except } : { only };
}

class Search {
  readonly #before: Version;
  readonly #after: Version;
  readonly #parts: readonly Part[];
  readonly #now: number;
  readonly #overrides: readonly boolean[];
  readonly #oldSide: Side;
  readonly #rules: readonly LiveRule[];
  readonly #numbers = new Map<string, number>();
  /** Users for whom the same rules are left have the same changes. */
  readonly #byRules = new Map<string, RightChange[]>();

  constructor(before: Version, after: Version, now: number) {
    [this.#before, this.#after, this.#now] = [before, after, now];
    const documents = [before.document, after.document];
    this.#parts = partsFor(documents, now);
    this.#overrides = documents.map(({ settings }) => settings['emergency-override'] === true);
    const sideOf = ({ users, groups }: PolicyDocument): Side => ({
      users: directoryOf(users),
      groups: directoryOf(groups),
    });
    this.#oldSide = sideOf(before.document);
    this.#rules = [
      ...this.#liveRules(before.document, this.#oldSide),
      ...this.#liveRules(after.document, sideOf(after.document)),
    ];
  }

  run(): RightChange[] {
    return this.#explore(0, { user: '', action: 'affiliate' }, this.#rules);
  }

  #liveRules({ rules }: PolicyDocument, side: Side): LiveRule[] {
    return rules
      .filter(({ shadow }) => shadow !== true)
      .map((rule) => {
        const all = conditionsOf(rule);
        const conditions = this.#parts.map((part) =>
          all.filter(({ key }) => `${key}.`.startsWith(`${part.key}.`)),
        );
        const open = this.#parts.map(({ key }, index) =>
          ['user', 'other', 'group'].includes(key) && conditions[index]?.length
            ? this.#partyMark(rule, key as 'user', side)
            : JSON.stringify(key.startsWith('call.') ? rule.call : rule[key as keyof Rule]),
        );
        const rest = [...open, ''].map((_, from) =>
          this.#numberFor(JSON.stringify([rule.effect, rule.limits, open.slice(from)])),
        );
        return { rule, side, conditions, rest };
      });
  }

  /** The same for two selectors only if they are sure to match the same parties. */
  #partyMark(rule: Rule, key: 'user' | 'other' | 'group', side: Side): number {
    const text = JSON.stringify(rule[key]);
    const asksForListing = /"(agency|roles|tags|listed)":/.test(text);
    return this.#numberFor(asksForListing && side === this.#oldSide ? `old ${text}` : text);
  }

  #numberFor(text: string): number {
    const number = this.#numbers.get(text) ?? this.#numbers.size;
    this.#numbers.set(text, number);
    return number;
  }

  #explore(depth: number, asked: TypedQuestion, rules: readonly LiveRule[]): RightChange[] {
    const left = (isOld: boolean): string =>
      [
        ...new Set(
          rules.filter(({ side }) => (side === this.#oldSide) === isOld).map(({ rest }) => rest[depth]),
        ),
      ]
        .sort()
        .join();
    const [before, after] = [left(true), left(false)];
    if (before === after && this.#overrides[0] === this.#overrides[1]) return [];
    if (depth !== 1) return this.#branch(depth, asked, rules);
    const changes = this.#byRules.get(`${before} ${after}`) ?? this.#branch(depth, asked, rules);
    this.#byRules.set(`${before} ${after}`, changes);
    return changes;
  }

  /** Tries each choice for one part, and joins the choices that lead to the same change. */
  #branch(depth: number, asked: TypedQuestion, rules: readonly LiveRule[]): RightChange[] {
    const part = this.#parts[depth];
    if (!part) return this.#compare(asked);
    const all = part.choices(
      asked,
      rules.map(({ rule }) => rule),
    );
    const tried = new Map<string, RightChange[]>();
    const joined = new Map<string, { change: RightChange; chosen: Set<Choice> }>();
    for (const [index, choice] of all.entries()) {
      const next = { ...asked, ...choice.values };
      const holds = this.#tester(depth, next);
      const kept = rules.flatMap((rule, at) => (holds(rule) ? at : []));
      const key = part.standsAlone?.(choice) ? `only ${index}` : kept.join();
      const changes =
        tried.get(key) ??
        this.#explore(
          depth + 1,
          next,
          kept.flatMap((at) => rules[at] ?? []),
        );
      tried.set(key, changes);
      for (const change of changes) {
        const same = JSON.stringify(change);
        if (!joined.get(same)?.chosen.add(choice)) joined.set(same, { change, chosen: new Set([choice]) });
      }
    }
    return [...joined.values()].map(({ change, chosen }) => {
      const scope = scopeOf(part.key, chosen, all);
      return scope ? { ...change, where: { [part.key]: scope, ...change.where } } : change;
    });
  }

  /** Whether a rule's conditions on the part at `depth` hold. */
  #tester(depth: number, asked: TypedQuestion): (rule: LiveRule) => boolean {
    const question = toQuestion(asked, this.#now);
    const subjects = new Map<Side, Subject>();
    return ({ side, conditions }) =>
      (conditions[depth] ?? []).every(({ holds }) => {
        const subject = subjects.get(side) ?? {
          question,
          user: side.users.party(question.user),
          other: question.other === undefined ? undefined : side.users.party(question.other),
          group: question.group === undefined ? undefined : side.groups.party(question.group),
        };
        subjects.set(side, subject);
        return holds(subject);
      });
  }

  /** The answers come from the policies themselves, as the gateway would get them. */
  #compare(asked: TypedQuestion): RightChange[] {
    const question = toQuestion(asked, this.#now);
    const [before, after] = [this.#before, this.#after].map(({ policy }) => {
      const { allowed, limits } = policy.decide(question);
      return allowed ? describeLimits(limitsAsWritten(limits)) : undefined;
    });
    if (before === after) return [];
    const change = before === undefined ? 'gains' : after === undefined ? 'loses' : 'limits';
    return [{ change, limits: { before, after }, where: {} }];
  }
}

/** Looks from `now` on. Rules marked `shadow` enforce nothing, and are left out. */
export function changedRights(before: Version, after: Version, now: number): RightChange[] {
  return new Search(before, after, now).run();
}
