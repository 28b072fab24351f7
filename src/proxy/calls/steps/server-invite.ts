/** A controlling server's INVITE for a user (TS 24.379 10.1.1.3.2, 10.1.2.3.1.3, 11.1.1.3.2), until it is allowed. */
import { refuseLoop } from '../../boundary/refusals.js';
import { Refusal } from '../../refusal.js';
import { newCall } from '../data/call.js';
import type { InputOf } from '../data/inputs.js';
import { newLeg } from '../data/leg.js';
import type { Destination } from '../data/requests.js';
import { judgeIncomingCall, requireAuthority } from '../rules/new-call.js';
import { incomingInvite, startDeadline } from './answering.js';
import { insists } from './deliver.js';
import { admitCall, findCrowd } from './room.js';
import type { Turn } from './turn.js';

/** The clients that are affiliated to the group, where the gateway can tell. Otherwise all. */
function preferAffiliated(destinations: Destination[], affiliated: readonly string[]): Destination[] {
  const members = destinations.filter(({ clientIds }) => clientIds.some((id) => affiliated.includes(id)));
  return members.length > 0 ? members : destinations;
}

export function onServerInvite(turn: Turn, input: InputOf<'server-invite'>): void {
  const { board, world } = turn;
  const { peer, user, other, group, callType } = input.invitation;
  const rules = world.rules(input.request);
  const members = group === undefined ? undefined : world.affiliations.clientsIn(user, group);
  const reachable = preferAffiliated(world.destinations(user), members ?? []);
  const userPeer = reachable[0]?.device.userPeer;
  const affiliated = members && members.length > 0;
  const subject = {
    origin: 'server',
    user,
    other,
    group,
    peer,
    userPeer,
    callType,
    affiliated,
    raised: 'normal',
  } as const;
  requireAuthority(rules, subject);
  refuseLoop(peer, userPeer);
  if (reachable.length === 0)
    throw new Refusal(404, 'the called user is not known to this participating function');
  const crowd = findCrowd(turn, input, subject);
  if (!crowd) return;
  const { permit, invitation } = judgeIncomingCall(rules, subject, input.invitation, crowd);

  // An urgent call is not lost for want of a setting: the client rings, and its user decides. A user's own server knows the setting.
  const needsNoMode = insists(invitation) || userPeer !== undefined;
  const untried = reachable.filter(({ answerMode }) => needsNoMode || answerMode !== undefined);
  if (untried.length === 0) throw Refusal.warning(146, `no answer mode is known for ${user}`);
  const server = newLeg(world.mint('leg'), input.id, 'server', peer);
  server.incoming = incomingInvite(turn, input, server, invitation.bodies.sdp);
  const displaces = admitCall(turn, subject, crowd);

  const call = newCall({ id: input.id, token: world.mint('call'), subject, server, displaces, ...permit });
  call.serverIdentity = invitation.serverIdentity;
  call.delivery = { invitation, untried, branches: [], tried: [], unconfirmed: false, failure: undefined };
  board.addCall(call);
  turn.act({ do: 'begin', owner: call, request: input.request });
  turn.act({ do: 'open-leg', leg: server, request: input.request });
  startDeadline(turn, call, 'setup');
}
