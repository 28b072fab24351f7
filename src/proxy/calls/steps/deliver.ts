/**
 * A controlling server's call to a user (TS 24.379 6.3.2.2). Each device is tried over its pre-established session if
 * it has one that fits, and else by INVITE. The first to accept takes the call.
 */
import { pckMessage, type Sdp } from '../../../mcptt/sdp.js';
import { priorityHeader } from '../../../rewrite/call-headers.js';
import { isSuccess } from '../../../sip/message.js';
import { invitationBodies, isAutomatic } from '../crossing.js';
import {
  branchOn,
  isUrgent,
  moveCall,
  type Branch,
  type Call,
  type CallEnding,
  type Delivery,
} from '../state/call.js';
import type { InputOf } from '../state/inputs.js';
import { newLeg } from '../state/leg.js';
import type { Destination, Invitation, Reply } from '../state/requests.js';
import { isAvailable, moveSession, type Session } from '../state/session.js';
import {
  accept,
  callersOffer,
  describeInAcceptance,
  establishIfReady,
  noteEarlyAnswer,
  noteRinging,
  startInviting,
  takeAcceptance,
} from './answering.js';
import {
  dropBranch,
  endCall,
  endingOfConnect,
  endingOfDialog,
  endSession,
  releaseSession,
  retireSession,
} from './ending.js';
import { agree, NO_FLOOR_REQUEST, offerOn, termsOf } from './negotiation.js';
import { requireNewAnswer, takeLateAnswer } from './reinvites.js';
import { probe } from './room.js';
import { answerOfSession } from './session-media.js';
import type { Turn } from './turn.js';

const ANONYMOUS = 'sip:anonymous@anonymous.invalid';
/** What a client answers to a Replaces that names no dialog of its own (RFC 3891 3), or that it does not support. */
const REPLACES_REFUSED: readonly number[] = [400, 420, 481, 501];
const TAKEN_ELSEWHERE: CallEnding = { outcome: 'completed', cause: 'another device took the call' };

/** Such a call rings whatever the user's settings, and takes the place of an idle session (6.3.2.2.5.3). */
export function insists(invitation: Pick<Invitation, 'callType' | 'options'>): boolean {
  return isUrgent(invitation) || invitation.options.privAnswerMode !== undefined;
}

