import { NO_LIMITS } from '../policy/limits.js';
import type { PolicySource, Question, Quota, Verdict } from '../policy/question.js';
import type { Clock } from '../runtime/clock.js';
import { extend } from '../runtime/extend.js';
import type { Emit, PolicyDecision } from '../telemetry/events.js';
import type { Activity } from './activity.js';
import type { Refusal } from './refusal.js';
import { narrowed } from './regroup/regroups.js';

export type Ask = Omit<Question, 'at'>;

export interface Ruling extends Verdict {
  /** Why, for the engineer. It names rules, so it is not for the peer. */
  readonly why: string;
  /** The quota that refused what the rules allow. */
  readonly exceeded?: 'calls-at-once' | 'requests-a-minute';
}

export interface AskOptions {
  /** Given for a new call: how many of the user's other calls count toward this rule's `calls-at-once`. */
  readonly callsUnder?: (rule: string) => number;
}

export interface JudgeParts {
  readonly policy: PolicySource;
  readonly clock: Clock;
  readonly emit: Emit;
  /** Whether a refusal of this question is only recorded, because one of its peers has `mode: watch`. */
  readonly isWatched?: (ask: Ask) => boolean;
  /** The functional aliases that a user holds, if any. */
  readonly aliasesOf?: (user: string) => readonly string[] | undefined;
  /** The groups that a regroup joins. Empty for any other group. */
  readonly constituentsOf?: (group: string) => readonly string[];
}

/** What a refusal that is only recorded comes to. Procedures go on as if a rule had allowed the request. */
const LET_THROUGH = { allowed: true, basis: 'rule', limits: NO_LIMITS, exceeded: undefined } as const;

const MINUTE_MS = 60_000;
const NEVER_COUNTED: readonly Ask['action'][] = [
  'emergency',
  'emergency-alert',
  'receive-alert',
  'adhoc-alert',
];
/** These ask the sender to try again in another form, and refuse nothing. */
const TRY_AGAIN_STATUSES: readonly number[] = [401, 407, 412, 423, 491];

function quotaKey(user: string, quota: Quota): string {
  return `${user} ${quota.rule}`;
}

function explain({ action }: Ask, { allowed, basis, rules }: Verdict): string {
  if (basis === 'emergency-override') return `no rule allows ${action}, but an emergency overrides that`;
  if (basis === 'no-rule') return `no rule allows ${action}`;
  return `${action} is ${allowed ? 'allowed' : 'denied'} by ${rules.join(', ')}`;
}

/** Puts questions to the policy, keeps the counts that its quotas need, and reports each decision. */
export class Judge {
  readonly #policy: PolicySource;
  readonly #clock: Clock;
  readonly #emit: Emit;
  readonly #isWatched: (ask: Ask) => boolean;
  readonly #constituentsOf: JudgeParts['constituentsOf'];
  readonly #aliasesOf: JudgeParts['aliasesOf'];
  /** The times of the last minute's requests, for each user and rule. The key used least lately comes first. */
  readonly #requests = new Map<string, number[]>();

  /** One request can raise several questions, and counts once. */
  readonly #counted = new WeakMap<Activity, Set<string>>();

  constructor({ policy, clock, emit, isWatched = () => false, aliasesOf, constituentsOf }: JudgeParts) {
    this.#constituentsOf = constituentsOf;
    this.#aliasesOf = aliasesOf;
    this.#isWatched = isWatched;
    this.#policy = policy;
    this.#clock = clock;
    this.#emit = emit;
  }

