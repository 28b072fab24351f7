/** Emergency alerts, their cancellation and their receipts (TS 24.379 12.1.2). */
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { McpttInfo } from '../../mcptt/info.js';
import type { Action } from '../../policy/question.js';
import { withhold } from '../../rewrite/withhold.js';
import { MalformedInput } from '../../runtime/errors.js';
import { isSuccess } from '../../sip/message.js';
import type { Ask, Ruling } from '../judge.js';
import { Refusal } from '../refusal.js';
import type { BoundUser } from '../users.js';
import { assertedBy, clientsOf, relay, sendToAll, sendToServer, type Delivery } from './delivery.js';
import type { MessageParts, Received } from './parts.js';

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
];

export function isAlert(info: McpttInfo): boolean {
  return INDICATORS.some(({ key }) => info[key] !== undefined) || isReceipt(info);
}

function isReceipt(info: McpttInfo): boolean {
  return info.alertReceived === true || info.emergencyReceived === true;
}

/** The first indicator decides whether the MESSAGE crosses. Any further one that is not allowed is left out. */
function judgeIndicators(
  { services }: MessageParts,
  { inbound, info }: Received,
  facts: Omit<Ask, 'action'>,
): { allowed: McpttInfo; rulings: Ruling[] } {
  let allowed = info;
  const rulings: Ruling[] = [];
  for (const { key, action } of INDICATORS) {
    if (info[key] === undefined) continue;
    // A rule on the `call` holds here too. The MESSAGE does not give the group's type.
    const callType =
      action === 'emergency-alert'
        ? undefined
        : ({ session: 'prearranged', urgency: action, broadcast: false } as const);
    const ruling = services.judge.ask({ ...facts, action, callType }, inbound.activity);
    if (ruling.allowed) rulings.push(ruling);
    else if (rulings.length > 0) allowed = allowed.with({ [key]: undefined });
    else {
      // The body tells the client which state it is still in (12.1.2.1).
      const bodies = { info: McpttInfo.of({ [key]: !info[key] }) };
      throw Refusal.warning(100, ruling.why, { detail: 'user authorisation', bodies });
    }
  }
  return { allowed, rulings };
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
export async function alertFromClient(
  parts: MessageParts,
  received: Received,
  sender: BoundUser,
): Promise<void> {
  const { services, affiliations, awaited } = parts;
  const { inbound, info } = received;
  const { activity } = inbound;
  const { user, publicIdentity } = sender;
  const group = info.requestUri;
  if (isReceipt(info)) throw Refusal.notAllowed('a receipt that only a server may send');
  if (group === undefined) throw new MalformedInput('an alert needs its group in mcptt-request-uri');
  const other = info.originatedBy === user ? undefined : info.originatedBy;
  activity.describe({ group, other });
  const peer = services.peers.controllingFor(group);
  const affiliated = (await affiliations.clientsIn(user, group)).length > 0;
  const { allowed, rulings } = judgeIndicators(parts, received, {
    user,
    other,
    group,
    peer: peer?.name,
    affiliated,
  });
  if (peer === undefined) throw Refusal.warning(142, `no controlling peer serves ${group}`);

  const implicit =
    info.alert === true
      ? await affiliations.implicit(sender, { group, clientId: info.clientId, activity })
      : undefined;
  const whole = {
    info: allowed.without(...FOREIGN, 'mcptt-calling-group-id').with({ callingUserId: user }),
    others: received.bodies.others,
  };
  const bodies = withhold(whole, { stripLocation: rulings.some(({ limits }) => limits.stripLocation) });
  awaited.expectReceipt(user, group, peer.name);
  try {
    const delivery = await sendToServer(services, inbound, peer, { bodies, publicIdentity, urgent: true });
    if (isSuccess(delivery.response)) implicit?.confirm();
    relay(services, inbound, delivery, indicatorsIn(delivery));
  } finally {
    implicit?.cancel();
  }
}

/** A receipt needs no right to hear alerts, since it carries nothing but the news that the user's own arrived. */
async function relayReceipt(parts: MessageParts, { inbound, info }: Received, user: string): Promise<void> {
  const { services } = parts;
  const { alert, emergency, imminentPeril, alertReceived, emergencyReceived, clientId, callingGroupId } =
    info;
  const states = { alert, emergency, imminentPeril, alertReceived, emergencyReceived };
  const clients = await clientsOf(parts, user, clientId === undefined ? [] : [clientId]);
  const bodies = { info: McpttInfo.of({ ...states, requestUri: user, clientId, callingGroupId }) };
  const message = { bodies, asserted: services.config.identity, urgent: true };
  relay(services, inbound, await sendToAll(services, inbound, clients, message));
}

/** TS 24.379 12.1.2.2 and 12.1.2.3. */
export async function alertFromServer(parts: MessageParts, received: Received, user: string): Promise<void> {
  const { services, affiliations, awaited } = parts;
  const { inbound, info } = received;
  const { party, activity } = inbound;
  const { callingGroupId: group, callingUserId: other } = info;
  activity.describe({ user, other, group });
  if (group !== undefined && !services.peers.speaksFor(party.peer, group)) {
    throw Refusal.notAllowed('local policy', `${party.peer.name} does not serve ${group}`);
  }
  if (isReceipt(info)) {
    if (await awaited.awaitsReceipt(user, group, party.peer.name)) return relayReceipt(parts, received, user);
    throw Refusal.notAllowed('a receipt that answers no alert');
  }
  if (group === undefined) throw new MalformedInput('an alert needs its group in mcptt-calling-group-id');

  const members = await affiliations.clientsIn(user, group);
  const clients = await clientsOf(parts, user, members);
  const question = { user, other, group, peer: party.peer.name, affiliated: members.length > 0 };
  const { allowed, why, limits } = services.judge.ask({ action: 'receive-alert', ...question }, activity);
  if (!allowed) throw Refusal.notAllowed('local policy', why);

  const bodies = withhold({ info: info.without(...FOREIGN), others: received.bodies.others }, limits);
  const asserted = limits.hideTalker ? services.config.identity : assertedBy(services, inbound);
  relay(services, inbound, await sendToAll(services, inbound, clients, { bodies, asserted, urgent: true }));
}
