/** The re-INVITEs that the gateway sends in a call, one at a time, and what their responses change. */
import type { OutgoingBodies } from '../../../mcptt/bodies.js';
import type { Side } from '../../../mcptt/call.js';
import type { Sdp } from '../../../mcptt/sdp.js';
import { codecsInUse, disagreement, repeats } from '../../../rewrite/agreement.js';
import { priorityHeader } from '../../../rewrite/call-headers.js';
import { withFloorOf, withoutFloor } from '../../../rewrite/session-sdp.js';
import { describeVoices } from '../../../rewrite/speech-formats.js';
import { isSuccess } from '../../../sip/message.js';
import { Refusal } from '../../refusal.js';
import { requestToward } from '../crossing.js';
import { hasEnded, isUrgent, otherLeg, type Call, type JudgedRequest, type Reinvite } from '../data/call.js';
import type { InputOf } from '../data/inputs.js';
import type { Leg } from '../data/leg.js';
import type { Reply } from '../data/requests.js';
import { judgeServersReply } from '../rules/named-parties.js';
import { endCall, endingOfRefusal } from './ending.js';
import {
  agree,
  agreementOf,
  answerOn,
  NO_FLOOR_REQUEST,
  offerOn,
  requireAnswer,
  standingOffer,
  termsOf,
} from './negotiation.js';
import { applyRights, commitChange, rightsAfter } from './review.js';
import { rememberOffer } from './session-media.js';
import type { Turn } from './turn.js';

/** One offer on each leg settles what can be settled. The third is for a party that answers with something new. */
const MOST_ALIGNING_OFFERS = 3;
/** RFC 3261 14.1: a party that also got 491 waits up to 2 s, or from 2.1 s. This falls between the two. */
const RETRY_MS = 2050;

const opposite = (side: Side): Side => (side === 'client' ? 'server' : 'client');

/** No SIP timer ends a re-INVITE that has had a 100, and while it lasts it blocks other changes. So it has a limit. */
function send(turn: Turn, call: Call, reinvite: Reinvite, bodies?: OutgoingBodies, priority?: string): void {
  call.reinvite = reinvite;
  turn.act({ do: 'reinvite', leg: reinvite.leg, call, reinvite, bodies, priority });
  turn.act({ do: 'start-timer', owner: call.id, name: 'reinvite', ms: turn.world.config.timers.setup });
}

/** TS 24.379 10.1.1.3.1.3, 10.1.1.3.6: an upgrade, its cancellation, or new media, from either side. */
export function relayChange(turn: Turn, call: Call, judged: JudgedRequest, to: Leg): void {
  const { from, change, bodies } = judged;
  const { sdp } = from.bodies;
  const rights = rightsAfter(turn, call, change);
  const source = sdp ?? termsOf(from.leg);
  const mayAskForFloor = sdp !== undefined && !(from.leg.side === 'client' && rights.listenOnly);
  // A session's floor control stream does not give floor control to a call that has none.
  const isFloorless = from.leg.keepsFloor && !to.sent?.floor;
  const offer = offerOn(to, isFloorless ? withoutFloor(source) : source, {
    floor: mayAskForFloor ? undefined : NO_FLOOR_REQUEST,
    maxPriority: rights.maxPriority,
  });
  const priority = priorityHeader(from.priority, change.urgency, turn.world.config['resource-priority']);
  const reinvite = { leg: to, offer, purpose: { kind: 'relay', from, change, bodies } } as const;
  call.reinvite = reinvite;
  applyRights(turn, call);
  send(turn, call, reinvite, requestToward(to.side, call, bodies), priority);
}

/** Makes an offer that would end a disagreement between the legs. Gives whether it did. */
function align(turn: Turn, call: Call, client: Leg): boolean {
  const { alignment, server } = call;
  const difference = alignment && disagreement(agreementOf(client), agreementOf(server));
  call.alignment = undefined;
  if (!alignment || difference === undefined) return false;
  for (const side of alignment.offers < MOST_ALIGNING_OFFERS
    ? [alignment.side, opposite(alignment.side)]
    : []) {
    const [leg, other] = side === 'client' ? [client, server] : [server, client];
    const source = withFloorOf(leg.sent, withoutFloor(termsOf(other)));
    const offer = offerOn(leg, source, { floor: NO_FLOOR_REQUEST });
    if (!offer.speech || repeats(agreementOf(leg), offer)) continue;
    call.alignment = { side: opposite(side), offers: alignment.offers + 1 };
    send(turn, call, { leg, offer, purpose: { kind: 'align' } });
    return true;
  }
  // Speech that can still be played is better than none in an emergency.
  if (isUrgent(call) && difference !== 'codecs' && difference !== 'keys') return false;
  const has = (leg: Leg): string => `the ${leg.side} has ${describeVoices(agreementOf(leg).received)}`;
  const refusal = new Refusal(
    488,
    `the two sides do not agree on ${difference}: ${has(client)}, and ${has(server)}`,
  );
  endCall(turn, call, endingOfRefusal(refusal, 'reply'));
  return true;
}

/**
 * Sends whichever re-INVITE is due, if none is under way. `untold` names a leg whose party has not been told what the
 * other leg has just agreed to.
 */
export function sendWhatIsDue(turn: Turn, call: Call, untold?: Side): void {
  if (untold) call.alignment = { side: untold, offers: 0 };
  const { client, server, queued, announcement } = call;
  if (hasEnded(call) || call.reinvite || !client?.dialog || !server.dialog) return;
  if (queued) {
    call.queued = undefined;
    relayChange(turn, call, queued, queued.from.leg === client ? server : client);
    return;
  }
  if (call.delivery || client.offerInResponse || server.offerInResponse || align(turn, call, client)) return;
  if (!announcement || announcement.awaitsInfo || call.state !== 'established') return;
  // The session's own SDP, so that the network raises the bearer's priority. The call goes on if the client refuses.
  call.announcement = undefined;
  const reinvite = { leg: client, offer: standingOffer(client), purpose: { kind: 'announce' } } as const;
  send(turn, call, reinvite, announcement.bodies, announcement.priority);
}

