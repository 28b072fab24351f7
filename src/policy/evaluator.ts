/** Answers questions from one policy document. Nothing is allowed unless a rule allows it, and a deny outranks any allow. */
import { conditionsOf, type Condition, type Subject } from './conditions.js';
import { Directory, type Listing, type Table, type Traits } from './directory.js';
import type { PolicyDocument } from './document.js';
import { limitsOf, NO_LIMITS, stricter } from './limits.js';
import { NamedGroups } from './named-groups.js';
import type { Action, Limits, Policy, Question, UserProfile, Verdict } from './question.js';
import { RuleIndex, SETTLED, settles } from './rule-index.js';
import type { Rule } from './schema.js';
import type { TimeWindow } from './time-window.js';

export interface RuleOutcome {
  readonly name: string;
  readonly effect: 'allow' | 'deny';
  readonly shadow: boolean;
  readonly matched: boolean;
  /** Each condition that did not hold. */
  readonly failed: readonly {
    readonly condition: string;
    readonly expected: string;
    readonly found: string;
  }[];
}

export interface Explanation {
  readonly question: Question;
  readonly verdict: Verdict;
  /** Every rule, sorted by name. */
  readonly rules: readonly RuleOutcome[];
}

export interface ExplainedPolicy extends Policy {
  explain(question: Question): Explanation;
}

/** A piece of a document, small enough to take in between two speech packets. */
export interface Slice {
  readonly userTraits?: readonly Traits[];
  readonly groupTraits?: readonly Traits[];
  readonly rule?: Rule;
}

export interface Heading extends Pick<PolicyDocument, 'revision' | 'settings'> {
  readonly ruleCount: number;
  readonly users: Table;
  readonly groups: Table;
}

interface CompiledRule extends Pick<RuleOutcome, 'name' | 'effect' | 'shadow'> {
  readonly limits: Limits;
  readonly conditions: readonly Condition[];
  /** Those that the index leaves open. */
  readonly unsettled: readonly Condition[];
}

/** What an emergency call needs. Directing, watching or forcing an answer on someone else is never among it. */
const PARTS_OF_A_CALL: readonly Action[] = ['group-call', 'private-call', 'receive-call'];

function isEmergency({ action, callType, group, other }: Question): boolean {
  // In a group, `other` is the user whose alert is being cancelled.
  if (action === 'emergency-alert') return group === undefined || other === undefined;
  if (action === 'emergency' || action === 'receive-alert') return true;
  return callType?.urgency === 'emergency' && PARTS_OF_A_CALL.includes(action);
}

function profileOf(listing: Listing | undefined): UserProfile | undefined {
  if (!listing) return undefined;
  const { answerMode, maxAffiliations, implicitAffiliations = [] } = listing.traits;
  return { id: listing.id, sip: listing.aliases, answerMode, maxAffiliations, implicitAffiliations };
}

export class Evaluator implements ExplainedPolicy {
  readonly revision: string;
  readonly endsForbiddenCalls: boolean;
  readonly windows: TimeWindow[] = [];
  readonly #emergencyOverride: boolean;
  readonly #userTraits: Traits[] = [];
  readonly #groupTraits: Traits[] = [];
  readonly #users: Directory;
  readonly #groups: Directory;
  readonly #rules: CompiledRule[] = [];
  readonly #index: RuleIndex;
  readonly #namedGroups = new NamedGroups();

  /** It must be given every slice, in order, before it is asked anything. */
  constructor({ revision, settings, ruleCount, users, groups }: Heading) {
    this.revision = revision;
    this.endsForbiddenCalls = settings['end-forbidden-calls'] === true;
    this.#emergencyOverride = settings['emergency-override'] === true;
    this.#users = new Directory(users, this.#userTraits);
    this.#groups = new Directory(groups, this.#groupTraits);
    this.#index = new RuleIndex(ruleCount, users.kinds, groups.kinds);
  }

