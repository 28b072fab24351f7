/** A party's requests inside a call's dialogs: refreshes, changes of media or urgency, and INFO. */
import { changesSpeech } from '../../../rewrite/agreement.js';
import { isSuccess } from '../../../sip/message.js';
import { Refusal } from '../../refusal.js';
import { requestToward } from '../crossing.js';
import {
  hasEnded,
  otherLeg,
  outranks,
  type Call,
  type DialogRequest,
  type JudgedRequest,
} from '../data/call.js';
import type { InputOf } from '../data/inputs.js';
import type { Leg } from '../data/leg.js';
import { judgeChange } from '../rules/change.js';
import { agree, agreementOf, answerUnchanged, requireReachable } from './negotiation.js';
import { offerInResponse, relayChange, sendWhatIsDue } from './reinvites.js';
import { commitChange } from './review.js';
import type { Turn } from './turn.js';

/** A refresh, or a move to another address, concerns one leg only. A re-INVITE with no offer gets one (RFC 3261 14.2). */
function answerHere(
  turn: Turn,
  call: Call,
  { request, leg, method, bodies: { sdp: offer } }: DialogRequest,
): void {
  if (!offer) {
    const sdp = method === 'INVITE' ? offerInResponse(leg, otherLeg(call, leg)) : undefined;
    turn.act({ do: 'respond', request, leg, sdp });
    return;
  }
  const sdp = answerUnchanged(turn, leg, offer);
  // The offer repeats the party's last word, which may have been an answer. Its wish is no clearer than before.
  const { wish } = leg;
  agree(turn, leg, { sent: sdp, received: offer }, 'party');
  leg.wish = wish;
  turn.act({ do: 'respond', request, leg, sdp });
}

/** RFC 6086. After warning 149 the server's INFO holds the indicators that are really in force (TS 24.379 6.3.3.1.18). */
function relayInfo(turn: Turn, call: Call, { from, change, bodies: allowed }: JudgedRequest, to: Leg): void {
  const { request, leg } = from;
  const bodies = requestToward(to.side, call, allowed);
  if (leg.side === 'server' && call.announcement?.awaitsInfo) {
    call.announcement = { priority: call.announcement.priority, bodies, awaitsInfo: false };
    turn.act({ do: 'respond', request, leg });
    commitChange(turn, call, change);
    sendWhatIsDue(turn, call);
    return;
  }
  turn.act({ do: 'send-info', leg: to, call, from, change, bodies });
  // The server's word holds at once, and the client's when the server has taken it.
  if (leg.side === 'server') commitChange(turn, call, change);
}

export function onInfoAnswered(
  turn: Turn,
  { call, from: { request, leg }, change, reply }: InputOf<'info-answered'>,
): void {
  if (isSuccess(reply.response)) {
    turn.act({ do: 'respond', request, leg });
    // An INFO that said nothing of urgency must not undo a change that was agreed while it was on its way.
    if (leg.side === 'client' && change.urgency !== change.before) commitChange(turn, call, change);
  }
  // The other dialog's 408 would make a client end its pre-established session too.
  else if (hasEnded(call))
    turn.act({ do: 'refuse', request, refusal: new Refusal(487, 'the call has ended') });
  else turn.act({ do: 'relay-failure', request, call, reply });
}

export function onRequestInCall(turn: Turn, call: Call, from: DialogRequest): void {
  const {
    request,
    leg,
    method,
    bodies: { sdp, info },
  } = from;
  if (!leg.received) throw new Refusal(491, 'the call is still being set up');
  if (sdp && method !== 'INFO') {
    if (!sdp.speech) throw new Refusal(488, 'the SDP offer has no usable audio stream');
    requireReachable(leg, sdp);
  }
  if (method !== 'INFO' && !info && !(sdp && changesSpeech(agreementOf(leg), sdp))) {
    answerHere(turn, call, from);
    return;
  }
  const to = otherLeg(call, leg);
  if (!to?.dialog || !to.received || otherLeg(call, to) !== leg)
    throw new Refusal(491, 'the call is still being set up');
  const judged = judgeChange(turn.world.rules(request), call, from);
  if (method === 'INFO') {
    relayInfo(turn, call, judged, to);
    return;
  }
  if (!call.reinvite) {
    relayChange(turn, call, judged, to);
    return;
  }
  // An upgrade does not wait for a lesser change to finish, and is not sent away to try again later.
  const { purpose } = call.reinvite;
  const pending = purpose.kind === 'relay' ? purpose.change.urgency : call.callType.urgency;
  const { urgency } = judged.change;
  if (call.queued || !outranks(urgency, pending))
    throw new Refusal(491, 'another change of this call is under way');
  call.queued = judged;
  turn.act({ do: 'cancel-reinvite', leg: call.reinvite.leg });
}
