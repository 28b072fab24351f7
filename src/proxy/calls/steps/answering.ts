/** What is the same for every INVITE that the gateway accepts, and for every call that it establishes. */
import { isOneToOne } from '../../../mcptt/call.js';
import type { Sdp } from '../../../mcptt/sdp.js';
import { changesSpeech } from '../../../rewrite/agreement.js';
import { awaitsResources } from '../../../rewrite/preconditions.js';
import { Refusal } from '../../refusal.js';
import type { ActionOf } from '../data/actions.js';
import { moveCall, outranks, type Call } from '../data/call.js';
import type { InputOf, Opening } from '../data/inputs.js';
import type { IncomingInvite, Leg } from '../data/leg.js';
import type { Reply } from '../data/requests.js';
import type { Session } from '../data/session.js';
import { endCall } from './ending.js';
import {
  agree,
  agreementOf,
  answerAloneOn,
  answerOn,
  answerUnchanged,
  NO_FLOOR_REQUEST,
  offerOn,
  requireAnswer,
  requireOffer,
  STANDARD_OFFER,
  withAnsweredCodec,
} from './negotiation.js';
import { sendWhatIsDue } from './reinvites.js';
import type { Turn } from './turn.js';

/** Throws a `Refusal` for an offer that cannot carry a call. */
export function incomingInvite(
  turn: Turn,
  { request, mayWait }: Opening,
  leg: Leg,
  offer: Sdp | undefined,
): IncomingInvite {
  if (offer) requireOffer(turn, leg, offer);
  return {
    request,
    offer,
    awaitsResources: mayWait === true && offer !== undefined && awaitsResources(offer),
  };
}

/** What the sender of the leg's INVITE can do, as the source of our offer to the other side. */
export function callersOffer(leg: Leg): Sdp {
  if (leg.received) return withAnsweredCodec(leg.received, leg);
  return leg.incoming?.offer ?? STANDARD_OFFER;
}

export function startDeadline(turn: Turn, owner: Call | Session, timer: 'setup' | 'ringing'): void {
  turn.act({ do: 'start-timer', owner: owner.id, name: 'deadline', ms: turn.world.config.timers[timer] });
}

/** Someone is being alerted, which may take longer than set-up may. */
export function noteRinging(turn: Turn, call: Call): void {
  if (call.ringing) return;
  call.ringing = true;
  startDeadline(turn, call, 'ringing');
}

/** Make before break: the calls that make way end only now, when nothing can refuse this one any more. */
export function startInviting(turn: Turn, call: Call): void {
  moveCall(call, 'inviting');
  for (const id of call.displaces) {
    const older = turn.board.calls.get(id);
    // It may have been upgraded since it was chosen.
    if (older && !outranks(older.callType.urgency, call.callType.urgency))
      endCall(turn, older, { outcome: 'completed', cause: "it made way for the user's next call" });
  }
}

/** Answers in a reliable 183, so that the party can reserve resources for that media (RFC 3312 6). */
export function answerEarly(
  turn: Turn,
  owner: Call | Session,
  { request }: IncomingInvite,
  leg: Leg,
  offer: Sdp,
): void {
  const rights = 'rights' in owner ? owner.rights : undefined;
  const floor = rights?.listenOnly ? NO_FLOOR_REQUEST : undefined;
  const sdp = answerAloneOn(turn, leg, offer, { floor, maxPriority: rights?.maxPriority });
  agree(turn, leg, { sent: sdp, received: offer }, 'party');
  turn.act({ do: 'answer-early', request, owner, leg, sdp });
}

/** The SDP for our 200, from the other side's answer: an answer, an offer if the INVITE had none, or nothing if a 183 has answered it. */
export function describeInAcceptance(
  turn: Turn,
  leg: Leg,
  otherAnswer: Sdp,
  options: Parameters<typeof offerOn>[2],
): Sdp | undefined {
  const offer = leg.incoming?.offer;
  if (leg.sent) return undefined;
  if (!offer)
    return (leg.sent = leg.offerInResponse =
      offerOn(leg, otherAnswer, { ...options, floor: NO_FLOOR_REQUEST }));
  const sdp = answerOn(turn, leg, offer, otherAnswer, options);
  agree(turn, leg, { sent: sdp, received: offer }, 'party');
  return sdp;
}

