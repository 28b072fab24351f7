/** Answers questions from one policy document. Nothing is allowed unless a rule allows it, and a deny outranks any allow. */
import { conditionsOf, type Condition, type Subject } from './conditions.js';
import { Directory } from './directory.js';
import type { Listing, PolicyDocument, User } from './document.js';
import { NO_LIMITS, strictest } from './limits.js';
import type { Action, Policy, Question, UserProfile, Verdict } from './question.js';
import { RuleIndex } from './rule-index.js';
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
export type Slice = Partial<Pick<PolicyDocument, 'users' | 'groups' | 'rules'>>;

export interface Heading extends Pick<PolicyDocument, 'revision' | 'settings'> {
  readonly ruleCount: number;
}

/** What an emergency call needs. Directing, watching or forcing an answer on someone else is never among it. */
const PARTS_OF_A_CALL: readonly Action[] = ['affiliate', 'group-call', 'private-call', 'receive-call'];

function isEmergency({ action, callType }: Question): boolean {
  if (action === 'emergency' || action === 'emergency-alert' || action === 'receive-alert') return true;
  return callType?.urgency === 'emergency' && PARTS_OF_A_CALL.includes(action);
}

export class Evaluator implements ExplainedPolicy {
  readonly revision: string;
  readonly endsForbiddenCalls: boolean;
  readonly windows: TimeWindow[] = [];
  readonly #emergencyOverride: boolean;
  readonly #users = new Directory<User>();
  readonly #usersBySip = new Map<string, User>();
  readonly #groups = new Directory<Listing>();
  readonly #rules: { readonly rule: Rule; readonly conditions: readonly Condition[] }[] = [];
  readonly #index: RuleIndex;

  static of(document: PolicyDocument): Evaluator {
    const evaluator = new Evaluator({ ...document, ruleCount: document.rules.length });
    evaluator.add(document);
    return evaluator;
  }

  /** It must be given every slice, in order, before it is asked anything. */
  constructor({ revision, settings, ruleCount }: Heading) {
    this.revision = revision;
    this.endsForbiddenCalls = settings['end-forbidden-calls'] === true;
    this.#emergencyOverride = settings['emergency-override'] === true;
    this.#index = new RuleIndex(ruleCount);
  }

  add({ users = [], groups = [], rules = [] }: Slice): void {
    for (const user of users) {
      this.#users.add(user);
      for (const uri of user.sip) this.#usersBySip.set(uri, user);
    }
    for (const group of groups) this.#groups.add(group);
    for (const rule of rules) {
      this.#index.add(rule, this.#rules.length);
      this.#rules.push({ rule, conditions: conditionsOf(rule) });
      if (rule.time) this.windows.push(rule.time);
    }
  }

  user(id: string): UserProfile | undefined {
    return this.#users.get(id);
  }

  userBySip(publicIdentity: string): UserProfile | undefined {
    return this.#usersBySip.get(publicIdentity);
  }

  isGroup(id: string): boolean {
    return this.#groups.party(id).lookalike !== undefined;
  }

  decide(question: Question): Verdict {
    const subject = this.#subject(question);
    const matching = [];
    for (const index of this.#index.candidates(subject)) {
      const entry = this.#rules[index];
      if (entry?.conditions.every((condition) => condition.holds(subject))) matching.push(entry.rule);
    }
    const enforced = matching.filter((rule) => rule.shadow !== true);
    const verdict = this.#judge(question, enforced);
    return enforced.length === matching.length
      ? verdict
      : withShadow(verdict, this.#judge(question, matching));
  }

  explain(question: Question): Explanation {
    const subject = this.#subject(question);
    const rules = this.#rules.map(({ rule, conditions }) => {
      const failed = conditions
        .filter((condition) => !condition.holds(subject))
        .map(({ key, expected, found }) => ({ condition: key, expected: expected(), found: found(subject) }));
      return {
        name: rule.name,
        effect: rule.effect,
        shadow: rule.shadow === true,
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

  #judge(question: Question, matching: readonly Rule[]): Verdict {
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
    return { allowed, basis: 'rule', rules, limits: allowed ? strictest(matching) : NO_LIMITS, revision };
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
  };
}
