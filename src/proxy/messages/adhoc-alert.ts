/** What an ad hoc group's emergency alert and its receipt (TS 24.379 12.1A) need beyond their row in the table. */
import { groupsInCriteria } from '../../mcptt/call.js';
import { listOf } from '../../mcptt/resource-list.js';
import { stricter } from '../../policy/limits.js';
import { withhold } from '../../rewrite/withhold.js';
import type { Ask } from '../judge.js';
import { Refusal } from '../refusal.js';
import { questionOf, refusalOf, usualBodies } from './judgement.js';
import type { Allowed, Crossing, Message, Names } from './procedure.js';

export function isAdhocAlert({ info }: Message): boolean {
  return (info.adhocAlert ?? info.adhocAlertReceived) !== undefined;
}

/** A first alert has no group yet: the server makes one of those who are listed, or who meet the criteria. */
export function adhocAlertNames({ info, bodies, direction }: Message): Names {
  if (direction === 'received') return { group: info.callingGroupId, other: info.callingUserId };
  if (info.adhocAlertReceived !== undefined)
    throw Refusal.notAllowed('a receipt that only a server may send');
  const listed = (bodies.list?.entries ?? []).map(({ uri }) => ({ other: uri }));
  const further = [...listed, ...groupsInCriteria(info.criteria).map((group) => ({ group }))];
  if (info.requestUri !== undefined || info.criteria !== undefined || listed.length > 0)
    return { group: info.requestUri, further };
  throw Refusal.warning(187, 'the alert has no group, list or criteria');
}

/** A listed user whom the policy refuses is left out, so that the rest still hear the alert. */
export function judgeAdhocAlert(crossing: Crossing): Allowed {
  const { parts, inbound, info, names, direction } = crossing;
  const { judge, policy } = parts.services;
  const further = names.further ?? [];
  const isReceipt = info.adhocAlertReceived === true;
  const question: Ask = {
    ...questionOf(crossing),
    ...(isReceipt && { direction: 'sent', other: undefined }),
  };
  const ask = (named: Pick<Ask, 'other' | 'group'>): ReturnType<typeof judge.ask> =>
    judge.ask({ ...question, ...named }, inbound.activity);

  const listed = further
    .flatMap(({ other }) => other ?? [])
    .map((uri) => ({ uri, ruling: ask(policy.current.isGroup(uri) ? { group: uri } : { other: uri }) }));
  const invited = listed.filter(({ ruling }) => ruling.allowed);
  const groups = further.filter(({ group }) => group !== undefined).map(ask);
  const isPlain =
    further.length === 0 || names.group !== undefined || (info.criteria !== undefined && groups.length === 0);
  const rulings = [
    ...(isPlain ? [ask({})] : []),
    ...groups,
    ...(invited.length > 0 ? invited : listed).map(({ ruling }) => ruling),
  ];
  const refusal = rulings.find(({ allowed }) => !allowed);
  if (refusal) throw refusalOf(crossing, refusal.why);

  const limits = rulings.map((ruling) => ruling.limits).reduce(stricter);
  const usual = usualBodies(crossing);
  const { adhocAlert, adhocAlertReceived } = info;
  const whole = {
    // A receipt needs no right to hear alerts, so it must not carry one.
    info: usual.info?.with({
      adhocAlert,
      adhocAlertReceived,
      ...(isReceipt && { callingUserId: undefined, functionalAlias: undefined }),
    }),
    list: invited.length > 0 ? listOf(...invited.map(({ uri }) => uri)) : undefined,
    others: isReceipt ? [] : usual.others,
  };
  const hideTalker = direction === 'received' && limits.hideTalker;
  return {
    bodies: withhold(whole, { stripLocation: limits.stripLocation, hideTalker }),
    limits,
    anonymous: hideTalker,
  };
}
