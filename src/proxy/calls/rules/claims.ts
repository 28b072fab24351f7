/** What a request may claim beside the call itself: an urgency, an alert, an answer mode. Each needs its own right. */
import type { FloorRights } from '../../../floor-relay/relay.js';
import { isAliasAmong } from '../../../mcptt/aliases.js';
import type { Bodies } from '../../../mcptt/bodies.js';
import { isOneToOne, type Side, type Urgency } from '../../../mcptt/call.js';
import type { Direction } from '../../../policy/question.js';
import { urgencyOfPriority, type CallOptions } from '../../../rewrite/call-headers.js';
import { withhold } from '../../../rewrite/withhold.js';
import { mayShowAlias, SHOW_ALIAS } from '../../holdings/shown-alias.js';
import { Refusal } from '../../refusal.js';
import type { CallSubject } from '../data/requests.js';
import { aliasesFor, askAbout, requireUrgency } from './permit.js';
import type { Rules } from './rules.js';

/** Urgent Resource-Priority values, and a second indicator beside the one that sets the call's urgency. */
export function judgeUrgentClaims(
  rules: Rules,
  subject: CallSubject,
  priority: readonly string[],
  { info }: Bodies,
): void {
  const claims = new Set<Urgency>([urgencyOfPriority(priority, rules.config['resource-priority'])]);
  if (info?.anyEmergency === true) claims.add('emergency');
  if (info?.imminentPeril === true && info.anyEmergency !== true) claims.add('imminent-peril');
  for (const claim of claims) {
    if (claim !== 'normal' && claim !== subject.callType.urgency) requireUrgency(rules, subject, claim);
  }
}

function judgeAdhocAlert(rules: Rules, subject: CallSubject, bodies: Bodies, direction: Direction): Bodies {
  const { info } = bodies;
  if (info?.adhocAlert === undefined || rules.ask({ ...askAbout(subject, 'adhoc-alert'), direction }).allowed)
    return bodies;
  return { ...bodies, info: info.with({ adhocAlert: undefined }) };
}

/** An alias that `side` may not show is taken out, and the call goes on under its user's own identity. */
export function judgeAlias(rules: Rules, subject: CallSubject, side: Side, bodies: Bodies): Bodies {
  const { info } = bodies;
  const alias = info?.functionalAlias;
  if (!info || alias === undefined) return bodies;
  const server = subject.peer === undefined ? undefined : rules.peers.named(subject.peer, 'server');
  const isTrue =
    side === 'client'
      ? isAliasAmong(aliasesFor(rules, subject), alias)
      : server && mayShowAlias({ judge: rules, peers: rules.peers }, server, info.callingUserId, alias);
  if (isTrue) return bodies;
  rules.refuse({ ...askAbout(subject, 'group-call'), action: SHOW_ALIAS.action, alias }, SHOW_ALIAS.cause);
  return { ...bodies, info: info.with({ functionalAlias: undefined }) };
}

/** An alert that is not allowed is taken out, and the call goes on (TS 24.379 6.3.3.1.13.1). */
export function judgeAlert(rules: Rules, subject: CallSubject, sent: Bodies): Bodies {
  const bodies = judgeAdhocAlert(rules, subject, sent, 'sent');
  const { info } = bodies;
  // With originated-by, false cancels another user's alert.
  const touchesAlert = info?.alert === true || (info?.alert === false && info.originatedBy !== undefined);
  if (!touchesAlert) return bodies;
  const owner = info.originatedBy === subject.user ? undefined : info.originatedBy;
  const other = owner ?? (subject.group === undefined ? subject.other : undefined);
  const { allowed, limits } = rules.ask({ ...askAbout(subject, 'emergency-alert'), other });
  if (allowed) return withhold(bodies, { stripLocation: limits.stripLocation });
  return { ...bodies, info: info.with({ alert: info.alert ? false : undefined, originatedBy: undefined }) };
}

/** Another user's alert that this one may not hear of is taken out, and the call goes on. */
export function judgeIncomingAlert(rules: Rules, subject: CallSubject, received: Bodies): Bodies {
  const bodies = judgeAdhocAlert(rules, subject, received, 'received');
  const { info } = bodies;
  const other = info?.callingUserId;
  // With nobody else named, the server is telling the user of their own alert (6.3.3.1.18).
  if (info?.alert !== true || other === undefined || other === subject.user) return bodies;
  const { allowed, limits } = rules.ask({ ...askAbout(subject, 'receive-alert'), other });
  return allowed ? withhold(bodies, limits) : { ...bodies, info: info.with({ alert: undefined }) };
}

/**
 * A false indicator cancels the group's emergency, which this call may not have been told of. Many clients always send
 * one, so it is taken out for a user without the right. One that cancels `current` is judged as a request instead.
 */
export function withoutIdleCancellations(bodies: Bodies, rights: FloorRights, current: Urgency): Bodies {
  let { info } = bodies;
  if (info?.anyEmergency === false && !rights.emergency && current !== 'emergency')
    info = info.with({ emergency: undefined, adhocEmergency: undefined });
  if (info?.imminentPeril === false && !rights.imminentPeril && current !== 'imminent-peril')
    info = info.with({ imminentPeril: undefined });
  return info === bodies.info ? bodies : { ...bodies, info };
}

/** 11.1.1.3.1.1. Some clients send the header on every group call, so there it is dropped instead of refused. */
export function judgeAnswerMode(rules: Rules, subject: CallSubject, options: CallOptions): CallOptions {
  const isPrivate = isOneToOne(subject.callType.session);
  // The server makes the callee of ambient listening answer by itself, so the caller's header adds nothing.
  if (options.privAnswerMode === 'Auto' && subject.callType.session !== 'ambient-listening') {
    const ruling = rules.ask(askAbout(subject, 'force-auto-answer'));
    if (ruling.allowed) return options;
    if (isPrivate) throw Refusal.warning(143, ruling.why);
    return { ...options, privAnswerMode: undefined, answerMode: options.answerMode ?? 'Auto' };
  }
  return isPrivate ? { ...options, privAnswerMode: undefined } : options;
}
