/**
 * A controlling server's call to a user (TS 24.379 6.3.2.2). Each device is tried over its pre-established session if
 * it has one that fits, and else by INVITE. The first to accept takes the call.
 */
import type { Sdp } from '../../../mcptt/sdp.js';
import { priorityHeader } from '../../../rewrite/call-headers.js';
import { invitationBodies, isAutomatic } from '../crossing.js';
import { isUrgent, type Branch, type Call, type Delivery } from '../data/call.js';
import { newLeg } from '../data/leg.js';
import type { Destination, Invitation } from '../data/requests.js';
import { isAvailable, moveSession, type Session } from '../data/session.js';
import { callersOffer, startInviting } from './answering.js';
import { dropBranch, endCall } from './ending.js';
import { NO_FLOOR_REQUEST, offerOn, termsOf } from './negotiation.js';
import { probe } from './room.js';
import { answerOfSession } from './session-media.js';
import { connectCallee } from './take-call.js';
import type { Turn } from './turn.js';

/** Such a call rings whatever the user's settings, and takes the place of an idle session (6.3.2.2.5.3). */
export function insists(invitation: Pick<Invitation, 'callType' | 'options'>): boolean {
  return isUrgent(invitation) || invitation.options.privAnswerMode !== undefined;
}

/** What the server can do, as the source of our offer to the client. */
export function serversOffer({ server }: Call): Sdp {
  return server.incoming || !server.received ? callersOffer(server) : termsOf(server);
}

/** The destination's idle sessions that could carry the call and have not been tried, the latest first. */
function sessionsAt(
  { board }: Turn,
  call: Call,
  { tried }: Delivery,
  { device, clientIds }: Destination,
): Session[] {
  const isThere = ({ publicIdentity, peer, clientId }: Session['device']): boolean =>
    publicIdentity === device.publicIdentity &&
    peer === device.peer &&
    (clientId === undefined || clientIds.length === 0 || clientIds.includes(clientId));
  return board
    .sessionsOf(device.user)
    .filter((session) => isAvailable(session) && isThere(session.device) && !tried.includes(session.id))
    .filter((session) => answerOfSession(session, serversOffer(call)))
    .reverse();
}

/** A chat call need not use a session, and does not. */
function usesSessions({ invitation }: Delivery): boolean {
  return !insists(invitation) && invitation.callType.session !== 'chat';
}

function trySession(
  turn: Turn,
  call: Call,
  delivery: Delivery,
  destination: Destination,
  session: Session,
): void {
  const { config } = turn.world;
  const { invitation } = delivery;
  const { leg } = session;
  const branch: Branch = { destination, leg, session, state: 'ringing', heard: false };
  const answer = answerOfSession(session, serversOffer(call));
  delivery.branches.push(branch);
  delivery.tried.push(session.id);
  session.call = call.id;
  moveSession(session, 'reserved');
  // The client has moved on, so a Disconnect for its last call would now end this one.
  turn.act({ do: 'stop-connector', session });
  turn.act({ do: 'start-timer', owner: call.id, name: 'patience', ms: config.timers.connect });
  if (answer && isAutomatic(invitation, destination)) {
    connectCallee(turn, call, delivery, branch, session, answer);
    return;
  }
  // A re-INVITE with the caller's mcptt-info makes the client ring.
  const offer = offerOn(leg, serversOffer(call), { within: leg.sent, floor: NO_FLOOR_REQUEST });
  const priority = priorityHeader(
    invitation.options.priority,
    call.callType.urgency,
    config['resource-priority'],
  );
  const reinvite = { leg, offer, purpose: { kind: 'ring' } } as const;
  turn.act({ do: 'reinvite', leg, call, reinvite, bodies: invitationBodies(call, invitation), priority });
  turn.act({
    do: 'start-timer',
    owner: call.id,
    name: 'silence',
    ms: config.timers.connect * config.timers['connect-attempts'],
  });
}

