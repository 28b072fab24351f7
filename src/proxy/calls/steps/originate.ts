/** A call from a user, on its way to the controlling server (TS 24.379 6.3.2.1). */
import { groupsInCriteria } from '../../../mcptt/call.js';
import type { Sdp } from '../../../mcptt/sdp.js';
import { parseWarnings } from '../../../mcptt/warnings.js';
import { withoutAddresses } from '../../../rewrite/addresses.js';
import { priorityHeader, readAnswerState } from '../../../rewrite/call-headers.js';
import type { SdpOptions } from '../../../rewrite/sdp.js';
import { refuseLoop } from '../../boundary/refusals.js';
import { Refusal } from '../../refusal.js';
import { isUrgent, moveCall, newCall, type Call, type Origination } from '../data/call.js';
import type { InputOf } from '../data/inputs.js';
import { newLeg, type Leg } from '../data/leg.js';
import type { CallSubject, Reply } from '../data/requests.js';
import type { Session } from '../data/session.js';
import { judgeServersReply } from '../rules/named-parties.js';
import { judgeOwnCall } from '../rules/new-call.js';
import {
  accept,
  callersOffer,
  describeInAcceptance,
  incomingInvite,
  noteEarlyAnswer,
  noteRinging,
  startDeadline,
  startInviting,
  takeAcceptance,
} from './answering.js';
import { endCall } from './ending.js';
import { NO_FLOOR_REQUEST, offerOn } from './negotiation.js';
import { sendWhatIsDue } from './reinvites.js';
import { checkDevice, isAffiliated, requirePresent } from './review.js';
import { admitCall, findCrowd } from './room.js';
import type { Turn } from './turn.js';

const MOST_REDIRECTS = 2;
/** The server will say in an INFO which urgency is really in force (6.3.3.1.18). */
const INFO_PENDING = 149;

/**
 * Judges the request and, if it is allowed, makes its call. Throws its `Refusal`. Gives `undefined` if it has been set
 * aside. `check` may refuse it for a reason of the caller's, once the policy has had its say.
 */
export function beginOwnCall(
  turn: Turn,
  input: InputOf<'call-invite' | 'call-refer'>,
  check: () => void,
): Call | undefined {
  const { board, world } = turn;
  const { device, group, callee, invitees, callType, rejoins, bodies } = input.call;
  const { user, userPeer } = device;
  requirePresent(turn, device, { urgent: isUrgent(input.call) });
  const peer =
    group !== undefined
      ? world.peers.controllingFor(group)
      : callType.session === 'adhoc'
        ? world.peers.forAdhocGroup(invitees ?? groupsInCriteria(bodies.info?.criteria), userPeer)
        : world.peers.forPrivateCall(callee ?? '');
  const affiliated = isAffiliated(turn, user, group);
  const raised = callType.urgency;
  const asked: CallSubject = {
    origin: 'client',
    user,
    other: callee,
    alias: bodies.info?.callsAlias === true ? (callee ?? invitees?.[0]) : undefined,
    group,
    peer: peer?.name,
    userPeer,
    callType,
    affiliated,
    raised,
  };
  const crowd = findCrowd(turn, input, asked, input.type === 'call-refer' ? input.session : undefined);
  if (!crowd) return undefined;
  const rules = world.rules(input.request);
  const { permit, subject, request } = judgeOwnCall(rules, asked, input.call, crowd);
  if (!peer) throw Refusal.warning(142, `no controlling peer serves ${group ?? callee ?? ''}`);
  if (userPeer !== undefined) refuseLoop(userPeer, peer.name);
  if (!peer.engine.ready) throw Refusal.unavailable('the interface toward the controlling server is down');
  check();
  const displaces = admitCall(turn, subject, crowd);
  // 9.2.2.2.12: these calls affiliate their user.
  const mayAffiliate =
    group !== undefined && callType.session !== 'adhoc' && (callType.session === 'chat' || isUrgent(subject));
  const affiliates = mayAffiliate && rules.affiliate(device, group, request.bodies.info?.clientId);

  const server = newLeg(world.mint('leg'), input.id, 'server', peer.name);
  const token = rejoins?.token ?? world.mint('call');
  const call = newCall({
    id: input.id,
    token,
    subject: { ...subject, peer: peer.name },
    server,
    displaces,
    ...permit,
  });
  const { identity, 'private-call-identity': privateIdentity = identity } = peer.config;
  const uri = rejoins?.serverIdentity ?? (callee === undefined ? identity : privateIdentity);
  call.device = device;
  call.origination = { request, uri, redirects: 0, affiliates, refer: undefined };
  board.addCall(call);
  checkDevice(turn, call);
  turn.act({ do: 'begin', owner: call, request: input.request });
  turn.act({ do: 'open-leg', leg: server });
  startDeadline(turn, call, 'setup');
  return call;
}

/** A client's INVITE for a call (10.1.1.3.1.1, 10.1.2.3.1.1, 11.1.1.3.1.1, and 10.1.1.3.5.1 to rejoin). */
export function onCallInvite(turn: Turn, input: InputOf<'call-invite'>): void {
  const leg = newLeg(turn.world.mint('leg'), input.id, 'client', input.call.device.peer);
  const call = beginOwnCall(turn, input, () => {
    leg.incoming = incomingInvite(turn, input, leg, input.call.bodies.sdp);
  });
  if (!call) return;
  call.client = leg;
  turn.act({ do: 'open-leg', leg, request: input.request });
}

