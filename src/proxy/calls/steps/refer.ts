/** A REFER on a pre-established session starts a call (TS 24.379 6.3.2.1.4) or leaves one (6.3.2.1.7). */
import type { Sdp } from '../../../mcptt/sdp.js';
import { withFloorOf, withoutFloor } from '../../../rewrite/session-sdp.js';
import { canonicalUri } from '../../../sip/uri.js';
import { Refusal } from '../../refusal.js';
import { branchOn, hasEnded, isUrgent, outranks, type Call, type Origination } from '../data/call.js';
import type { InputOf } from '../data/inputs.js';
import type { CallRequest } from '../data/requests.js';
import { moveSession, type Session } from '../data/session.js';
import { tokenIn } from '../session-identity.js';
import { establishIfReady, startInviting } from './answering.js';
import { endCall, vacateSession } from './ending.js';
import { namesOf, whoseLeave } from './late-leave.js';
import { agree, answerAloneOn, requireOffer, requireReachable, withAnsweredCodec } from './negotiation.js';
import { beginOwnCall, bridgeAndHold, inviteServer } from './originate.js';
import { stopWaiting } from './room.js';
import { rememberOffer } from './session-media.js';
import { takeCall } from './take-call.js';
import type { Turn } from './turn.js';

const REPLACED = {
  outcome: 'completed',
  cause: 'the client made another call in its place',
  by: 'client',
} as const;
const LEFT = { outcome: 'completed', cause: 'the client left', by: 'client', left: true } as const;

/**
 * The client may not know that its session is busy: messages can cross or arrive out of order. So an urgent call takes
 * the place of any that is not more urgent, and a new press takes the place of one that the server has not answered.
 */
function mayReplace(request: CallRequest, older: Call): boolean {
  if (outranks(older.callType.urgency, request.callType.urgency)) return false;
  return isUrgent(request) || (older.origination !== undefined && older.state !== 'connecting');
}

function requireFree({ board }: Turn, session: Session, request: CallRequest): void {
  const carried = board.callOn(session);
  if (carried && !mayReplace(request, carried))
    throw new Refusal(486, 'the pre-established session already carries a call');
}

export function onCallRefer(turn: Turn, input: InputOf<'call-refer'>): void {
  const { session, call: request } = input;
  const { leg } = session;
  const offer = request.bodies.sdp;
  if (hasEnded(session)) throw new Refusal(481, 'the pre-established session has ended');
  if (!session.offered || !leg.dialog)
    throw new Refusal(491, 'the pre-established session is still being set up');
  if (offer) requireReachable(leg, requireOffer(turn, leg, offer));
  const call = beginOwnCall(turn, input, () => requireFree(turn, session, request));
  if (!call?.origination) return;
  call.session = session;
  call.origination.refer = input.request;
}

/** Ends whatever older call is on the session, or on its way there. */
function clearSession(turn: Turn, call: Call, request: CallRequest, session: Session): void {
  const { board } = turn;
  const carried = board.callOn(session);
  const all = board.callsOf(session.device.user);
  const waiting = all
    .slice(0, all.indexOf(call))
    .filter((older) => older.session === session && older !== carried && mayReplace(request, older));
  for (const older of waiting) endCall(turn, older, { ...REPLACED, status: 487 });
  vacateSession(turn, session, REPLACED);
}

/** Takes the offer in a REFER as the session's media, and gives its answer. */
function takeOffer(turn: Turn, session: Session, { rights }: Call, offer: Sdp): Sdp {
  const floor = rights.listenOnly ? { implicitRequest: false } : undefined;
  const answer = answerAloneOn(turn, session.leg, offer, { floor, maxPriority: rights.maxPriority });
  rememberOffer(session, offer);
  agree(turn, session.leg, { sent: answer, received: offer }, 'party');
  return answer;
}

