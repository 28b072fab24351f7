/** What emergency alerts, their cancellation and their receipts (TS 24.379 12.1.2) need beyond their rows in the table. */
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { McpttInfo } from '../../mcptt/info.js';
import { NO_LIMITS, stricter } from '../../policy/limits.js';
import type { Action, Limits } from '../../policy/question.js';
import { withhold } from '../../rewrite/withhold.js';
import { MalformedInput } from '../../runtime/errors.js';
import { isSuccess } from '../../sip/message.js';
import { Refusal } from '../refusal.js';
import type { BoundUser } from '../users.js';
import type { Delivery } from './delivery.js';
import { questionOf, refusalOf, refusalTo } from './judgement.js';
import type { Allowed, Crossing, Message, Names } from './procedure.js';

/** The same MESSAGE may also set or clear a group's emergency or imminent peril state, which are rights of their own. */
const INDICATORS = [
  { key: 'alert', action: 'emergency-alert' },
  { key: 'emergency', action: 'emergency' },
  { key: 'imminentPeril', action: 'imminent-peril' },
] as const satisfies readonly { key: string; action: Action }[];

/** Elements that would make the next hop take it for another kind of MESSAGE, or find another target in it. */
const FOREIGN = [
  'mcptt-access-token',
  'req-type',
  'resp-type',
  'mcptt-called-party-id',
  'associated-group-id',
  'adhoc-alert-ind',
  'adhoc-emergency-ind',
];

export function isAlert(info: McpttInfo): boolean {
  return INDICATORS.some(({ key }) => info[key] !== undefined);
}

export function isReceipt(info: McpttInfo): boolean {
  return info.alertReceived === true || info.emergencyReceived === true;
}

/** In a user's own MESSAGE, `other` is the user whose alert it cancels. */
export function alertNames({ info, direction }: Message): Names {
  const isSent = direction === 'sent';
  const group = isSent ? info.requestUri : info.callingGroupId;
  if (group !== undefined) return { group, other: isSent ? info.originatedBy : info.callingUserId };
  throw new MalformedInput(
    `an alert needs its group in mcptt-${isSent ? 'request-uri' : 'calling-group-id'}`,
  );
}

/** The first indicator decides whether the MESSAGE crosses. Any further one that is not allowed is left out. */
function judgeIndicators(crossing: Crossing): { allowed: McpttInfo; limits: Limits } {
  const { parts, inbound, info, facts } = crossing;
  const other = facts.other === facts.user ? undefined : facts.other;
  let allowed = info;
  let limits: Limits | undefined;
  for (const { key, action } of INDICATORS) {
    if (info[key] === undefined) continue;
    // A rule on the `call` holds here too. The MESSAGE does not give the group's type.
    const callType =
      action === 'emergency-alert'
        ? undefined
        : ({ session: 'prearranged', urgency: action, broadcast: false } as const);
    const ruling = parts.services.judge.ask({ ...facts, other, action, callType }, inbound.activity);
    if (ruling.allowed) limits = stricter(limits ?? NO_LIMITS, ruling.limits);
    else if (limits) allowed = allowed.with({ [key]: undefined });
    else {
      // The body tells the client which state it is still in (12.1.2.1).
      const bodies = { info: McpttInfo.of({ [key]: !info[key] }) };
      throw refusalTo(crossing, Refusal.warning(100, ruling.why, { detail: 'user authorisation', bodies }));
    }
  }
  return { allowed, limits: limits ?? NO_LIMITS };
}

/** A controlling server that refuses says in a body which state the client is still in. */
function indicatorsIn({ party, response }: Delivery): OutgoingBodies | undefined {
  try {
    const { alert, emergency, imminentPeril } = party.read(response).info ?? {};
    if ((alert ?? emergency ?? imminentPeril) === undefined) return undefined;
    return { info: McpttInfo.of({ alert, emergency, imminentPeril }) };
  } catch (error) {
    if (Refusal.from(error)) return undefined;
    throw error;
  }
}

/** TS 24.379 12.1.2.1. */
function judgeSentAlert(crossing: Crossing, sender: BoundUser, group: string): Allowed {
  const { parts, inbound, info, facts } = crossing;
  const { allowed, limits } = judgeIndicators(crossing);
  const whole = {
    info: allowed.without(...FOREIGN, 'mcptt-calling-group-id').with({ callingUserId: sender.user }),
    others: crossing.bodies.others,
  };
  const bodies = withhold(whole, { stripLocation: limits.stripLocation });
  if (facts.peer === undefined) return { bodies, limits };

  const request = { group, clientId: info.clientId, activity: inbound.activity };
  const implicit = info.alert === true ? parts.affiliations.implicit(sender, request) : undefined;
  parts.awaited.expectReceipt(sender.user, group, facts.peer);
  const settle = (delivery: Delivery | undefined): OutgoingBodies | undefined => {
    if (delivery && isSuccess(delivery.response)) implicit?.confirm();
    else implicit?.cancel();
    return delivery && indicatorsIn(delivery);
  };
  return { bodies, limits, settle };
}

/** TS 24.379 12.1.2.2. */
function judgeReceivedAlert(crossing: Crossing): Allowed {
  const { parts, inbound, info } = crossing;
  const { allowed, why, limits } = parts.services.judge.ask(questionOf(crossing), inbound.activity);
  if (!allowed) throw refusalOf(crossing, why);
  const bodies = withhold({ info: info.without(...FOREIGN), others: crossing.bodies.others }, limits);
  return { bodies, limits, anonymous: limits.hideTalker };
}

export function judgeAlert(crossing: Crossing): Allowed {
  const { sender, names } = crossing;
  return sender && names.group ? judgeSentAlert(crossing, sender, names.group) : judgeReceivedAlert(crossing);
}

/** 12.1.2.3. A receipt needs no right to hear alerts, since it carries nothing but the news that the user's own arrived. */
export async function judgeReceipt({ parts, inbound, info, sender, facts }: Crossing): Promise<Allowed> {
  if (sender) throw Refusal.notAllowed('a receipt that only a server may send');
  const { user, group } = facts;
  if (!(await parts.awaited.awaitsReceipt(user, group, inbound.party.peer.name))) {
    throw Refusal.notAllowed('a receipt that answers no alert');
  }
  const { alert, emergency, imminentPeril, alertReceived, emergencyReceived, clientId } = info;
  const states = { alert, emergency, imminentPeril, alertReceived, emergencyReceived };
  const bodies = { info: McpttInfo.of({ ...states, requestUri: user, clientId, callingGroupId: group }) };
  return { bodies, limits: NO_LIMITS, anonymous: true, clients: clientId === undefined ? [] : [clientId] };
}
