import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess } from '../../sip/message.js';
import type { Call } from '../calls/call.js';
import type { CallContext } from '../calls/context.js';
import { readIfPossible, reinvite } from '../calls/dial.js';
import { endingOn } from '../relayed-response.js';

/**
 * TS 24.379 6.3.2.1.8.5: a re-INVITE with the session's own SDP, so that the network raises the bearer's priority.
 * The call goes on if the client refuses it.
 */
export async function announceUrgency(
  context: CallContext,
  call: Call,
  priority: string,
  bodies: OutgoingBodies = {},
): Promise<void> {
  const leg = call.session?.leg;
  const sdp = leg?.standingOffer();
  if (!leg?.dialog || !sdp || call.hasEnded()) return;
  const startedAt = context.clock.now();
  const headers = SipHeaders.of({ 'Resource-Priority': priority });
  call.activity.addLeg(leg.party, leg.dialog.id.callId);
  const response = await reinvite(
    context,
    call,
    leg.dialog,
    leg.party.compose(call.activity, { method: 'INVITE', headers, bodies: { ...bodies, sdp } }),
  );
  const error = isSuccess(response) ? undefined : endingOn(response, leg.party).cause;
  call.activity.step({ step: 'modify', startedAt, status: response.status, error });
  const answer = isSuccess(response) ? readIfPossible(leg.party, response).sdp : undefined;
  if (answer?.speech) leg.agree(sdp, answer);
}