  /** Judges a request. It counts toward `requests-a-minute`, and a new call is held to `calls-at-once`. */
  ask(ask: Ask, activity: Activity, { callsUnder }: AskOptions = {}): Ruling {
    const at = this.#clock.now();
    const verdict = this.#decide(ask, at);
    const ruling =
      (verdict.allowed ? this.#overQuota(ask, verdict, { activity, callsUnder }) : undefined) ??
      extend(verdict, { why: explain(ask, verdict) });
    this.#report(ask, ruling, at, activity);
    return this.#inEffect(ask, ruling);
  }

  /** Judges again what is already under way. Only a refusal or an override is reported, and no quota applies. */
  review(ask: Ask, activity?: Activity): Ruling {
    const at = this.#clock.now();
    const verdict = this.#decide(ask, at);
    const ruling = { ...verdict, why: explain(ask, verdict) };
    if (!ruling.allowed || ruling.basis === 'emergency-override') this.#report(ask, ruling, at, activity);
    return this.#inEffect(ask, ruling);
  }

  /** What the policy would say, with nothing counted or reported. */
  peek(ask: Ask): Verdict {
    return this.#inEffect(ask, this.#decide(ask, this.#clock.now()));
  }

  /** The functional aliases that the gateway has seen confirmed for this user. */
  aliasesOf(user: string): readonly string[] {
    return this.#aliasesOf?.(user) ?? [];
  }

  /** Records that a request which `verdict` allows breaks one of its limits. Gives whether it must be refused. */
  breaksLimit(ask: Ask, verdict: Verdict, limit: string, activity: Activity): boolean {
    this.#report(ask, { ...verdict, allowed: false, exceeded: limit }, this.#clock.now(), activity);
    return !this.#isWatched(ask);
  }

  /** Records that the gateway refuses a part of a request, for a `cause` that no rule decides. */
  refuse(ask: Omit<Ask, 'action'> & { readonly action: string }, cause: string, activity: Activity): void {
    const { action, user, other, group, peer, userPeer, direction, alias, callType, affiliated } = ask;
    activity.report({
      type: 'policy-decision',
      activity: activity.id,
      traceId: activity.trace.traceId,
      startedAt: this.#clock.now(),
      ...{ action, user, other, group, peer, userPeer, direction, alias, callType, affiliated },
      allowed: false,
      basis: 'gateway',
      cause,
      rules: [],
      revision: this.#policy.current.revision,
    });
  }

  /**
   * Records that a whole request is refused. What the rules allowed in it took no effect, so it is not recorded as
   * allowed. `sender` stands for the user where none was identified.
   */
  recordRefusal(activity: Activity, { status, message }: Refusal, sender: string): void {
    const held = activity.withdrawDecisions();
    if (!held) return;
    for (const decision of held) if (!decision.allowed) activity.report(decision);
    const last = held.at(-1);
    const isByPolicy = last?.allowed === false && (status === 403 || last.basis === 'limit');
    if (isByPolicy || TRY_AGAIN_STATUSES.includes(status)) return;
    const allowed = held.filter((decision) => decision.allowed);
    const { user = sender, other, group, callType } = activity.facts;
    const asks =
      allowed.length > 0 ? allowed : [{ action: activity.label.procedure, user, other, group, callType }];
    for (const ask of asks) this.refuse(ask, message, activity);
  }

  #decide(ask: Ask, at: number): Verdict {
    const policy = this.#policy.current;
    const question = extend(ask, { at, heldAliases: this.#aliasesOf?.(ask.user) });
    const verdict = policy.decide(question);
    const constituents = ask.group === undefined ? undefined : this.#constituentsOf?.(ask.group);
    if (!constituents?.length) return verdict;
    return narrowed(verdict, constituents, (group) => policy.decide({ ...question, group }));
  }

  #inEffect<V extends Verdict>(ask: Ask, verdict: V): V {
    return verdict.allowed || !this.#isWatched(ask) ? verdict : { ...verdict, ...LET_THROUGH };
  }

  #overQuota(
    { user, action, callType }: Ask,
    verdict: Verdict,
    { activity, callsUnder }: AskOptions & { activity: Activity },
  ): Ruling | undefined {
    if (callType?.urgency === 'emergency' || NEVER_COUNTED.includes(action)) return undefined;
    const { callsAtOnce, requestsAMinute } = verdict.limits;
    const refuse = (exceeded: Ruling['exceeded'], { rule, max }: Quota): Ruling => ({
      ...verdict,
      allowed: false,
      rules: [rule],
      exceeded,
      why: `past the limit ${String(exceeded)} (${max}) of ${rule}`,
    });
    const full = callsUnder && callsAtOnce.find(({ rule, max }) => callsUnder(rule) >= max);
    if (full) return refuse('calls-at-once', full);

    if (requestsAMinute.length === 0) return undefined;
    const at = this.#clock.elapsed();
    const counted = this.#counted.get(activity) ?? new Set();
    const due = requestsAMinute.filter(({ rule }) => !counted.has(rule));
    const spent = due.find((quota) => this.#recent(quotaKey(user, quota), at).length >= quota.max);
    if (spent) return refuse('requests-a-minute', spent);
    for (const quota of due) {
      this.#countRequest(quotaKey(user, quota), at);
      this.#counted.set(activity, counted.add(quota.rule));
    }
    return undefined;
  }

  #recent(key: string, at: number): number[] {
    const times = this.#requests.get(key) ?? [];
    while ((times[0] ?? at) <= at - MINUTE_MS) times.shift();
    return times;
  }

  #countRequest(key: string, at: number): void {
    const times = this.#recent(key, at);
    times.push(at);
    this.#requests.delete(key);
    this.#requests.set(key, times);
    for (const oldest of this.#requests.keys()) {
      if (this.#recent(oldest, at).length > 0) break;
      this.#requests.delete(oldest);
    }
  }

  #report(
    ask: Ask,
    ruling: Verdict & { readonly exceeded?: string },
    startedAt: number,
    activity: Activity | undefined,
  ): void {
    const { allowed, basis, rules, revision, shadow, exceeded } = ruling;
    const watched = !allowed && this.#isWatched(ask);
    const decision: PolicyDecision = {
      type: 'policy-decision',
      activity: activity?.id,
      traceId: activity?.trace.traceId,
      startedAt,
      ...ask,
      heldAliases: this.#aliasesOf?.(ask.user),
      allowed: allowed || watched,
      ...(watched && { watched }),
      basis: exceeded ? 'limit' : basis,
      limit: exceeded,
      rules,
      revision,
      shadow,
    };
    if (activity) activity.report(decision);
    else this.#emit(decision);
  }
}
