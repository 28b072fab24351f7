/** A call to a client that has an idle pre-established session (TS 24.379 6.3.2.2.5.3, 6.3.2.2.6.3). */
import { pckMessage } from '../../mcptt/sdp.js';
import { answerAlone } from '../../rewrite/sdp.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess } from '../../sip/message.js';
import type { CallContext } from '../calls/context.js';
import { readAcceptance, readIfPossible, type Answered } from '../calls/dial.js';
import type { Invitation } from '../calls/invitation.js';
import { NO_FLOOR_REQUEST } from '../calls/leg.js';
import { requireAnswer } from '../calls/offer.js';
import { Refusal } from '../refusal.js';
import { endingOn } from '../relayed-response.js';
import type { ReachableClient } from '../users.js';
import type { Session } from './session.js';

const ANONYMOUS = 'sip:anonymous@anonymous.invalid';

/** Manual commencement: a re-INVITE with the caller's mcptt-info makes the client ring. */
async function ring({ clock }: CallContext, invitation: Invitation, session: Session): Promise<Answered> {
  const { call, offer } = invitation.details;
  const { leg } = session;
  const { dialog, local, party } = leg;
  if (!dialog || !local) throw new Refusal(480, 'the pre-established session has ended');
  const sdp = leg.offerFrom(offer, { within: local, floor: NO_FLOOR_REQUEST });
  const headers = SipHeaders.of({ 'Resource-Priority': invitation.priority });
  const payload = party.compose(call.activity, {
    method: 'INVITE',
    headers,
    bodies: { ...invitation.bodies, sdp },
  });

  const startedAt = clock.now();
  const abort = new AbortController();
  const keep = call.onEnd(() => abort.abort());
  call.activity.addLeg(party, dialog.id.callId);
  const response = await dialog.reinvite(payload, {
    signal: abort.signal,
    onProvisional: (provisional) => {
      call.ring();
      invitation.relayProvisional(provisional);
    },
  });
  keep();
  const error = isSuccess(response) ? undefined : endingOn(response, party).cause;
  call.activity.step({ step: 'other-leg', startedAt, status: response.status, error });
  if (!isSuccess(response)) return { response, bodies: readIfPossible(party, response) };

  session.expectConnect(call);
  const bodies = readAcceptance(party, response);
  const answer = requireAnswer(bodies.sdp ?? leg.remote, sdp, party);
  leg.agree(sdp, answer);
  return { response, bodies, answer };
}

/** Gives false if the session turns out to be lost, so that the call is still to be delivered. */
export async function terminateOverSession(
  context: CallContext,
  invitation: Invitation,
  session: Session,
  client: ReachableClient,
): Promise<boolean> {
  const { call, server, offer } = invitation.details;
  const { leg } = session;
  session.carry(call);
  const answered = invitation.isAutomatic(client) ? undefined : await ring(context, invitation, session);
  if (answered?.response.status === 481) session.lose();
  if (call.hasEnded()) return true;
  if (session.hasEnded()) return false;
  if (answered && !answered.answer) {
    invitation.reject(leg.party, answered);
    return true;
  }

  call.join(leg, server, { hold: true });
  const { queueing = false } = leg.remote?.remote.floorParameters ?? {};
  const { priority } = answered?.answer?.remote.floorParameters ?? session.floorParameters ?? {};
  const sdp = answerAlone(offer, {
    ...server.sdpOptions,
    within: answered?.answer ?? leg.local,
    floor: { ...NO_FLOOR_REQUEST, queueing },
    maxPriority: Math.min(priority ?? 255, call.rights.maxPriority ?? 255),
  });
  await invitation.accept(sdp, answered?.bodies);
  if (call.hasEnded()) return true;

  const streams = leg.local?.mediaStreams;
  const { group, other } = call.subject;
  await session.connect(call, {
    group,
    mediaStreams: streams && { ...streams, control: offer.floor ? streams.control : 0 },
    invitingUser: call.rights.hideTalker || other === undefined ? ANONYMOUS : other,
    pckIMessage: group === undefined ? pckMessage(offer) : undefined,
  });
  return true;
}
