/** Requests inside a call's dialogs: refreshes, changes of media or urgency, and INFO. */
import type { Bodies, OutgoingBodies } from '../../mcptt/bodies.js';
import { pckMessage, type Sdp } from '../../mcptt/sdp.js';
import { requestTowardServer, responseTowardServer, towardClient } from '../../rewrite/call-bodies.js';
import { INFO_PACKAGE, priorityHeader, readPriority } from '../../rewrite/call-headers.js';
import { answerAlone, speechAgrees } from '../../rewrite/sdp.js';
import { withoutFloor } from '../../rewrite/session-sdp.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess } from '../../sip/message.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import { endingOn, relayedHeaders } from '../relayed-response.js';
import { announceUrgency } from '../sessions/announce.js';
import type { Call } from './call.js';
import type { CallContext } from './context.js';
import { readAcceptance, readIfPossible, reinvite, relayFailure } from './dial.js';
import { NO_FLOOR_REQUEST, type Leg } from './leg.js';
import { requireAnswer } from './offer.js';
import { judgeChange } from './urgency.js';

export function methodNotAllowed(method: string, allowed: string): Refusal {
  return new Refusal(405, `${method} is not supported here`, { headers: SipHeaders.of({ Allow: allowed }) });
}

export const DIALOG_METHODS = 'INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, INFO, OPTIONS';

export async function handleInCall(
  context: CallContext,
  call: Call,
  leg: Leg,
  inbound: Inbound,
): Promise<void> {
  const { method } = inbound.message;
  if (method !== 'INVITE' && method !== 'UPDATE' && method !== 'INFO')
    throw methodNotAllowed(method, DIALOG_METHODS);
  const bodies = leg.party.read(inbound.message);
  if (method !== 'INFO' && !concernsOtherSide(leg, bodies)) {
    answerUnchanged(leg, inbound, bodies.sdp);
    return;
  }
  const other = call.leg(leg.party.side === 'client' ? 'server' : 'client');
  if (!other?.dialog) throw new Refusal(491, 'the call is still being set up');
  if (method === 'INFO') await relayInfo(context, call, other, inbound, bodies);
  else await relayModification(context, call, { from: leg, to: other }, inbound, bodies);
}

/** A refresh, or a move to another address, concerns one leg only. */
function concernsOtherSide({ local, remote }: Leg, { sdp, info }: Bodies): boolean {
  if (info) return true;
  if (!sdp || !local || !remote) return false;
  const key = pckMessage(sdp);
  return !speechAgrees(sdp, local) || (key !== undefined && pckMessage(remote)?.equals(key) !== true);
}

/** Keeps the codec and the floor parameters that are agreed. A re-INVITE with no offer gets one (RFC 3261 14.2). */
export function answerUnchanged(leg: Leg, inbound: Inbound, offer: Sdp | undefined): void {
  if (!offer) {
    inbound.respond(200, {
      bodies: { sdp: inbound.message.method === 'INVITE' ? leg.standingOffer() : undefined },
    });
    return;
  }
  const { queueing, priority } = leg.local?.remote.floorParameters ?? {};
  const floor = { ...NO_FLOOR_REQUEST, queueing, priority };
  const sdp = answerAlone(offer, { ...leg.answering(offer), within: leg.local, floor });
  leg.agree(sdp, offer);
  inbound.respond(200, { bodies: { sdp } });
}

function crossRequest(call: Call, to: Leg, bodies: Bodies): OutgoingBodies {
  return (to.party.side === 'server' ? requestTowardServer : towardClient)(bodies, call.crossing);
}