/** Sends the 200, or holds it until the party has its resources. */
export function accept(turn: Turn, action: ActionOf<'accept-call' | 'accept-session'>): void {
  const { leg } = action;
  if (leg.incoming?.awaitsResources) return void turn.board.heldAcceptances.set(leg.id, action);
  leg.incoming = undefined;
  turn.act(action);
}

/** The party has its resources, or is waited for no longer. */
export function stopAwaitingResources(turn: Turn, leg: Leg): void {
  if (leg.incoming) leg.incoming.awaitsResources = false;
  const held = turn.board.heldAcceptances.get(leg.id);
  turn.board.heldAcceptances.delete(leg.id);
  if (held) accept(turn, held);
}

/** An offer in an UPDATE or PRACK, before the INVITE has its final response (RFC 3311, RFC 3262 5). */
export function answerEarlyOffer(turn: Turn, { request, leg, offer, fork }: InputOf<'early-offer'>): void {
  requireOffer(turn, leg, offer);
  const { outgoing } = leg;
  if (fork !== undefined && outgoing) {
    // Nothing is agreed on the leg until one fork accepts, so this only replaces that fork's answer.
    requireAnswer(leg, outgoing.offer, offer);
    const sdp = answerOn(turn, { ...leg, sent: outgoing.offer }, offer, outgoing.offer, {
      floor: NO_FLOOR_REQUEST,
    });
    outgoing.earlyAnswers.set(fork, offer);
    turn.act({ do: 'respond', request, leg, sdp });
    return;
  }
  if (leg.closed || !leg.received) throw new Refusal(491, "the INVITE's own offer has not been answered");
  // The other side, if it has been asked already, is brought into line once the call is up.
  const sdp = changesSpeech(agreementOf(leg), offer)
    ? answerAloneOn(turn, leg, offer, { floor: NO_FLOOR_REQUEST })
    : answerUnchanged(turn, leg, offer);
  agree(turn, leg, { sent: sdp, received: offer }, 'party');
  turn.act({ do: 'respond', request, leg, sdp });
  if (!awaitsResources(offer)) stopAwaitingResources(turn, leg);
}

/** Limits what a peer that forks without end can make the gateway keep. */
const MOST_FORKS = 16;

/** RFC 3262 5: the answer may come in a provisional response and not be repeated. */
export function noteEarlyAnswer({ outgoing }: Leg, { fork, bodies: { sdp } }: Reply): void {
  if (sdp && outgoing && outgoing.earlyAnswers.size < MOST_FORKS && !outgoing.earlyAnswers.has(fork))
    outgoing.earlyAnswers.set(fork, sdp);
}

/** Takes the 2xx to our INVITE, and gives its answer. Throws a `Refusal` if it is of no use. */
export function takeAcceptance(turn: Turn, leg: Leg, { fork, bodies, unreadable }: Reply): Sdp {
  const { outgoing } = leg;
  if (!outgoing) throw new TypeError('this leg has sent no INVITE');
  if (unreadable !== undefined)
    throw new Refusal(502, `the ${leg.side}'s answer cannot be read: ${unreadable}`);
  const answer = requireAnswer(leg, outgoing.offer, bodies.sdp ?? outgoing.earlyAnswers.get(fork));
  leg.outgoing = undefined;
  agree(turn, leg, { sent: outgoing.offer, received: answer }, 'gateway');
  return answer;
}

export function rememberForRejoin({ board }: Turn, { token, serverIdentity, subject }: Call): void {
  const { user, group, callType } = subject;
  if (group !== undefined && serverIdentity !== undefined && !isOneToOne(callType.session))
    board.remember(user, { token, serverIdentity, group, type: callType.session });
}

/** The call is established once the client has accepted it and both legs have their dialogs. */
export function establishIfReady(turn: Turn, call: Call): void {
  if (call.state !== 'connecting' || !call.clientReady || !call.client?.dialog || !call.server.dialog) return;
  moveCall(call, 'established');
  call.origination = undefined;
  rememberForRejoin(turn, call);
  turn.act({ do: 'stop-timer', owner: call.id, name: 'deadline' });
  turn.act({ do: 'established', owner: call });
  sendWhatIsDue(turn, call);
}
