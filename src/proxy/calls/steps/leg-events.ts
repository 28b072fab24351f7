/** What happens on a leg, sent on to the session, call or attempt that the leg is for. */
import { Refusal } from '../../refusal.js';
import { branchOn, moveCall, otherLeg, type Call } from '../data/call.js';
import type { InputOf } from '../data/inputs.js';
import type { Leg } from '../data/leg.js';
import { answerEarly, answerEarlyOffer, establishIfReady } from './answering.js';
import { inviteClient, onClientFinal, onClientProvisional } from './branch-replies.js';
import { deliver, failBranch } from './deliver.js';
import { endCall, endingOfDialog, endingOfRefusal, endSession } from './ending.js';
import { onRequestInCall } from './in-call.js';
import { agree, requireAnswer, requireReachable } from './negotiation.js';
import { callOnDemand, onServerFinal, onServerProvisional } from './originate.js';
import { callOverSession } from './refer.js';
import { sendWhatIsDue } from './reinvites.js';
import { settleProbe } from './room.js';
import {
  acceptSession,
  changeIdleSession,
  establishSession,
  requireFloor,
  takeSessionTerms,
} from './sessions.js';
import type { Turn } from './turn.js';

/** How long the other side goes unasked while the caller reserves resources. Push-to-talk cannot wait longer. */
const RESERVATION_WAIT_MS = 1000;

/** The call has its ports, and its caller its resources. */
export function askOtherSide(turn: Turn, call: Call): void {
  const { delivery, origination, session, client } = call;
  if (delivery) deliver(turn, call, delivery);
  else if (origination && session) callOverSession(turn, call, origination, session);
  else if (origination && client) callOnDemand(turn, call, origination, client);
}

/** The leg whose INVITE started the call. A REFER has none. */
export function callersLeg({ subject, server, client, session }: Call): Leg | undefined {
  if (subject.origin === 'server') return server;
  return session ? undefined : client;
}

export function onPortsOpened(turn: Turn, { leg, ports, needs }: InputOf<'ports-opened'>): void {
  leg.ports = ports;
  leg.needs = needs;
  const session = turn.board.sessions.get(leg.owner);
  if (session) {
    acceptSession(turn, session);
    return;
  }
  const call = turn.board.calls.get(leg.owner);
  const branch = call && branchOn(call, leg);
  if (call?.delivery && branch) {
    inviteClient(turn, call, call.delivery, branch);
    return;
  }
  if (call?.state !== 'opening' || !call.server.ports || (call.client && !call.client.ports)) return;
  const caller = callersLeg(call);
  const { incoming } = caller ?? {};
  if (caller && incoming?.offer) requireReachable(caller, incoming.offer);
  if (!caller || !incoming?.offer || !incoming.awaitsResources) {
    askOtherSide(turn, call);
    return;
  }
  moveCall(call, 'reserving');
  answerEarly(turn, call, incoming, caller, incoming.offer);
  turn.act({ do: 'start-timer', owner: call.id, name: 'patience', ms: RESERVATION_WAIT_MS });
}

export function onEarlyOffer(turn: Turn, input: InputOf<'early-offer'>): void {
  const { leg, offer } = input;
  if (leg.keepsFloor) requireFloor(offer);
  answerEarlyOffer(turn, input);
  const call = turn.board.calls.get(leg.owner);
  if (call?.state === 'reserving' && !leg.incoming?.awaitsResources)
    turn.follow({ type: 'timer', owner: call.id, name: 'patience' });
}

export function onResponse(turn: Turn, input: InputOf<'provisional' | 'final'>): void {
  const { leg, reply } = input;
  const call = turn.board.callUsing(leg);
  if (!call || leg.closed) return;
  if (input.type === 'final') leg.dialog = input.dialog;
  const branch = branchOn(call, leg);
  if (call.delivery && branch) {
    if (input.type === 'final') onClientFinal(turn, call, call.delivery, branch, input);
    else onClientProvisional(turn, call, call.delivery, branch, reply);
  } else if (leg === call.server) {
    if (input.type === 'final') onServerFinal(turn, call, input);
    else onServerProvisional(turn, call, reply);
  }
}