  add({ userTraits = [], groupTraits = [], rule }: Slice): void {
    this.#userTraits.push(...userTraits);
    this.#groupTraits.push(...groupTraits);
    if (rule) {
      this.#index.add(rule, this.#rules.length);
      this.#namedGroups.add(rule);
      const conditions = conditionsOf(rule);
      const unsettled = conditions.filter(({ key }) => !SETTLED.has(key));
      const { name, effect, shadow = false } = rule;
      this.#rules.push({ name, effect, shadow, limits: limitsOf(rule), conditions, unsettled });
      if (rule.time) this.windows.push(rule.time);
    }
  }

  user(id: string): UserProfile | undefined {
    return profileOf(this.#users.byId(id));
  }

  userBySip(publicIdentity: string): UserProfile | undefined {
    return profileOf(this.#users.byAlias(publicIdentity));
  }

  isGroup(id: string): boolean {
    const { lookalike, folded } = this.#groups.party(id);
    return lookalike !== undefined || (this.#namedGroups.has(folded) && !this.user(id));
  }

  mayBeDeniedGroup(id: string): boolean {
    const { listing, folded } = this.#users.party(id);
    return listing === undefined && this.#namedGroups.matchesDenied(folded);
  }

  decide(question: Question): Verdict {
    const subject = this.#subject(question);
    const settled = settles(subject);
    const matching = [];
    for (const index of this.#index.candidates(subject)) {
      const entry = this.#rules[index];
      if (!entry) continue;
      const conditions = settled ? entry.unsettled : entry.conditions;
      if (conditions.every((condition) => condition.holds(subject))) matching.push(entry);
    }
    const enforced = matching.filter((rule) => !rule.shadow);
    const verdict = this.#judge(question, enforced);
    return enforced.length === matching.length
      ? verdict
      : withShadow(verdict, this.#judge(question, matching));
  }

  explain(question: Question): Explanation {
    const subject = this.#subject(question);
    const rules = this.#rules.map(({ name, effect, shadow, conditions }) => {
      const failed = conditions
        .filter((condition) => !condition.holds(subject))
        .map(({ key, expected, found }) => ({ condition: key, expected: expected(), found: found(subject) }));
      return {
        name,
        effect,
        shadow,
        matched: failed.length === 0,
        failed,
      };
    });
    return { question, verdict: this.decide(question), rules };
  }

  #subject(question: Question): Subject {
    const { user, other, group } = question;
    return {
      question,
      user: this.#users.party(user),
      other: other === undefined ? undefined : this.#users.party(other),
      group: group === undefined ? undefined : this.#groups.party(group),
    };
  }

  #judge(question: Question, matching: readonly CompiledRule[]): Verdict {
    const { revision } = this;
    if (matching.length === 0) {
      const allowed = this.#emergencyOverride && isEmergency(question);
      return {
        allowed,
        basis: allowed ? 'emergency-override' : 'no-rule',
        rules: [],
        limits: NO_LIMITS,
        revision,
      };
    }
    const denies = matching.filter((rule) => rule.effect === 'deny');
    const allowed = denies.length === 0;
    const rules = (allowed ? matching : denies).map((rule) => rule.name);
    const limits = allowed
      ? matching.reduce((all, rule) => stricter(all, rule.limits), NO_LIMITS)
      : NO_LIMITS;
    return { allowed, basis: 'rule', rules, limits, revision };
  }
}

function withShadow(verdict: Verdict, { allowed, rules, revision }: Verdict): Verdict {
  return allowed === verdict.allowed ? verdict : { ...verdict, shadow: { allowed, rules, revision } };
}

/** Enforces `enforced`, and notes where `candidate` would have said otherwise. */
export function withCandidate(enforced: ExplainedPolicy, candidate: Policy): ExplainedPolicy {
  const decide = (question: Question): Verdict =>
    withShadow(enforced.decide(question), candidate.decide(question));
  return {
    revision: enforced.revision,
    endsForbiddenCalls: enforced.endsForbiddenCalls,
    decide,
    explain: (question) => ({ ...enforced.explain(question), verdict: decide(question) }),
    user: (id) => enforced.user(id),
    userBySip: (publicIdentity) => enforced.userBySip(publicIdentity),
    isGroup: (id) => enforced.isGroup(id),
    mayBeDeniedGroup: (id) => enforced.mayBeDeniedGroup(id),
  };
}
