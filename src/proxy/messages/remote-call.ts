/** Remotely initiated calls (TS 24.379 10.1.5.3 and 11.1.7.3): the request and its response, on either leg. */
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import type { McpttInfo } from '../../mcptt/info.js';
import { listOf } from '../../mcptt/resource-list.js';
import type { Limits } from '../../policy/question.js';
import { withhold } from '../../rewrite/withhold.js';
import { MalformedInput } from '../../runtime/errors.js';
import { isSuccess } from '../../sip/message.js';
import type { AwaitedResponse } from '../../store/records.js';
import type { Ask } from '../judge.js';
import type { Peer } from '../peer.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import type { BoundUser } from '../users.js';
import type { Expectation } from './awaited.js';
import {
  assertedBy,
  clientsOf,
  relay,
  sendToAll,
  sendToOne,
  sendToServer,
  type Delivery,
} from './delivery.js';
import type { MessageParts, Received } from './parts.js';
import { listedUser, remoteInfo, type RemoteForm } from './remote-call-form.js';

type Initiation = Omit<Expectation, 'peer'> & { readonly peer?: string };

function refused({ kind }: Initiation, why: string): Refusal {
  return Refusal.warning(kind === 'group' ? 157 : 158, why);
}

function groupOf({ kind, target }: Initiation): string | undefined {
  return kind === 'group' ? target : undefined;
}

function calleeOf({ kind, target }: Initiation): string | undefined {
  return kind === 'private' ? target : undefined;
}

async function questionOn(
  { affiliations }: MessageParts,
  user: string,
  initiation: Initiation,
): Promise<Ask> {
  const { role, other, peer } = initiation;
  const group = groupOf(initiation);
  const action =
    role === 'remote' ? 'receive-remote-call' : group ? 'remote-group-call' : 'remote-private-call';
  const affiliated = group === undefined ? undefined : (await affiliations.clientsIn(user, group)).length > 0;
  return { action, user, other, group, peer, affiliated };
}

/** Gives the limits on an allowed request, and the `notify-remote-user` that it crosses with. */
async function judgeRequest(
  parts: MessageParts,
  { inbound: { activity }, info }: Received,
  user: string,
  initiation: Initiation,
): Promise<{ limits: Limits; notifyRemoteUser?: boolean }> {
  const { judge, clock, policy } = parts.services;
  activity.describe({ user, other: initiation.other, group: groupOf(initiation) });
  // Rules about a group would never see one that is named where a user belongs.
  const misplaced = [initiation.other, calleeOf(initiation)].find(
    (uri) => uri && policy.current.isGroup(uri),
  );
  if (misplaced !== undefined) throw refused(initiation, `${misplaced} is a group, not a user`);
  const question = await questionOn(parts, user, initiation);
  const { allowed, why, limits, rules, revision } = judge.ask(question, activity);
  if (!allowed) throw refused(initiation, why);
  if (!limits.noSilentInitiation) return { limits, notifyRemoteUser: info.notifyRemoteUser };
  // A request that does not say could be taken either way, so it is made to say.
  if (info.notifyRemoteUser !== false) return { limits, notifyRemoteUser: true };

  const limit = 'no-silent-initiation';
  const source = { activity: activity.id, traceId: activity.trace.traceId, startedAt: clock.now() };
  activity.report({
    type: 'policy-decision',
    ...source,
    ...question,
    allowed: false,
    basis: 'limit',
    limit,
    rules,
    revision,
  });
  throw refused(initiation, `the remote user must be notified: ${limit}`);
}

/** A response crosses only while its request would still be allowed. */
async function judgeResponse(
  parts: MessageParts,
  { inbound }: Received,
  user: string,
  entry: AwaitedResponse,
): Promise<Limits> {
  inbound.activity.describe({ user, other: entry.other, group: groupOf(entry) });
  const ruling = parts.services.judge.review(await questionOn(parts, user, entry), inbound.activity);
  if (!ruling.allowed) throw refused(entry, ruling.why);
  return ruling.limits;
}

function bodiesOf(
  { bodies }: Received,
  info: McpttInfo,
  listed: string | undefined,
  limits: Limits,
): OutgoingBodies {
  const outgoing = { info, list: listed === undefined ? undefined : listOf(listed), others: bodies.others };
  return withhold(outgoing, { stripLocation: limits.stripLocation });
}

/** Sends, and runs `undo` before the sender hears of a failure. After a time-out the MESSAGE may still have arrived. */
async function forward(
  services: Services,
  { inbound }: Received,
  send: () => Promise<Delivery>,
  undo: (timedOut: boolean) => Promise<void> | undefined,
): Promise<void> {
  let delivery: Delivery;
  try {
    delivery = await send();
  } catch (error) {
    await undo(false);
    throw error;
  }
  if (!isSuccess(delivery.response)) await undo(delivery.response.local === 'timeout');
  relay(services, inbound, delivery);
}

function needTarget({ kind, target }: RemoteForm, groupElement: string): string {
  if (target !== undefined) return target;
  throw Refusal.warning(
    145,
    `the request has no ${kind === 'group' ? groupElement : 'mcptt-called-party-id'}`,
  );
}

