/** A REFER on a pre-established session starts a call (TS 24.379 6.3.2.1.4) or leaves one (6.3.2.1.7). */
import { readRefer, type Refer } from '../../mcptt/refer.js';
import type { Sdp } from '../../mcptt/sdp.js';
import { parseWarnings } from '../../mcptt/warnings.js';
import { withoutAddresses } from '../../rewrite/addresses.js';
import { CLIENT_EXTENSIONS, readAnswerState } from '../../rewrite/call-headers.js';
import { answerAlone } from '../../rewrite/sdp.js';
import { withoutFloor, withoutKeyMessage } from '../../rewrite/session-sdp.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { canonicalUri } from '../../sip/uri.js';
import { readCallRequest } from '../calls/call-request.js';
import { outranks, type Call } from '../calls/call.js';
import type { CallContext } from '../calls/context.js';
import type { Answered } from '../calls/dial.js';
import { requireOffer } from '../calls/offer.js';
import { isAffiliated, OriginatingCall } from '../calls/originating.js';
import { tokenIn } from '../calls/session-identity.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import { endingOn } from '../relayed-response.js';
import type { BoundUser } from '../users.js';
import { announceUrgency } from './announce.js';
import type { Session } from './session.js';

const INFO_PENDING = 149;

/** RFC 4488: no NOTIFY will follow. */
function acceptanceHeaders(session: Session, inbound: Inbound): SipHeaders {
  return SipHeaders.of({
    Contact: `<${inbound.party.peer.engine.localUri(session.token, inbound.request.source)}>`,
    'Refer-Sub': 'false',
    Supported: CLIENT_EXTENSIONS,
  });
}

/** A glance that is enough to label the request. What it does is decided by reading it whole. */
export function looksLikeLeave({ headers }: SipRequest): boolean {
  return /method\s*(?:=|%3d)\s*"?bye/i.test(headers.get('Refer-To') ?? '');
}

export async function referOutsideDialog(context: CallContext, inbound: Inbound): Promise<void> {
  const sender = await context.users.identify(inbound).catch((error: unknown) => {
    const unknownUser = error instanceof Refusal && error.details.warning === 141;
    // 6.3.2.1.7 gives this warning with 403, where every other clause has 404.
    throw unknownUser && looksLikeLeave(inbound.message)
      ? new Refusal(403, error.message, error.details)
      : error;
  });
  const session = context.sessions.namedBy(inbound.message);
  if (!session) throw new Refusal(481, 'the request names no pre-established session that exists');
  await handleRefer(context, inbound, sender, session);
}

export async function handleRefer(
  context: CallContext,
  inbound: Inbound,
  sender: BoundUser,
  session: Session,
): Promise<void> {
  const { party, message } = inbound;
  if (sender.user !== session.owner.user || party.peer !== session.leg.party.peer) {
    throw Refusal.notAllowed('user authorisation', `the session is not ${sender.user}'s`);
  }
  const refer = party.readWith((options) => readRefer(message.headers, message.body, options));
  if (refer.protectedBy) session.leg.rekey(refer.protectedBy.keyId);
  if (refer.kind === 'leave') leave(inbound, session, refer.sessionIdentity);
  else await originate(context, inbound, session, refer);
}

/** Until its Connect comes a client has no session identity, so whatever it has for the call will do. */
function names(identity: string, call: Call, session: Session): boolean {
  const token = tokenIn(identity, 'call');
  if (token !== undefined) return token === call.token;
  const { group, other } = call.subject;
  if (call.serverIdentity === undefined || tokenIn(identity, 'session') === session.token) return true;
  return [group, other, canonicalUri(call.serverIdentity)].includes(canonicalUri(identity));
}

function leave(inbound: Inbound, session: Session, identity: string): void {
  const { call } = session;
  if (call && !names(identity, call, session)) throw Refusal.warning(137, 'the session carries another call');
  // Only Connect tells a client this identity. Its Acknowledge takes another path, and the REFER may overtake it.
  if (call?.serverIdentity !== undefined && tokenIn(identity, 'call') === call.token) call.establish();
  // With no call, the REFER has crossed our Disconnect, and what it asks for holds.
  inbound.respond(200, { headers: acceptanceHeaders(session, inbound) });
  call?.end({ outcome: 'completed', cause: 'the client left', by: 'client' });
  inbound.activity.end({ outcome: 'completed', cause: 'the session carries no call now', status: 200 });
}

