/** The questions that a call puts to the policy, and what its answers let the call do. */
import type { FloorRights } from '../../../floor-relay/relay.js';
import { isFurther, isOneToOne, type Side, type Urgency } from '../../../mcptt/call.js';
import { McpttInfo } from '../../../mcptt/info.js';
import type { Verdict } from '../../../policy/question.js';
import { policyRefusal } from '../../boundary/refusals.js';
import type { Ask, AskOptions, Ruling } from '../../judge.js';
import { Refusal } from '../../refusal.js';
import type { CallSubject } from '../data/requests.js';
import type { Rules } from './rules.js';

export interface Permit {
  readonly rights: FloorRights;
  /** The rules whose `calls-at-once` the call counts toward. */
  readonly quotas: readonly string[];
}

/** The action of each further type of call, and the warning for a caller who lacks it. */
const FURTHER_CALLS = {
  'first-to-answer': { action: 'first-to-answer', warning: 156 },
  'ambient-listening': { action: 'ambient-listening', warning: 154 },
  adhoc: { action: 'adhoc-call', warning: 185 },
} as const;

export function askAbout(subject: CallSubject, action: Ask['action']): Ask {
  const { user, other, group, peer, userPeer, callType, affiliated } = subject;
  return { action, user, other, group, peer, userPeer, callType, affiliated };
}

/** The question that decides whether the user may be in this call at all. */
export function callQuestion(subject: CallSubject): Ask {
  const {
    origin,
    alias,
    callType: { session },
  } = subject;
  const direction = origin === 'server' ? 'received' : 'sent';
  if (isFurther(session)) return { ...askAbout(subject, FURTHER_CALLS[session].action), direction };
  if (origin === 'server') return askAbout(subject, 'receive-call');
  if (alias !== undefined) return { ...askAbout(subject, 'call-alias'), other: undefined, alias, direction };
  return askAbout(subject, session === 'private' ? 'private-call' : 'group-call');
}

/** Every question that must be allowed for the call to go on. */
function questionsOf(subject: CallSubject): Ask[] {
  const { raised } = subject;
  return raised === 'normal' ? [callQuestion(subject)] : [callQuestion(subject), askAbout(subject, raised)];
}

/** Runs a judgement of what `side` has sent. Between two servers, its refusal becomes the one for a boundary. */
export function judging<T>({ peers }: Rules, subject: CallSubject, side: Side, judge: () => T): T {
  try {
    return judge();
  } catch (error) {
    const name = side === 'server' ? subject.peer : subject.userPeer;
    const sender = name === undefined ? undefined : peers.named(name, side);
    throw sender && error instanceof Refusal ? policyRefusal(sender, subject.userPeer, error) : error;
  }
}

/** The warnings of TS 24.379 4.4. A deny is about this party; with no rule at all the user has no such right. */
export function refusalOfCall(
  { origin, callType: { session } }: CallSubject,
  { why, exceeded, basis }: Pick<Ruling, 'why' | 'exceeded' | 'basis'>,
): Refusal {
  const isPrivate = isOneToOne(session);
  if (exceeded === 'calls-at-once') return Refusal.warning(isPrivate ? 124 : 103, why);
  if (exceeded) return Refusal.notAllowed(`local policy (${exceeded})`, why);
  if (origin === 'server') {
    return isPrivate
      ? Refusal.warning(basis === 'rule' ? 159 : 127, why)
      : Refusal.notAllowed('local policy', why);
  }
  if (isFurther(session)) return Refusal.warning(FURTHER_CALLS[session].warning, why);
  if (isPrivate) return Refusal.warning(basis === 'rule' ? 144 : 107, why);
  return Refusal.warning(session === 'chat' ? 108 : 109, why);
}

/** Throws unless the user may raise, or cancel, this urgency. The body says what still holds (6.3.2.1.8). */
export function requireUrgency(
  rules: Rules,
  subject: CallSubject,
  urgency: Exclude<Urgency, 'normal'>,
  { holds = false } = {},
): Ruling {
  const ruling = rules.ask(askAbout(subject, urgency));
  if (ruling.allowed) return ruling;
  const info = McpttInfo.of({
    [urgency === 'imminent-peril'
      ? 'imminentPeril'
      : subject.callType.session === 'adhoc'
        ? 'adhocEmergency'
        : 'emergency']: holds,
  });
  throw Refusal.warning(100, ruling.why, { detail: 'user authorisation', bodies: { info } });
}