function sendInvite(turn: Turn, call: Call, { uri, request }: Origination, sdp: Sdp): void {
  call.server.outgoing = { offer: sdp, earlyAnswers: new Map() };
  turn.act({ do: 'invite-server', leg: call.server, call, uri, request, sdp });
}

/** Offers the client's media to the server, on the gateway's ports. */
export function inviteServer(
  turn: Turn,
  call: Call,
  origination: Origination,
  source: Sdp,
  floor?: SdpOptions['floor'],
): void {
  const { listenOnly, maxPriority } = call.rights;
  sendInvite(
    turn,
    call,
    origination,
    offerOn(call.server, source, { floor: listenOnly ? NO_FLOOR_REQUEST : floor, maxPriority }),
  );
}

export function bridgeAndHold(turn: Turn, call: Call, leg: Leg): void {
  call.client = leg;
  call.bridged = true;
  turn.act({ do: 'bridge', call, leg, hold: true });
}

/** Both legs have their ports. */
export function callOnDemand(turn: Turn, call: Call, origination: Origination, client: Leg): void {
  startInviting(turn, call);
  bridgeAndHold(turn, call, client);
  // A client that has its answer already cannot be granted the floor in SDP.
  inviteServer(turn, call, origination, callersOffer(client), client.sent && { granted: false });
}

export function onServerProvisional(turn: Turn, call: Call, reply: Reply): void {
  const { client } = call;
  noteEarlyAnswer(call.server, reply);
  if (reply.response.status === 180 || reply.response.status === 182) noteRinging(turn, call);
  if (client?.incoming && !call.session)
    turn.act({ do: 'progress', request: client.incoming.request, call, leg: client, reply });
}

function onServerRefused(turn: Turn, call: Call, origination: Origination, reply: Reply): void {
  const { client, server } = call;
  const { response, contact, ending } = reply;
  if (
    response.status === 302 &&
    contact !== undefined &&
    origination.redirects < MOST_REDIRECTS &&
    server.outgoing
  ) {
    judgeServersReply(turn.world.rules(call.id), call.subject, reply);
    // A redirect changes the Request-URI only. The request goes to no address but the peer's own.
    origination.redirects++;
    origination.uri = contact;
    sendInvite(turn, call, origination, server.outgoing.offer);
    return;
  }
  if (client?.incoming && !call.session) {
    turn.act({ do: 'relay-failure', request: client.incoming.request, call, reply });
    client.incoming = undefined;
  }
  const warningText =
    response.local &&
    (response.local === 'timeout' ? 'the server did not answer' : 'the server cannot be reached');
  endCall(turn, call, { ...ending, warningText });
}

/** TS 24.380 9.3.2: a session's client learns from Connect that its call is up. */
function connect(
  turn: Turn,
  call: Call,
  session: Session,
  { request }: Origination,
  reply: Reply,
  answer: Sdp,
): void {
  const { response, bodies } = reply;
  const warnings = parseWarnings(response.headers);
  const { urgency } = call.callType;
  const priority = priorityHeader(request.options.priority, urgency, turn.world.config['resource-priority']);
  if (urgency !== 'normal' && priority !== undefined)
    call.announcement = { priority, awaitsInfo: warnings.some(({ code }) => code === INFO_PENDING) };
  const { group } = call.subject;
  const streams = session.leg.sent?.mediaStreams;
  const details = {
    group,
    mediaStreams: streams && { audio: streams.audio, control: answer.floor ? streams.control : 0 },
    warningText: warnings[0] && withoutAddresses(warnings[0].text),
    answerState: readAnswerState(response.headers) === 'Unconfirmed' ? 'unconfirmed' : 'confirmed',
    invitedUser: group === undefined ? bodies.info?.calledPartyId : undefined,
  } as const;
  sendWhatIsDue(turn, call, 'client');
  if (call.state === 'connecting') turn.act({ do: 'connect', call, session, details });
}

export function onServerFinal(turn: Turn, call: Call, { reply, dialog }: InputOf<'final'>): void {
  const { client, server, session, origination } = call;
  if (!origination || !client) return;
  if (!dialog) {
    onServerRefused(turn, call, origination, reply);
    return;
  }
  judgeServersReply(turn.world.rules(call.id), call.subject, reply);
  const answer = takeAcceptance(turn, server, reply);
  call.serverIdentity = reply.contact;
  moveCall(call, 'connecting');
  if (origination.affiliates) turn.act({ do: 'confirm-affiliation', call });
  const floor = answer.remote.floorParameters;
  // A client that was answered before the server was asked does not see a grant in SDP.
  if (client.sent && floor?.granted === true && !call.rights.listenOnly)
    turn.act({ do: 'grant-floor', call, speechSsrc: floor.speechSsrc, priority: floor.priority });
  if (session) {
    connect(turn, call, session, origination, reply, answer);
    return;
  }
  if (!client.incoming) return;
  const { request } = client.incoming;
  const sdp = describeInAcceptance(turn, client, answer, { maxPriority: call.rights.maxPriority });
  call.clientReady = true;
  call.alignment = { side: 'client', offers: 0 };
  accept(turn, { do: 'accept-call', request, call, leg: client, sdp, reply });
}
