/** What a request may carry beside the call itself. Each needs a right of its own. */
import type { FloorRights } from '../../floor-relay/relay.js';
import type { Bodies } from '../../mcptt/bodies.js';
import type { Urgency } from '../../mcptt/call.js';
import { urgencyOfPriority, type CallOptions } from '../../rewrite/call-headers.js';
import { withhold } from '../../rewrite/withhold.js';
import type { Activity } from '../activity.js';
import type { Peer } from '../peer.js';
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
  if (!touchesAlert) return bodies;
  const owner = info.originatedBy === subject.user ? undefined : info.originatedBy;
  const other = owner ?? (subject.group === undefined ? subject.other : undefined);
  const { allowed, limits } = judge.ask({ ...askAbout(subject, 'emergency-alert'), other }, activity);
  if (allowed) return withhold(bodies, { stripLocation: limits.stripLocation });
  return {
    ...bodies,
    info: info.with({ alert: info.alert ? false : undefined, originatedBy: undefined }),
  };
}

/** Another user's alert that this one may not hear of is taken out, and the call goes on. */
export function judgeIncomingAlert(
  { judge }: CallContext,
  subject: CallSubject,
  bodies: Bodies,
  activity: Activity,
): Bodies {
  const { info } = bodies;
  const other = info?.callingUserId;
  // With nobody else named, the server is telling the user of their own alert (6.3.3.1.18).
  if (info?.alert !== true || other === undefined || other === subject.user) return bodies;
  const { allowed, limits } = judge.ask({ ...askAbout(subject, 'receive-alert'), other }, activity);
  return allowed ? withhold(bodies, limits) : { ...bodies, info: info.with({ alert: undefined }) };
}

/**
 * The group may be in a state that this call has not been told of, and a false indicator would cancel it. Many clients
 * always send one, so without the right it is taken out. One that cancels `current` is judged as a request.
 */
export function withoutIdleCancellations(bodies: Bodies, rights: FloorRights, current: Urgency): Bodies {
  let { info } = bodies;
  if (info?.emergency === false && !rights.emergency && current !== 'emergency')
    info = info.with({ emergency: undefined });
  if (info?.imminentPeril === false && !rights.imminentPeril && current !== 'imminent-peril')
    info = info.with({ imminentPeril: undefined });
  return info === bodies.info ? bodies : { ...bodies, info };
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
    const isGroup = uri === info?.associatedGroupId || policy.current.isGroup(uri);
    const asUser = isGroup ? [] : [{ ...ask, other: uri }];
    const asGroup = isGroup || peers.accessFor(uri).length === 0 ? [{ ...ask, group: uri }] : [];
    for (const question of [...asUser, ...asGroup]) {
      const ruling = judge.ask(question, activity);
      if (!ruling.allowed) throw Refusal.warning(109, ruling.why);
    }
  }
}

/** Only the server knows whether a callee that fits a denied pattern is a group, so that deny holds either way. */
export function judgeCallee({ judge, policy }: CallContext, subject: CallSubject, activity: Activity): void {
  const { user, other, peer } = subject;
  if (other === undefined || !policy.current.mayBeDeniedGroup(other)) return;
  const callType = { ...subject.callType, session: 'prearranged' } as const;
  const ask = { action: 'group-call', user, group: other, peer, callType, affiliated: false } as const;
  const { allowed, basis } = judge.peek(ask);
  if (!allowed && basis === 'rule') throw Refusal.warning(144, judge.ask(ask, activity).why);
}

/** Any group but the call's own that the server names: the client would take the call to be in that group. */
export function judgeServersGroups(
  { judge, peers }: CallContext,
  subject: CallSubject,
  { peer, bodies: { info } }: { readonly peer: Peer; readonly bodies: Bodies },
  activity: Activity,
): void {
  const action = subject.origin === 'server' ? 'receive-call' : 'group-call';
  for (const group of [info?.callingGroupId, info?.associatedGroupId]) {
    if (group === undefined || group === subject.group) continue;
    // A temporary group's constituent may be another system's.
    if (group === info?.callingGroupId && !peers.speaksFor(peer, group))
      throw Refusal.notAllowed('local policy', `${peer.name} does not serve the group ${group}`);
    const ruling = judge.ask({ ...askAbout(subject, action), group }, activity);
    if (!ruling.allowed) throw Refusal.notAllowed('local policy', ruling.why);
  }
}