/** What the server can do, as the source of our offer to the client. */
function serversOffer({ server }: Call): Sdp {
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

/** Sends the server its 200, unless it has had one. `answer` is the client's, or what the client would answer. */
function answerServer(
  turn: Turn,
  call: Call,
  delivery: Delivery,
  answer: Sdp,
  floor: Parameters<typeof offerOn>[2]['floor'],
  reply?: Reply,
): void {
  const { server, rights } = call;
  if (call.state === 'connecting' || !server.incoming) return;
  const { request } = server.incoming;
  const sdp = describeInAcceptance(turn, server, answer, { floor, maxPriority: rights.maxPriority });
  moveCall(call, 'connecting');
  accept(turn, { do: 'accept-call', request, call, leg: server, sdp, reply, confirms: delivery.unconfirmed });
}

function join(turn: Turn, call: Call, { leg, session }: Branch, { hold }: { hold: boolean }): void {
  if (call.client === leg) return;
  call.client = leg;
  call.session = session;
  call.bridged = true;
  turn.act({ do: 'bridge', call, leg, hold });
  if (session) turn.act({ do: 'describe', call });
}

/** Answers the server and sends Connect (6.3.2.2.5.3, 6.3.2.2.6.3). `reply` is the client's 200, if its user was asked. */
function connect(
  turn: Turn,
  call: Call,
  delivery: Delivery,
  branch: Branch,
  session: Session,
  answer: Sdp,
  reply?: Reply,
): void {
  const { leg } = session;
  const {
    bodies: { sdp: offer },
    group,
    other,
  } = delivery.invitation;
  branch.state = 'connecting';
  moveSession(session, 'in-call');
  if (!call.client) join(turn, call, branch, { hold: true });
  const { queueing = false } = leg.received?.remote.floorParameters ?? {};
  const { priority = 255 } =
    (reply ? answer.remote.floorParameters : undefined) ?? session.floorParameters ?? {};
  answerServer(
    turn,
    call,
    delivery,
    answer,
    { ...NO_FLOOR_REQUEST, noFloorControl: true, queueing, priority },
    reply,
  );
  const streams = leg.sent?.mediaStreams;
  const details = {
    group,
    mediaStreams: streams && { audio: streams.audio, control: !offer || offer.floor ? streams.control : 0 },
    invitingUser: call.rights.hideTalker || other === undefined ? ANONYMOUS : other,
    pckIMessage: group === undefined && offer ? pckMessage(offer) : undefined,
  };
  turn.act({ do: 'connect', call, session, details });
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
  if (answer && isAutomatic(invitation, destination))
    return connect(turn, call, delivery, branch, session, answer);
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
    return trySession(turn, call, delivery, destination, session);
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

function dropOthers(turn: Turn, call: Call, delivery: Delivery, winner: Branch): void {
  const others = delivery.branches.filter((branch) => branch !== winner);
  const previous = others.find(({ leg }) => leg === call.client);
  // What was held for the first device goes to this one, so its bridge moves before that device is let go.
  if (previous) {
    dropBranch(turn, call, previous, TAKEN_ELSEWHERE, { keepBridge: true });
    join(turn, call, winner, { hold: true });
  }
  for (const branch of others) dropBranch(turn, call, branch, TAKEN_ELSEWHERE);
  delivery.untried = [];
}

/** The call now belongs to this branch's device, and to no other. */
export function takeCall(turn: Turn, call: Call, delivery: Delivery, branch: Branch, reply?: Reply): void {
  const { device } = branch.destination;
  const holds = call.bridged;
  dropOthers(turn, call, delivery, branch);
  join(turn, call, branch, { hold: false });
  if (holds) turn.act({ do: 'release', call });
  const isKnown = device.clientId !== undefined || device.userPeer !== undefined;
  call.device =
    branch.session?.device ??
    (isKnown ? device : turn.world.users.device(device, device.peer, reply?.clientIds ?? []));
  call.delivery = undefined;
  call.clientReady = true;
  call.alignment = { side: 'client', offers: 0 };
  if (delivery.tried.length > 0) {
    turn.act({ do: 'stop-timer', owner: call.id, name: 'patience' });
    turn.act({ do: 'stop-timer', owner: call.id, name: 'silence' });
  }
  establishIfReady(turn, call);
}

/** The branch has its ports, or its INVITE with Replaces has been refused. */
export function inviteClient(turn: Turn, call: Call, delivery: Delivery, branch: Branch): void {
  const { server, rights } = call;
  const { invitation } = delivery;
  const { leg, destination } = branch;
  // 6.3.2.2.5.2: lets the server answer the caller before the client has answered.
  const answersItself = destination.device.userPeer === undefined && isAutomatic(invitation, destination);
  if (answersItself && !delivery.unconfirmed && server.incoming && call.state === 'inviting') {
    delivery.unconfirmed = true;
    turn.act({ do: 'progress', request: server.incoming.request, call, leg: server });
  }
  // The session may have been taken for another call while the ports were being opened.
  if (branch.replaces?.state !== 'idle') branch.replaces = undefined;
  const floor = server.sent && NO_FLOOR_REQUEST;
  const sdp = offerOn(leg, serversOffer(call), { floor, maxPriority: rights.maxPriority });
  branch.state = 'inviting';
  leg.outgoing = { offer: sdp, earlyAnswers: new Map() };
  turn.act({
    do: 'invite-client',
    leg,
    call,
    invitation,
    destination,
    sdp,
    replaces: branch.replaces?.leg.dialog,
  });
}

export function onClientProvisional(
  turn: Turn,
  call: Call,
  delivery: Delivery,
  branch: Branch,
  reply: Reply,
): void {
  const { server } = call;
  const { status } = reply.response;
  branch.heard = true;
  noteEarlyAnswer(branch.leg, reply);
  if (branch.session || status === 180 || status === 182) noteRinging(turn, call);
  if (server.incoming && call.state === 'inviting' && !(delivery.unconfirmed && status === 183))
    turn.act({ do: 'progress', request: server.incoming.request, call, leg: server, reply });
}

export function onClientFinal(
  turn: Turn,
  call: Call,
  delivery: Delivery,
  branch: Branch,
  { reply, dialog }: InputOf<'final'>,
): void {
  const { leg, replaces } = branch;
  const { status } = reply.response;
  if (dialog) {
    const answer = takeAcceptance(turn, leg, reply);
    if (replaces) retireSession(turn, replaces);
    answerServer(turn, call, delivery, answer, call.rights.listenOnly ? NO_FLOOR_REQUEST : undefined, reply);
    return takeCall(turn, call, delivery, branch, reply);
  }
  leg.outgoing = branch.replaces = undefined;
  // RFC 3891 3 has 603 for a dialog that has just ended. Otherwise it is the user who declines.
  const isOfReplaces =
    replaces && (REPLACES_REFUSED.includes(status) || (status === 603 && replaces.state === 'ended'));
  if (!isOfReplaces) return failBranch(turn, call, branch, { ending: reply.ending, reply });
  // A radio that has restarted knows nothing of its old session. It must still get the call, so it is invited afresh.
  if (status === 481) endSession(turn, replaces, endingOfDialog({ cause: 'gone' }, leg), { lost: true });
  inviteClient(turn, call, delivery, branch);
}

/** The response to the re-INVITE that made a session's client ring. */
export function onRung(turn: Turn, { call, reinvite, reply }: InputOf<'reinvited'>): void {
  const { leg, offer } = reinvite;
  const { delivery } = call;
  const branch = branchOn(call, leg);
  const session = turn.board.sessions.get(leg.owner);
  if (!session) return;
  if (!delivery || !branch) {
    takeLateAnswer(turn, reinvite, reply);
    // The client's acceptance has crossed our CANCEL, and it waits for a Connect that will not come.
    if (isSuccess(reply.response) && session.state === 'idle') turn.act({ do: 'disconnect', call, session });
    return;
  }
  // The re-INVITE is over, so there is nothing left to cancel.
  branch.state = 'connecting';
  if (reply.response.status === 481)
    return endSession(turn, session, endingOfDialog({ cause: 'gone' }, leg), { lost: true });
  if (!isSuccess(reply.response)) {
    // 491: the session is busy with a change of its own, which says nothing of the user's wishes.
    const invite = reply.response.local !== undefined || reply.response.status === 491;
    return failBranch(turn, call, branch, { ending: reply.ending, reply }, { invite });
  }
  moveSession(session, 'in-call');
  const answer = requireNewAnswer(reinvite, reply);
  agree(turn, leg, { sent: offer, received: answer }, 'gateway');
  branch.heard = true;
  dropOthers(turn, call, delivery, branch);
  connect(turn, call, delivery, branch, session, answer, reply);
}

/** What has come of a Connect, for a call in either direction. */
export function onConnectResult(turn: Turn, { call, session, result }: InputOf<'connect-result'>): void {
  if (session.call !== call.id || call.clientReady) return;
  const { delivery } = call;
  const branch = branchOn(call, session.leg);
  session.missedConnect = result.kind === 'unanswered';
  if (result.kind === 'accepted') {
    session.doubted = false;
    if (delivery && branch) return takeCall(turn, call, delivery, branch);
    call.clientReady = true;
    turn.act({ do: 'release', call });
    return establishIfReady(turn, call);
  }
  const ending = endingOfConnect(result);
  releaseSession(turn, session, call, ending, { told: true });
  if (branch) failBranch(turn, call, branch, { ending }, { invite: result.kind === 'unanswered' });
  else endCall(turn, call, ending);
}