/** Those that the user holds, and any of the user's own server's, whose activation never passes the gateway. */
export function aliasesFor(rules: Rules, { user, userPeer }: CallSubject): readonly string[] | undefined {
  const served = userPeer === undefined ? [] : (rules.peers.named(userPeer, 'client')?.config.serves ?? []);
  const aliases = [...rules.aliasesOf(user), ...served];
  return aliases.length > 0 ? aliases : undefined;
}

/** Such calls crossed before they had an action, so they need no allow: only a deny keeps a user from talking over others. */
function isDeniedMultiTalker(rules: Rules, subject: CallSubject): boolean {
  if (subject.group === undefined) return false;
  const { allowed, basis } = rules.peek(askAbout(subject, 'multi-talker'));
  return !allowed && basis === 'rule';
}

/**
 * `verdicts` answer `questionsOf(subject)`. If one refuses and the call goes on all the same, `kept` holds the limits
 * that it had: a refusal sets none, and must not lift any.
 */
function permitFrom(rules: Rules, subject: CallSubject, verdicts: readonly Verdict[], kept?: Permit): Permit {
  const limits = verdicts.filter(({ allowed }) => allowed).map((verdict) => verdict.limits);
  const old = limits.length < verdicts.length ? kept : undefined;
  const priorities = [...limits.map((limit) => limit.maxFloorPriority), old?.rights.maxPriority].filter(
    (priority) => priority !== undefined,
  );
  const isSet = (limit: 'listenOnly' | 'hideTalker' | 'stripLocation'): boolean =>
    old?.rights[limit] === true || limits.some((each) => each[limit]);
  // An override is audited when it is used in signalling. It is no standing right to set the bit in a floor message.
  const maySet = (urgency: Exclude<Urgency, 'normal'>): boolean => {
    if (limits.length < verdicts.length) return false;
    if (subject.raised === urgency) return true;
    const verdict = rules.peek({ ...askAbout(subject, urgency), callType: { ...subject.callType, urgency } });
    return verdict.allowed && verdict.basis === 'rule';
  };
  return {
    quotas: old?.quotas ?? limits.flatMap(({ callsAtOnce }) => callsAtOnce.map(({ rule }) => rule)),
    rights: {
      maxPriority: priorities.length > 0 ? Math.min(...priorities) : undefined,
      listenOnly: isSet('listenOnly'),
      hideTalker: isSet('hideTalker'),
      stripLocation: isSet('stripLocation'),
      emergency: maySet('emergency'),
      imminentPeril: maySet('imminent-peril'),
      soleTalker: old?.rights.soleTalker === true || isDeniedMultiTalker(rules, subject),
      aliases: aliasesFor(rules, subject),
    },
  };
}

/** Throws the `Refusal` for a call that the policy does not allow. */
export function requirePermit(rules: Rules, subject: CallSubject, options?: AskOptions): Permit {
  const ruling = rules.ask(callQuestion(subject), options);
  if (!ruling.allowed) throw refusalOfCall(subject, ruling);
  const verdicts = [ruling];
  if (subject.raised !== 'normal') verdicts.push(requireUrgency(rules, subject, subject.raised));
  return permitFrom(rules, subject, verdicts);
}

/** What the policy in force lets a call under way do, with nothing counted or recorded. `kept` is what it had. */
export function permitNow(rules: Rules, subject: CallSubject, kept: Permit): Permit {
  return permitFrom(
    rules,
    subject,
    questionsOf(subject).map((ask) => rules.peek(ask)),
    kept,
  );
}

/**
 * Why the policy in force forbids a call under way, if it does. A refusal is recorded. So is an emergency override,
 * unless the request that needed it has `justBeenJudged`.
 */
export function whyForbidden(
  rules: Rules,
  subject: CallSubject,
  { justBeenJudged = false } = {},
): string | undefined {
  for (const ask of questionsOf(subject)) {
    if (justBeenJudged && rules.peek(ask).allowed) continue;
    const { allowed, why } = rules.review(ask);
    if (!allowed) return why;
  }
  return undefined;
}