function tryInvite(turn: Turn, call: Call, delivery: Delivery, destination: Destination): void {
  const leg = newLeg(turn.world.mint('leg'), call.id, 'client', destination.device.peer);
  const [replaces] = insists(delivery.invitation) ? sessionsAt(turn, call, delivery, destination) : [];
  if (replaces) delivery.tried.push(replaces.id);
  delivery.branches.push({ destination, leg, replaces, state: 'opening', heard: false });
  turn.act({ do: 'open-leg', leg, details: destination.details });
}

/** Tries the destination's other sessions. With `invite`, one that has none left and no attempt under way gets an INVITE. */
function tryDestination(
  turn: Turn,
  call: Call,
  delivery: Delivery,
  destination: Destination,
  { invite }: { invite: boolean },
): void {
  if (turn.world.users.presentUser(destination.device) !== destination.device.user) return;
  for (const session of usesSessions(delivery) ? sessionsAt(turn, call, delivery, destination) : [])
    trySession(turn, call, delivery, destination, session);
  if (invite && !delivery.branches.some((branch) => branch.destination === destination))
    tryInvite(turn, call, delivery, destination);
}

function tryTheRest(turn: Turn, call: Call, delivery: Delivery): void {
  for (const destination of delivery.untried.splice(0))
    tryDestination(turn, call, delivery, destination, { invite: true });
  if (delivery.branches.length > 0) return;
  const { server } = call;
  const { ending, reply } = delivery.failure ?? {
    ending: { outcome: 'failed', cause: 'the called user has logged off' },
  };
  if (reply && server.incoming && call.state === 'inviting') {
    turn.act({ do: 'relay-failure', request: server.incoming.request, call, reply });
    server.incoming = undefined;
  }
  endCall(turn, call, ending);
}

/** The server's leg has its ports. A session that answers by itself is tried alone at first, so that only one radio speaks up. */
export function deliver(turn: Turn, call: Call, delivery: Delivery): void {
  startInviting(turn, call);
  for (const destination of usesSessions(delivery) ? delivery.untried : []) {
    const [session] = isAutomatic(delivery.invitation, destination)
      ? sessionsAt(turn, call, delivery, destination)
      : [];
    if (!session) continue;
    delivery.untried = delivery.untried.filter((other) => other !== destination);
    trySession(turn, call, delivery, destination, session);
    return;
  }
  tryTheRest(turn, call, delivery);
}

/** The first session that was tried has said nothing. It is tested, and the user's other devices are tried beside it. */
export function widenDelivery(turn: Turn, call: Call, delivery: Delivery): void {
  const quiet = delivery.branches.filter(({ session, heard }) => session && !heard);
  if (quiet.length === 0) return;
  for (const { leg, destination } of quiet) {
    if (turn.board.sessions.get(leg.owner)?.doubted === false) probe(turn, leg);
    tryDestination(turn, call, delivery, destination, { invite: false });
  }
  tryTheRest(turn, call, delivery);
}

/** One attempt has failed. With `invite`, it was the session that failed, and its client may still take an INVITE. */
export function failBranch(
  turn: Turn,
  call: Call,
  branch: Branch,
  failure: NonNullable<Delivery['failure']>,
  { invite = false } = {},
): void {
  const { delivery } = call;
  if (!delivery) return;
  dropBranch(turn, call, branch, failure.ending);
  // A client's own refusal says more than one that the gateway made up.
  const isOwn = (each: Delivery['failure']): boolean =>
    each?.reply !== undefined && !each.reply.response.local;
  if (!isOwn(delivery.failure) && (failure.reply || !delivery.failure?.reply)) delivery.failure = failure;
  if (branch.session) tryDestination(turn, call, delivery, branch.destination, { invite });
  tryTheRest(turn, call, delivery);
}

export function giveUpOnSilentSessions(turn: Turn, call: Call, { branches }: Delivery): void {
  const ending = { outcome: 'failed', cause: "the client's session does not answer", status: 480 } as const;
  for (const branch of branches.filter(({ state, heard }) => state === 'ringing' && !heard))
    failBranch(turn, call, branch, { ending }, { invite: true });
}