/** The sender of the INVITE that started this session or call has given up. */
export function abandon(turn: Turn, id: string): void {
  const session = turn.board.sessions.get(id);
  const call = turn.board.calls.get(id);
  const leg = session?.leg ?? (call && callersLeg(call));
  if (!leg || leg.dialog) return;
  leg.incoming = undefined;
  const ending = {
    outcome: 'abandoned',
    cause: `the ${leg.side} gave up`,
    status: 487,
    by: leg.side,
  } as const;
  if (session) endSession(turn, session, ending);
  else if (call) endCall(turn, call, ending);
}

export function onAccepted(turn: Turn, { leg, dialog }: InputOf<'accepted'>): void {
  if (leg.closed) return;
  if (!dialog) {
    abandon(turn, leg.owner);
    return;
  }
  leg.dialog = dialog;
  const session = turn.board.sessions.get(leg.owner);
  if (session) {
    establishSession(turn, session);
    return;
  }
  const call = turn.board.calls.get(leg.owner);
  if (!call) return;
  if (leg.side === 'client') turn.act({ do: 'release', call });
  establishIfReady(turn, call);
}

/** The answer to an offer in our 200 (RFC 3261 13.2.1). Only the first is needed: without a later one, the media stays. */
export function onAck(turn: Turn, { leg, answer }: InputOf<'ack'>): void {
  const offer = leg.offerInResponse;
  if (!offer || leg.closed) return;
  leg.offerInResponse = undefined;
  const session = turn.board.sessions.get(leg.owner);
  if (answer?.speech || !leg.received) {
    const received = requireAnswer(leg, offer, answer);
    if (session && !session.offered) takeSessionTerms(session, requireFloor(received));
    agree(turn, leg, { sent: offer, received }, 'gateway');
  }
  const call = turn.board.callUsing(leg);
  if (call) sendWhatIsDue(turn, call, otherLeg(call, leg)?.side);
}

export function onDialogRequest(turn: Turn, input: InputOf<'dialog-request'>): void {
  const { leg } = input;
  const call = turn.board.callUsing(leg);
  const session = turn.board.sessions.get(leg.owner);
  if (call && !leg.closed) onRequestInCall(turn, call, input);
  else if (session) changeIdleSession(turn, session, input);
  else throw new Refusal(481, 'the dialog has ended');
}

export function onProbeAnswered(turn: Turn, leg: Leg): void {
  const session = turn.board.sessions.get(leg.owner);
  if (session) session.doubted = false;
  const call = turn.board.callUsing(leg);
  const branch = call && branchOn(call, leg);
  if (branch) branch.heard = true;
  settleProbe(turn, leg);
}

export function onDialogEnded(turn: Turn, { leg, end }: InputOf<'dialog-ended'>): void {
  const ending = endingOfDialog(end, leg);
  const session = turn.board.sessions.get(leg.owner);
  const call = turn.board.calls.get(leg.owner);
  if (session) endSession(turn, session, ending, { lost: end.cause !== 'bye' });
  else if (call && !leg.closed) endCall(turn, call, ending);
  settleProbe(turn, leg);
}

/** Something on this leg cannot be done. That ends the attempt, call or session that needed it. */
export function failLeg(turn: Turn, leg: Leg, refusal: Refusal, blame: 'request' | 'reply'): void {
  if (leg.closed) return;
  const ending = endingOfRefusal(refusal, blame);
  const session = turn.board.sessions.get(leg.owner);
  const call = turn.board.callUsing(leg);
  const branch = call && branchOn(call, leg);
  if (call && branch) failBranch(turn, call, branch, { ending }, { invite: true });
  else if (call) endCall(turn, call, ending);
  else if (session) endSession(turn, session, ending);
}