/** TS 24.379 10.1.5.3.1 and 11.1.7.3.1. */
export async function requestFromClient(
  parts: MessageParts,
  received: Received,
  form: RemoteForm,
  sender: BoundUser,
): Promise<void> {
  const { services, awaited } = parts;
  const { user } = sender;
  const other = listedUser(received.bodies.list);
  const target = needTarget(form, 'mcptt-request-uri');
  const isPrivate = form.kind === 'private';
  const peer = isPrivate ? services.peers.forPrivateCall(other) : services.peers.controllingFor(target);
  const initiation = { role: 'requester', kind: form.kind, other, target, peer: peer?.name } as const;
  const { limits, notifyRemoteUser } = await judgeRequest(parts, received, user, initiation);
  if (peer === undefined)
    throw Refusal.warning(142, `no controlling peer serves ${isPrivate ? other : target}`);

  const parties = {
    requestUri: groupOf(initiation),
    calledPartyId: calleeOf(initiation),
    callingUserId: user,
  };
  const bodies = bodiesOf(
    received,
    remoteInfo(received.info, form, { ...parties, notifyRemoteUser }),
    other,
    limits,
  );
  const entry = await awaited.expect(user, { ...initiation, peer: peer.name });
  await forward(
    services,
    received,
    () =>
      sendToServer(services, received.inbound, peer, {
        bodies,
        publicIdentity: sender.publicIdentity,
        isPrivate,
      }),
    (timedOut) => (timedOut ? undefined : awaited.forget(user, entry)),
  );
}

/** The response takes the way that its request came. */
export async function responseFromClient(
  parts: MessageParts,
  received: Received,
  form: RemoteForm,
  sender: BoundUser,
): Promise<void> {
  const { services, awaited } = parts;
  const { user } = sender;
  const other = listedUser(received.bodies.list);
  const entry = await awaited.take(user, { role: 'remote', kind: form.kind, other, target: form.target });
  const limits = await judgeResponse(parts, received, user, entry);
  const peer = services.peers.controlling.find(({ name }) => name === entry.peer);
  if (peer === undefined) throw Refusal.warning(142, `${entry.peer} is no longer a peer`);

  const parties = { requestUri: groupOf(entry), calledPartyId: calleeOf(entry), callingUserId: user };
  const bodies = bodiesOf(received, remoteInfo(received.info, form, parties), other, limits);
  const message = { bodies, publicIdentity: sender.publicIdentity, isPrivate: form.kind === 'private' };
  await forward(
    services,
    received,
    () => sendToServer(services, received.inbound, peer, message),
    () => awaited.restore(user, entry),
  );
}

/** A peer speaks for its own groups and users, and for the private calls that the gateway would send to it. */
function checkPeer({ peers }: Services, peer: Peer, { kind, target, other = '' }: Initiation): void {
  const speaks =
    kind === 'group'
      ? peers.speaksFor(peer, target)
      : peers.speaksFor(peer, other) || peers.forPrivateCall(other) === peer;
  if (!speaks)
    throw Refusal.notAllowed(
      'local policy',
      `${peer.name} does not serve ${kind === 'group' ? target : other}`,
    );
}

/** TS 24.379 10.1.5.3.2 and 11.1.7.3.2. */
export async function requestFromServer(
  parts: MessageParts,
  received: Received,
  form: RemoteForm,
  user: string,
): Promise<void> {
  const { services, awaited, affiliations } = parts;
  const { inbound, info } = received;
  const { peer } = inbound.party;
  const other = info.callingUserId;
  if (other === undefined) throw new MalformedInput('the request has no mcptt-calling-user-id');
  const target = needTarget(form, 'mcptt-calling-group-id');
  const initiation = { role: 'remote', kind: form.kind, other, target, peer: peer.name } as const;
  checkPeer(services, peer, initiation);
  const clients = await clientsOf(
    parts,
    user,
    form.kind === 'group' ? await affiliations.clientsIn(user, target) : [],
  );
  const { limits, notifyRemoteUser } = await judgeRequest(parts, received, user, initiation);

  const parties = {
    requestUri: user,
    callingUserId: other,
    callingGroupId: groupOf(initiation),
    calledPartyId: calleeOf(initiation),
  };
  const listed = received.bodies.list && user;
  const bodies = bodiesOf(received, remoteInfo(info, form, { ...parties, notifyRemoteUser }), listed, limits);
  const message = { bodies, asserted: assertedBy(services, inbound) };
  const entry = await awaited.expect(user, initiation);
  await forward(
    services,
    received,
    () => sendToOne(services, inbound, clients, message),
    (timedOut) => (timedOut ? undefined : awaited.forget(user, entry)),
  );
}

export async function responseFromServer(
  parts: MessageParts,
  received: Received,
  form: RemoteForm,
  user: string,
): Promise<void> {
  const { services, awaited } = parts;
  const { inbound, info } = received;
  const clients = await clientsOf(parts, user);
  const asserted = assertedBy(services, inbound);
  const clue = {
    kind: form.kind,
    other: info.callingUserId,
    target: form.target,
    peer: inbound.party.peer.name,
  };
  const entry = await awaited.take(user, { role: 'requester', ...clue });
  const limits = await judgeResponse(parts, received, user, entry);

  const parties = {
    requestUri: user,
    callingUserId: entry.other,
    callingGroupId: groupOf(entry),
    calledPartyId: calleeOf(entry),
  };
  const bodies = bodiesOf(received, remoteInfo(info, form, parties), received.bodies.list && user, limits);
  await forward(
    services,
    received,
    () => sendToAll(services, inbound, clients, { bodies, asserted }),
    () => awaited.restore(user, entry),
  );
}
