/** The questions that a call puts to the policy, and what its answers let the call do. */
import type { FloorRights } from '../../floor-relay/relay.js';
import type { CallType, Side, Urgency } from '../../mcptt/call.js';
import { McpttInfo } from '../../mcptt/info.js';
import type { Quota, Verdict } from '../../policy/question.js';
import type { Activity } from '../activity.js';
import type { Ask, Judge, Ruling } from '../judge.js';
import { Refusal } from '../refusal.js';

/** A call, as the policy sees it. */
export interface CallSubject extends Omit<Ask, 'action'> {
  readonly origin: Side;
  readonly callType: CallType;
  /** The urgency that the user asked for. One that the controlling server declares needs no right of the user's. */
  readonly raised: Urgency;
}

export interface Permit {
  readonly rights: FloorRights;
  readonly callsAtOnce: readonly Quota[];
}

export function askAbout(
  { user, other, group, peer, callType, affiliated }: CallSubject,
  action: Ask['action'],
): Ask {
  return { action, user, other, group, peer, callType, affiliated };
}

function callAction({ origin, callType }: CallSubject): Ask['action'] {
  if (origin === 'server') return 'receive-call';
  return callType.session === 'private' ? 'private-call' : 'group-call';
}

/** The warnings of TS 24.379 4.4. A deny is about this party; with no rule at all the user has no such right. */
function refusalOf(
  { origin, callType: { session } }: CallSubject,
  { why, exceeded, basis }: Ruling,
): Refusal {
  const isPrivate = session === 'private';
  if (exceeded === 'calls-at-once') return Refusal.warning(isPrivate ? 124 : 103, why);
  if (exceeded) return Refusal.notAllowed(`local policy (${exceeded})`, why);
  if (origin === 'server') {
    return isPrivate
      ? Refusal.warning(basis === 'rule' ? 159 : 127, why)
      : Refusal.notAllowed('local policy', why);
  }
  if (isPrivate) return Refusal.warning(basis === 'rule' ? 144 : 107, why);
  return Refusal.warning(session === 'chat' ? 108 : 109, why);
}

/** Throws unless the user may raise, or cancel, this urgency. The body says what still holds (6.3.2.1.8). */
export function requireUrgency(
  judge: Judge,
  subject: CallSubject,
  urgency: Exclude<Urgency, 'normal'>,
  activity: Activity,
  { holds = false } = {},
): Ruling {
  const ruling = judge.ask(askAbout(subject, urgency), activity);
  if (ruling.allowed) return ruling;
  const info = McpttInfo.of(urgency === 'emergency' ? { emergency: holds } : { imminentPeril: holds });
  throw Refusal.warning(100, ruling.why, { detail: 'user authorisation', bodies: { info } });
}

function permitFrom(judge: Judge, subject: CallSubject, verdicts: readonly Verdict[]): Permit {
  const limits = verdicts.map((verdict) => verdict.limits);
  const priorities = limits.flatMap(({ maxFloorPriority }) => maxFloorPriority ?? []);
  // An override is audited when it is used in signalling. It is no standing right to set the bit in a floor message.
  const maySet = (urgency: Exclude<Urgency, 'normal'>): boolean => {
    if (subject.raised === urgency) return true;
    const verdict = judge.peek({ ...askAbout(subject, urgency), callType: { ...subject.callType, urgency } });
    return verdict.allowed && verdict.basis === 'rule';
  };
  return {
    callsAtOnce: limits.flatMap(({ callsAtOnce }) => callsAtOnce),
    rights: {
      maxPriority: priorities.length > 0 ? Math.min(...priorities) : undefined,
      listenOnly: limits.some((limit) => limit.listenOnly),
      hideTalker: limits.some((limit) => limit.hideTalker),
      stripLocation: limits.some((limit) => limit.stripLocation),
      emergency: maySet('emergency'),
      imminentPeril: maySet('imminent-peril'),
    },
  };
}

/** Throws the `Refusal` for a call that the policy does not allow. */
export function requirePermit(
  judge: Judge,
  subject: CallSubject,
  activity: Activity,
  { newCall = true } = {},
): Permit {
  const ruling = judge.ask(askAbout(subject, callAction(subject)), activity, { newCall });
  if (!ruling.allowed) throw refusalOf(subject, ruling);
  const verdicts = [ruling];
  if (subject.raised !== 'normal') verdicts.push(requireUrgency(judge, subject, subject.raised, activity));
  return permitFrom(judge, subject, verdicts);
}

/** For a call under way: its permit now, or the ruling that forbids it. */
export function reviewPermit(judge: Judge, subject: CallSubject, activity: Activity): Permit | Ruling {
  const actions = subject.raised === 'normal' ? [callAction(subject)] : [callAction(subject), subject.raised];
  const rulings = actions.map((action) => judge.review(askAbout(subject, action), activity));
  return rulings.find(({ allowed }) => !allowed) ?? permitFrom(judge, subject, rulings);
}