/** Answers a re-INVITE that has no offer with one of ours, which lets a call that is on hold resume (RFC 6337 5.3). */
export function offerInResponse(leg: Leg, other: Leg | undefined): Sdp {
  leg.sent = leg.offerInResponse = standingOffer(leg, other?.wish ?? 'sendrecv');
  return leg.sent;
}

/** A 200 with no SDP must not cost an emergency its call, where the media that is agreed still fits. */
export function requireNewAnswer({ leg, offer }: Reinvite, { bodies, unreadable }: Reply): Sdp {
  if (unreadable !== undefined)
    throw new Refusal(502, `the ${leg.side}'s answer cannot be read: ${unreadable}`);
  return requireAnswer(leg, offer, bodies.sdp ?? leg.received);
}

/** The call has given up this re-INVITE, but a session's client has accepted it, and that holds for its dialog. */
export function takeLateAnswer(
  turn: Turn,
  { leg, offer }: Reinvite,
  { response, bodies: { sdp } }: Reply,
): void {
  if (leg.closed || !isSuccess(response) || !sdp || codecsInUse({ sent: offer, received: sdp }).length === 0)
    return;
  agree(turn, leg, { sent: offer, received: sdp }, 'gateway');
  const next = turn.board.callUsing(leg);
  if (next?.client === leg) sendWhatIsDue(turn, next, 'client');
}

function finishRelay(
  turn: Turn,
  { call, reinvite, reply, senderGaveUp }: InputOf<'reinvited'>,
  { from, change }: JudgedRequest,
): void {
  const { leg: to, offer } = reinvite;
  const {
    request,
    leg,
    method,
    bodies: { sdp: offered },
  } = from;
  const answer = requireNewAnswer(reinvite, reply);
  if (to.side === 'server') judgeServersReply(turn.world.rules(call.id), call.subject, reply);
  const { maxPriority, listenOnly } = rightsAfter(turn, call, change);
  const floor = reply.bodies.sdp && !(listenOnly && to.side === 'client') ? undefined : NO_FLOOR_REQUEST;
  // RFC 3261 14.1: a sender that has cancelled keeps the media that it had.
  let sdp =
    offered && !senderGaveUp ? answerOn(turn, leg, offered, answer, { floor, maxPriority }) : undefined;
  call.reinvite = undefined;
  agree(turn, to, { sent: offer, received: answer }, 'gateway');
  if (sdp && offered) {
    if (call.session && leg === call.client) rememberOffer(call.session, offered);
    agree(turn, leg, { sent: sdp, received: offered }, 'party');
  } else if (method === 'INVITE' && !senderGaveUp) sdp = offerInResponse(leg, to);
  turn.act({ do: 'respond', request, leg, sdp, relayed: { call, reply } });
  commitChange(turn, call, change);
  sendWhatIsDue(turn, call, senderGaveUp ? to.side : leg.side);
}

/** The re-INVITE has failed, or could not be sent. `tell` gives the action for the request that it relays. */
function fail(turn: Turn, call: Call, { purpose }: Reinvite, tell: (request: string) => void): void {
  call.reinvite = undefined;
  if (purpose.kind === 'relay') {
    applyRights(turn, call);
    tell(purpose.from.request);
  }
}

export function onReinviteUnsendable(turn: Turn, call: Call, reinvite: Reinvite, refusal: Refusal): void {
  if (call.reinvite !== reinvite) return;
  turn.act({ do: 'stop-timer', owner: call.id, name: 'reinvite' });
  fail(turn, call, reinvite, (request) => turn.act({ do: 'refuse', request, refusal }));
  sendWhatIsDue(turn, call);
}

export function onReinvited(turn: Turn, input: InputOf<'reinvited'>): void {
  const { call, reinvite, reply } = input;
  const { leg, offer, purpose } = reinvite;
  const { status } = reply.response;
  if (call.reinvite !== reinvite) {
    takeLateAnswer(turn, reinvite, reply);
    return;
  }
  turn.act({ do: 'stop-timer', owner: call.id, name: 'reinvite' });
  if (isSuccess(reply.response)) {
    if (purpose.kind === 'relay') {
      finishRelay(turn, input, purpose);
      return;
    }
    const answer = requireNewAnswer(reinvite, reply);
    call.reinvite = undefined;
    agree(turn, leg, { sent: offer, received: answer }, 'gateway');
    sendWhatIsDue(turn, call, call.alignment ? undefined : otherLeg(call, leg)?.side);
    return;
  }
  fail(turn, call, reinvite, (request) => {
    // Not 408, on which whoever asked for the change would end its dialog (RFC 3261 12.2.1.2).
    if (reinvite.overdue && status === 487)
      turn.act({ do: 'refuse', request, refusal: new Refusal(504, `the ${leg.side} did not answer`) });
    else turn.act({ do: 'relay-failure', request, call, reply });
  });
  if (purpose.kind === 'align' && status === 491 && call.alignment && !call.queued) {
    call.alignment = { side: leg.side, offers: call.alignment.offers };
    turn.act({ do: 'start-timer', owner: call.id, name: 'retry', ms: RETRY_MS });
  } else sendWhatIsDue(turn, call);
}

export function onReinviteOverdue(turn: Turn, { reinvite }: Call): void {
  if (!reinvite) return;
  reinvite.overdue = true;
  turn.act({ do: 'cancel-reinvite', leg: reinvite.leg });
}