/** TS 24.379 10.1.1.3.1.3, 10.1.1.3.6: an upgrade, its cancellation, or new media, from either side. */
async function relayModification(
  context: CallContext,
  call: Call,
  { from, to }: { from: Leg; to: Leg },
  inbound: Inbound,
  received: Bodies,
): Promise<void> {
  const source = received.sdp ?? from.remote;
  if (!source?.speech) throw new Refusal(488, 'the SDP offer has no usable audio stream');
  if (call.modifying || !to.dialog) throw new Refusal(491, 'another change of this call is under way');
  const priority = readPriority(inbound.message.headers);
  const change = judgeChange(context, call, inbound, received, priority);

  const mayAsk = received.sdp && !(from.party.side === 'client' && change.rights.listenOnly);
  // A session's floor control stream does not give floor control to a call that has none.
  const isFloorless = from === call.session?.leg && !to.local?.floor;
  const offer = to.offerFrom(isFloorless ? withoutFloor(source) : source, {
    floor: mayAsk ? undefined : NO_FLOOR_REQUEST,
    maxPriority: change.rights.maxPriority,
  });
  const headers = SipHeaders.of({
    'Resource-Priority': priorityHeader(priority, change.urgency, context.config['resource-priority']),
  });
  const bodies = { ...crossRequest(call, to, change.bodies), sdp: offer };
  const payload = to.party.compose(call.activity, { method: 'INVITE', headers, bodies });

  const startedAt = context.clock.now();
  const undo = change.begin();
  const keep = call.onEnd(() => inbound.respond(487));
  call.modifying = true;
  const response = await reinvite(context, call, to.dialog, payload);
  call.modifying = false;
  keep();
  const error = isSuccess(response) ? undefined : endingOn(response, to.party).cause;
  call.activity.step({ step: 'modify', startedAt, status: response.status, error });
  if (call.hasEnded()) return;
  if (!isSuccess(response)) {
    undo();
    relayFailure(context, call, inbound, to.party, { response, bodies: readIfPossible(to.party, response) });
    return;
  }

  await call.attempt(inbound, () => {
    const answered = readAcceptance(to.party, response);
    // A 200 with no SDP must not cost an emergency its call, where the media that is agreed still fits.
    const answer = requireAnswer(answered.sdp ?? to.remote, offer, to.party);
    to.agree(offer, answer);
    // RFC 3261 14.1: a sender that cancelled keeps the media that it had.
    if (inbound.request.answered) {
      if (from.local && !speechAgrees(answer, from.local))
        throw new Refusal(488, 'a change of codec was cancelled on one side and accepted on the other');
      change.commit();
      return;
    }
    let sdp = inbound.message.method === 'INVITE' ? from.standingOffer() : undefined;
    if (received.sdp) {
      sdp = from.answerFrom(received.sdp, answer, {
        floor: answered.sdp ? undefined : NO_FLOOR_REQUEST,
        maxPriority: change.rights.maxPriority,
      });
      from.agree(sdp, received.sdp);
    }
    const cross = to.party.side === 'server' ? towardClient : responseTowardServer;
    inbound.respond(200, {
      headers: relayedHeaders(response, to.party, context.host),
      bodies: { ...cross(answered, call.crossing), sdp },
    });
    change.commit();
  });
}

/** RFC 6086. After warning 149 the server's INFO holds the indicators that are really in force (6.3.3.1.18). */
async function relayInfo(
  context: CallContext,
  call: Call,
  to: Leg,
  inbound: Inbound,
  received: Bodies,
): Promise<void> {
  const { side } = inbound.party;
  const infoPackage = inbound.message.headers.get('Info-Package');
  if (infoPackage?.toLowerCase().startsWith(INFO_PACKAGE) === false || (!infoPackage && !received.info)) {
    const headers = SipHeaders.of({ 'Recv-Info': INFO_PACKAGE });
    throw new Refusal(469, `only the info package ${INFO_PACKAGE} is supported`, { headers });
  }
  const change = judgeChange(context, call, inbound, received, []);
  const bodies = crossRequest(call, to, change.bodies);

  if (side === 'server' && call.pendingPriority !== undefined) {
    const priority = call.pendingPriority;
    call.pendingPriority = undefined;
    inbound.respond(200);
    change.commit();
    await announceUrgency(context, call, priority, bodies);
    return;
  }
  const headers = SipHeaders.of({ 'Info-Package': INFO_PACKAGE, 'Content-Disposition': 'Info-Package' });
  const sent = to.dialog?.request(
    'INFO',
    to.party.compose(call.activity, { method: 'INFO', headers, bodies }),
  );
  // The server's word holds at once, and the client's when the server has taken it.
  if (side === 'server') change.commit();
  const response = await sent;
  if (!response || isSuccess(response)) {
    inbound.respond(200);
    if (side === 'client') change.commit();
  }
  // The other dialog's 408 would make a client end its pre-established session too.
  else if (call.hasEnded()) inbound.respond(487);
  else
    relayFailure(context, call, inbound, to.party, { response, bodies: readIfPossible(to.party, response) });
}