/** Takes the offer in a REFER as the session's media, and gives its answer. */
function takeOffer({ leg }: Session, { rights }: Call, offer: Sdp): Sdp {
  const floor = rights.listenOnly ? { implicitRequest: false } : {};
  const answer = answerAlone(offer, { ...leg.answering(offer), maxPriority: rights.maxPriority, floor });
  leg.agree(answer, offer);
  return answer;
}

async function originate(
  context: CallContext,
  inbound: Inbound,
  session: Session,
  refer: Extract<Refer, { kind: 'call' }>,
): Promise<void> {
  const { leg, owner } = session;
  const headers = refer.headers.clone().addAll(inbound.message.headers);
  const bodies = { ...refer.bodies, others: [...refer.bodies.others, ...refer.others] };
  const request = readCallRequest(context, owner, refer.target, headers, bodies);
  const offer = bodies.sdp && requireOffer(bodies.sdp, leg.party);
  const affiliated = await isAffiliated(context, owner.user, request.group);
  if (session.hasEnded()) throw new Refusal(481, 'the pre-established session has ended');
  // An urgent REFER may have crossed a Connect, or overtaken the REFER that leaves. It must not be lost for that.
  const carried = session.call;
  if (carried && !outranks(request.callType.urgency, carried.callType.urgency))
    throw new Refusal(486, 'the pre-established session already carries a call');

  const originating = new OriginatingCall(context, request, inbound.activity, affiliated);
  const { call } = originating;
  carried?.end({ outcome: 'completed', cause: 'the client made a more urgent call', by: 'client' });
  session.carry(call);
  await call.attempt(inbound, async () => {
    const server = await originating.prepare();
    if (call.hasEnded() || session.hasEnded())
      throw new Refusal(480, 'the call was ended while it was being set up');
    const answer = offer && takeOffer(session, call, offer);
    const { local, remote } = leg;
    if (!local || !remote) throw new TypeError('the session has no media');
    call.join(leg, server, { hold: true });
    inbound.respond(200, { headers: acceptanceHeaders(session, inbound), bodies: { sdp: answer } });
    session.expectConnect(call);

    // 6.4. Connect cannot carry a grant, so the server is asked to give it as a Floor Granted.
    const asked = offer ? offer.remote.floorParameters : session.floorParameters;
    const joins = request.callType.session === 'chat' || request.rejoins !== undefined;
    const implicitRequest = asked?.implicitRequest === true && (offer !== undefined || !joins);
    const hasNoFloor = request.callee !== undefined && (asked?.noFloorControl ?? true);
    // The session's last SDP may be an answer, held down to what the last call's server offered.
    const { priority } = asked ?? session.floorParameters ?? {};
    const media = offer ? remote : withoutKeyMessage(remote);
    const answered = await originating.invite(server, hasNoFloor ? withoutFloor(media) : media, {
      within: local,
      floor: { implicitRequest, priority, granted: false, noFloorControl: false },
    });
    if (call.hasEnded()) return;
    if (answered.answer) await connect(context, session, originating, answered);
    else call.end(endingOn(answered.response, server.party));
  });
}

async function connect(
  context: CallContext,
  session: Session,
  { call, priority }: OriginatingCall,
  { response, bodies, answer }: Answered,
): Promise<void> {
  const floor = answer?.remote.floorParameters;
  if (floor?.granted === true && !call.rights.listenOnly) {
    call.bridge?.grantImplicitly({ speechSsrc: floor.speechSsrc, priority: floor.priority });
  }
  const warnings = parseWarnings(response.headers);
  const urgentPriority = call.callType.urgency === 'normal' ? undefined : priority;
  const infoPending = warnings.some(({ code }) => code === INFO_PENDING);
  if (infoPending) call.pendingPriority = urgentPriority;

  const streams = session.leg.local?.mediaStreams;
  const state = readAnswerState(response.headers);
  const accepted = await session.connect(call, {
    group: call.subject.group,
    mediaStreams: streams && { ...streams, control: answer?.floor ? streams.control : 0 },
    warningText: warnings[0] && withoutAddresses(warnings[0].text),
    answerState: state === 'Unconfirmed' ? 'unconfirmed' : 'confirmed',
    invitedUser: call.subject.group === undefined ? bodies.info?.calledPartyId : undefined,
  });
  if (accepted && urgentPriority !== undefined && !infoPending)
    await announceUrgency(context, call, urgentPriority);
}
