/** What a client may ask for beside the call itself. Each needs a right of its own. */
import type { Bodies } from '../../mcptt/bodies.js';
import type { Urgency } from '../../mcptt/call.js';
import { urgencyOfPriority, type CallOptions } from '../../rewrite/call-headers.js';
import type { Activity } from '../activity.js';
import { Refusal } from '../refusal.js';
import type { CallContext } from './context.js';
import { askAbout, requireUrgency, type CallSubject } from './permit.js';

/** Urgent Resource-Priority values, and a second indicator beside the one that sets the call's urgency. */
export function judgeUrgentClaims(
  { judge, config }: CallContext,
  subject: CallSubject,
  { priority, bodies }: { readonly priority: readonly string[]; readonly bodies: Bodies },
  activity: Activity,
): void {
  const claims = new Set<Urgency>([urgencyOfPriority(priority, config['resource-priority'])]);
  if (bodies.info?.emergency === true) claims.add('emergency');
  if (bodies.info?.imminentPeril === true && bodies.info.emergency !== true) claims.add('imminent-peril');
  for (const claim of claims) {
    if (claim !== 'normal' && claim !== subject.callType.urgency)
      requireUrgency(judge, subject, claim, activity);
  }
}

/** An alert that is not allowed is taken out, and the call goes on (TS 24.379 6.3.3.1.13.1). */
export function judgeAlert(
  { judge }: CallContext,
  subject: CallSubject,
  bodies: Bodies,
  activity: Activity,
): Bodies {
  const { info } = bodies;
  // With originated-by, false cancels another user's alert.
  const touchesAlert = info?.alert === true || (info?.alert === false && info.originatedBy !== undefined);
  if (!touchesAlert || judge.ask(askAbout(subject, 'emergency-alert'), activity).allowed) return bodies;
  return {
    ...bodies,
    info: info.with({ alert: info.alert ? false : undefined, originatedBy: undefined }),
  };
}

/** 11.1.1.3.1.1. Some clients send the header on every group call, so there it is dropped instead of refused. */
export function judgeAnswerMode(
  { judge }: CallContext,
  subject: CallSubject,
  options: CallOptions,
  activity: Activity,
): CallOptions {
  const isPrivate = subject.callType.session === 'private';
  if (options.privAnswerMode === 'Auto') {
    const ruling = judge.ask(askAbout(subject, 'force-auto-answer'), activity);
    if (ruling.allowed) return options;
    if (isPrivate) throw Refusal.warning(143, ruling.why);
    return { ...options, privAnswerMode: undefined, answerMode: options.answerMode ?? 'Auto' };
  }
  return isPrivate ? { ...options, privAnswerMode: undefined } : options;
}

/** Any further group or user that the bodies name: the controlling server might act on it. */
export function judgeOtherParties(
  { judge, policy, peers }: CallContext,
  subject: CallSubject,
  { info, list }: Bodies,
  activity: Activity,
): void {
  const listed = subject.group === undefined ? [] : (list?.entries ?? []).map(({ uri }) => uri);
  const named = new Set(info?.associatedGroupId === undefined ? listed : [info.associatedGroupId, ...listed]);
  for (const uri of named) {
    if (uri === subject.group) continue;
    const ask = askAbout(subject, 'group-call');
    // What is not one of our users might be a group, so the rules for groups have their say too.
    const isUser =
      uri !== info?.associatedGroupId && !policy.current.isGroup(uri) && peers.accessFor(uri).length > 0;
    const ruling = judge.ask(isUser ? { ...ask, other: uri } : { ...ask, group: uri }, activity);
    if (!ruling.allowed) throw Refusal.warning(109, ruling.why);
  }
}