/** The server's leg has its ports, so nothing but a more urgent call can refuse the REFER now. */
export function callOverSession(turn: Turn, call: Call, origination: Origination, session: Session): void {
  const { request, refer } = origination;
  const { leg } = session;
  const offer = request.bodies.sdp;
  if (refer === undefined) return;
  requireFree(turn, session, request);
  clearSession(turn, call, request, session);
  startInviting(turn, call);
  session.call = call.id;
  moveSession(session, 'reserved');
  // The client has moved on, so a Disconnect for its last call would now end this one.
  turn.act({ do: 'stop-connector', session });
  turn.act({ do: 'describe', call });
  const answer = offer && takeOffer(turn, session, call, offer);
  bridgeAndHold(turn, call, leg);
  origination.refer = undefined;
  moveSession(session, 'in-call');
  turn.act({ do: 'accept-refer', request: refer, session, sdp: answer });

  // 6.4. Connect cannot carry a grant, so the server is asked to give it as a Floor Granted.
  const asked = offer ? offer.remote.floorParameters : session.floorParameters;
  const joins = request.callType.session === 'chat' || request.rejoins !== undefined;
  const implicitRequest = asked?.implicitRequest === true && (offer !== undefined || !joins);
  const hasNoFloor = request.callee !== undefined && (asked?.noFloorControl ?? true);
  const { priority } = asked ?? session.floorParameters ?? {};
  const source = offer ? withFloorOf(session.offered, offer) : session.offered;
  if (!source) throw new TypeError('the session has no media');
  const media = withAnsweredCodec(hasNoFloor ? withoutFloor(source) : source, leg);
  inviteServer(turn, call, origination, media, {
    implicitRequest,
    priority,
    granted: false,
    noFloorControl: false,
  });
}

export function onLeave(turn: Turn, { request, session, identity }: InputOf<'leave'>): void {
  const { board } = turn;
  const token = tokenIn(identity, 'call');
  const name = tokenIn(identity, 'session') === session.token ? undefined : (token ?? canonicalUri(identity));
  const isNamed = (call: Call): boolean => name !== undefined && namesOf(call).includes(name);
  // A REFER that has not been answered yet can be taken back too.
  const carried = board.callOn(session);
  const pending = board
    .callsOf(session.device.user)
    .filter((call) => call.session === session && call !== carried);
  const candidates = carried ? [carried, ...pending] : pending;
  const call = candidates.find(isNamed) ?? candidates[0];
  const whose = whoseLeave(turn, session, name, call);
  const isLate = whose === 'former';
  // Until its Connect comes a client has no identity for the call, and some make one up. That is not enough to end an
  // urgent call, since it may be the name of another.
  const mayBeMadeUp =
    token === undefined &&
    call?.serverIdentity === undefined &&
    !(call && isUrgent(call) && name !== turn.world.config.identity);
  if (!isLate && call && name !== undefined && !isNamed(call) && !mayBeMadeUp)
    throw Refusal.warning(137, 'the session carries another call');
  // With no call, the REFER has crossed our Disconnect, and what it asks for holds.
  turn.act({ do: 'accept-refer', request, session });
  if (isLate) return;
  if (!call) {
    cancelWaitingRefer(turn, session, name);
    return;
  }
  // Only Connect tells a client the token. Its Acknowledge takes another path, and the REFER may overtake it.
  const branch = branchOn(call, session.leg);
  if (token === call.token && call.state === 'connecting' && (!branch || branch.state === 'connecting')) {
    if (call.delivery && branch) takeCall(turn, call, call.delivery, branch);
    call.clientReady = true;
    call.alignment = call.announcement = undefined;
    establishIfReady(turn, call);
  }
  // If the request was for the former call after all, the client must be told that this one has ended.
  const ending = whose === 'either' ? { outcome: LEFT.outcome, cause: LEFT.cause } : LEFT;
  if (call.id === session.call) vacateSession(turn, session, ending, { lost: whose === 'either' });
  else endCall(turn, call, { ...ending, status: 487 });
}

/** The call that the client leaves may still be waiting for its older calls to be tested. */
function cancelWaitingRefer(turn: Turn, session: Session, name: string | undefined): void {
  for (const [request, { input }] of turn.board.waiting) {
    if (input.type !== 'call-refer' || input.session !== session) continue;
    if (name !== undefined && name !== (input.call.group ?? input.call.callee)) continue;
    stopWaiting(turn, request, { resume: false });
    turn.act({ do: 'refuse', request, refusal: new Refusal(487, LEFT.cause) });
  }
}
