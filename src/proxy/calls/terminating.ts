/** A controlling server's INVITE for one of our users (TS 24.379 6.3.2.2, 10.1.1.3.2, 10.1.2.3.1.3, 11.1.1.3.2). */
import { isFocus } from '../../mcptt/feature-tags.js';
import { readCallOptions } from '../../rewrite/call-headers.js';
import type { IncomingInvite } from '../../sip/engine.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import { terminateOverSession } from '../sessions/terminating.js';
import type { ReachableClient } from '../users.js';
import { readSessionType } from './call-request.js';
import { Call } from './call.js';
import type { CallContext } from './context.js';
import { contactUri, holdInvite } from './dial.js';
import { judgeIncomingAlert, judgeServersGroups } from './extras.js';
import { Invitation } from './invitation.js';
import { requireOffer } from './offer.js';
import { requirePermit } from './permit.js';
import { terminateOnDemand } from './terminating-on-demand.js';

/** A controlling peer speaks only for its own groups, and for the callers whose private calls it controls. */
function requireAuthority(
  { peers }: CallContext,
  { party }: Inbound,
  user: string,
  group?: string,
  caller?: string,
): void {
  const { peer } = party;
  if (group !== undefined) {
    if (peers.speaksFor(peer, group)) return;
    throw Refusal.notAllowed('local policy', `${peer.name} does not serve the group ${group}`);
  }
  if (caller === undefined)
    throw new Refusal(400, 'the mcptt-info names neither a calling group nor a calling user');
  if (peers.speaksFor(peer, caller)) return;
  if (!peers.controllingFor(caller) && peers.forPrivateCall(user) === peer) return;
  throw Refusal.notAllowed('local policy', `${peer.name} does not serve the caller ${caller}`);
}

/** The clients that are affiliated to the group, where the gateway can tell. Otherwise all. */
function preferAffiliated(clients: ReachableClient[], affiliated: readonly string[]): ReachableClient[] {
  const members = clients.filter(({ clientIds }) => clientIds.some((id) => affiliated.includes(id)));
  return members.length > 0 ? members : clients;
}

export async function terminate(context: CallContext, inbound: Inbound<IncomingInvite>): Promise<void> {
  const { message, party, activity } = inbound;
  const received = party.read(message);
  const { info } = received;
  if (!isFocus(message.headers.get('Contact') ?? ''))
    throw Refusal.warning(104, 'the Contact has no isfocus');
  const user = info?.requestUri;
  if (!info || user === undefined)
    throw new Refusal(400, 'the INVITE has no mcptt-info with an mcptt-request-uri');
  const { callingGroupId: group, callingUserId: other } = info;
  const written = readSessionType(info);
  if (group === undefined && written !== undefined && written !== 'private') {
    throw new Refusal(400, 'the mcptt-info of a group call has no mcptt-calling-group-id');
  }
  const session = group === undefined ? 'private' : written === 'chat' ? 'chat' : 'prearranged';
  const callType = { session, urgency: info.urgency, broadcast: info.broadcast === true } as const;
  activity.describe({ user, other, group, callType });
  requireAuthority(context, inbound, user, group, other);

  const members = group === undefined ? undefined : await context.affiliations.clientsIn(user, group);
  const reachable = preferAffiliated(await context.users.reach(user), members ?? []);
  const [latest] = reachable;
  if (!latest) throw new Refusal(404, 'the called user is not known to this participating function');
  const affiliated = members && members.length > 0;
  const subject = {
    origin: 'server',
    user,
    other,
    group,
    peer: party.peer.name,
    callType,
    affiliated,
    raised: 'normal',
  } as const;
  const permit = requirePermit(context.judge, subject, activity);
  judgeServersGroups(context, subject, { peer: party.peer, bodies: received }, activity);
  const bodies = judgeIncomingAlert(context, subject, received, activity);

  const options = readCallOptions(message.headers);
  // An urgent call is not lost for want of a setting: the client rings, and its user decides.
  const insists = callType.urgency !== 'normal' || options.privAnswerMode !== undefined;
  const clients = reachable.filter(({ answerMode }) => insists || answerMode !== undefined);
  if (clients.length === 0) throw Refusal.warning(146, `no answer mode is known for ${user}`);
  const offer = requireOffer(bodies.sdp, party);
  context.admission.admitCall(user, callType);

  const call = new Call(context, {
    activity,
    owner: { user, publicIdentity: latest.publicIdentity },
    subject,
    permit,
  });
  call.serverIdentity = contactUri(message);
  holdInvite(call, inbound);
  await call.attempt(inbound, async () => {
    const server = await call.openLeg(party, inbound.request.source.host);
    if (call.hasEnded()) return;
    const invitation = new Invitation(context, { call, inbound, server, bodies, offer, options });
    const idle = context.sessions.idleFor(clients, offer);
    // 6.3.2.2.5.3, 6.3.2.2.6.3. A chat call need not use the session, and does not.
    const overSession = idle && !insists && session !== 'chat';
    if (overSession && (await terminateOverSession(context, invitation, idle.session, idle.client))) return;
    await terminateOnDemand(context, invitation, clients, insists ? idle?.session : undefined);
  });
}
