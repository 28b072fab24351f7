/** The call core's one transition function. It sends each input to the code for the state that it finds. */
import { Refusal } from '../../refusal.js';
import type { Action } from '../state/actions.js';
import type { Board } from '../state/board.js';
import { branchOn, hasEnded, isUrgent, moveCall, otherLeg, type Call } from '../state/call.js';
import type { Input, InputOf } from '../state/inputs.js';
import type { Leg } from '../state/leg.js';
import type { Session } from '../state/session.js';
import { answerEarly, answerEarlyOffer, establishIfReady, stopAwaitingResources } from './answering.js';
import {
  deliver,
  failBranch,
  giveUpOnSilentSessions,
  inviteClient,
  onClientFinal,
  onClientProvisional,
  onConnectResult,
  onRung,
  widenDelivery,
} from './deliver.js';
import { endCall, endingOfDialog, endingOfRefusal, endSession } from './ending.js';
import { onInfoAnswered, onRequestInCall } from './in-call.js';
import { agree, requireAnswer, requireReachable, standingOffer } from './negotiation.js';
import { callOnDemand, onCallInvite, onServerFinal, onServerProvisional } from './originate.js';
import { callOverSession, onCallRefer, onLeave } from './refer.js';
import { onReinvited, onReinviteOverdue, onReinviteUnsendable, sendWhatIsDue } from './reinvites.js';
import { onRulesChanged, onUserChanged } from './review.js';
import { settleProbe, stopWaiting } from './room.js';
import { onServerInvite } from './server-invite.js';
import {
  acceptSession,
  changeIdleSession,
  establishSession,
  onSessionInvite,
  requireFloor,
  takeSessionTerms,
} from './sessions.js';
import type { Turn, World } from './turn.js';

/** How long the other side goes unasked while the caller reserves resources. Push-to-talk cannot wait longer. */
const RESERVATION_WAIT_MS = 1000;

/** The call has its ports, and its caller its resources. */
function askOtherSide(turn: Turn, call: Call): void {
  const { delivery, origination, session, client } = call;
  if (delivery) deliver(turn, call, delivery);
  else if (origination && session) callOverSession(turn, call, origination, session);
  else if (origination && client) callOnDemand(turn, call, origination, client);
}

/** The leg whose INVITE started the call. A REFER has none. */
function callersLeg({ subject, server, client, session }: Call): Leg | undefined {
  if (subject.origin === 'server') return server;
  return session ? undefined : client;
}

function onPortsOpened(turn: Turn, { leg, ports }: InputOf<'ports-opened'>): void {
  leg.ports = ports;
  const session = turn.board.sessions.get(leg.owner);
  if (session) return acceptSession(turn, session);
  const call = turn.board.calls.get(leg.owner);
  const branch = call && branchOn(call, leg);
  if (call?.delivery && branch) return inviteClient(turn, call, call.delivery, branch);
  if (call?.state !== 'opening' || !call.server.ports || (call.client && !call.client.ports)) return;
  const caller = callersLeg(call);
  const { incoming } = caller ?? {};
  if (caller && incoming?.offer) requireReachable(caller, incoming.offer);
  if (!caller || !incoming?.offer || !incoming.awaitsResources) return askOtherSide(turn, call);
  moveCall(call, 'reserving');
  answerEarly(turn, call, incoming, caller, incoming.offer);
  turn.act({ do: 'start-timer', owner: call.id, name: 'patience', ms: RESERVATION_WAIT_MS });
}

function onEarlyOffer(turn: Turn, input: InputOf<'early-offer'>): void {
  const { leg, offer } = input;
  if (leg.keepsFloor) requireFloor(offer);
  answerEarlyOffer(turn, input);
  const call = turn.board.calls.get(leg.owner);
  if (call?.state === 'reserving' && !leg.incoming?.awaitsResources)
    turn.follow({ type: 'timer', owner: call.id, name: 'patience' });
}

function onResponse(turn: Turn, input: InputOf<'provisional' | 'final'>): void {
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
function abandon(turn: Turn, id: string): void {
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

function onAccepted(turn: Turn, { leg, dialog }: InputOf<'accepted'>): void {
  if (leg.closed) return;
  if (!dialog) return abandon(turn, leg.owner);
  leg.dialog = dialog;
  const session = turn.board.sessions.get(leg.owner);
  if (session) return establishSession(turn, session);
  const call = turn.board.calls.get(leg.owner);
  if (!call) return;
  if (leg.side === 'client') turn.act({ do: 'release', call });
  establishIfReady(turn, call);
}

/** The answer to an offer in our 200 (RFC 3261 13.2.1). Only the first is needed: without a later one, the media stays. */
function onAck(turn: Turn, { leg, answer }: InputOf<'ack'>): void {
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

function onDialogRequest(turn: Turn, input: InputOf<'dialog-request'>): void {
  const { leg } = input;
  const call = turn.board.callUsing(leg);
  const session = turn.board.sessions.get(leg.owner);
  if (call && !leg.closed) onRequestInCall(turn, call, input);
  else if (session) changeIdleSession(turn, session, input);
  else throw new Refusal(481, 'the dialog has ended');
}

function onProbeAnswered(turn: Turn, leg: Leg): void {
  const session = turn.board.sessions.get(leg.owner);
  if (session) session.doubted = false;
  const call = turn.board.callUsing(leg);
  const branch = call && branchOn(call, leg);
  if (branch) branch.heard = true;
  settleProbe(turn, leg);
}

function onDialogEnded(turn: Turn, { leg, end }: InputOf<'dialog-ended'>): void {
  const ending = endingOfDialog(end, leg);
  const session = turn.board.sessions.get(leg.owner);
  const call = turn.board.calls.get(leg.owner);
  if (session) endSession(turn, session, ending, { lost: end.cause !== 'bye' });
  else if (call && !leg.closed) endCall(turn, call, ending);
  settleProbe(turn, leg);
}

function onCallTimer(turn: Turn, call: Call, name: InputOf<'timer'>['name']): void {
  const { delivery } = call;
  const caller = callersLeg(call);
  if (name === 'deadline') {
    const timer = call.ringing ? 'ringing' : 'setup';
    const waitsForCaller = caller && turn.board.heldAcceptances.has(caller.id);
    const what = waitsForCaller ? "the caller's resources were not ready" : 'no answer';
    const cause = `${what} within ${turn.world.config.timers[timer] / 1000} s (timers.${timer})`;
    endCall(turn, call, { outcome: 'failed', cause, status: waitsForCaller ? 580 : 408, warningText: cause });
  } else if (name === 'patience' && call.state === 'reserving') {
    turn.act({ do: 'stop-timer', owner: call.id, name });
    // An urgent call goes ahead on whatever resources there are.
    if (caller && isUrgent(call)) stopAwaitingResources(turn, caller);
    askOtherSide(turn, call);
  } else if (name === 'patience' && delivery) widenDelivery(turn, call, delivery);
  else if (name === 'silence' && delivery) giveUpOnSilentSessions(turn, call, delivery);
  else if (name === 'reinvite') onReinviteOverdue(turn, call);
  else if (name === 'retry') sendWhatIsDue(turn, call);
}

function onSessionTimer(turn: Turn, session: Session, name: InputOf<'timer'>['name']): void {
  const isWanted = turn.board.callsOf(session.device.user).some((call) => call.session === session);
  if (name === 'deadline')
    endSession(turn, session, {
      outcome: 'failed',
      cause: "the client's resources were not ready in time (timers.setup)",
      status: 580,
    });
  else if (session.call !== undefined) return;
  else if (isWanted)
    turn.act({ do: 'start-timer', owner: session.id, name, ms: turn.world.config.timers.connect });
  else endSession(turn, session, { outcome: 'completed', cause: 'the gateway released the session' });
}

function onTimer(turn: Turn, { owner, name }: InputOf<'timer'>): void {
  const call = turn.board.calls.get(owner);
  const session = turn.board.sessions.get(owner);
  if (name === 'probes') stopWaiting(turn, owner, { resume: true });
  else if (call) onCallTimer(turn, call, name);
  else if (session) onSessionTimer(turn, session, name);
}

/** Something on this leg cannot be done. That ends the attempt, call or session that needed it. */
function failLeg(turn: Turn, leg: Leg, refusal: Refusal, blame: 'request' | 'reply'): void {
  if (leg.closed) return;
  const ending = endingOfRefusal(refusal, blame);
  const session = turn.board.sessions.get(leg.owner);
  const call = turn.board.callUsing(leg);
  const branch = call && branchOn(call, leg);
  if (call && branch) failBranch(turn, call, branch, { ending }, { invite: true });
  else if (call) endCall(turn, call, ending);
  else if (session) endSession(turn, session, ending);
}

function shutDown(turn: Turn): void {
  const { board } = turn;
  board.draining = true;
  const ending = { outcome: 'failed', cause: 'the gateway shut down', status: 503 } as const;
  for (const request of board.waiting.keys()) {
    stopWaiting(turn, request, { resume: false });
    turn.act({ do: 'refuse', request, refusal: Refusal.unavailable(ending.cause) });
  }
  // A BYE for the session tells its client of the call's end too.
  for (const session of board.sessions.values())
    endSession(turn, session, { ...ending, outcome: session.call === undefined ? 'completed' : 'failed' });
  for (const call of board.calls.values()) endCall(turn, call, ending);
}

/** Their clients set idle sessions up again, through another node if there is one. */
function drain(turn: Turn): void {
  const { board } = turn;
  board.draining = true;
  for (const session of board.sessions.values()) {
    const isWanted = board.callsOf(session.device.user).some((call) => call.session === session);
    if (isWanted) session.retiring = true;
    if (session.call === undefined && !isWanted)
      endSession(turn, session, { outcome: 'completed', cause: 'the gateway is draining' });
  }
}

function handle(turn: Turn, input: Input): void {
  switch (input.type) {
    case 'session-invite':
      return onSessionInvite(turn, input);
    case 'call-invite':
      return onCallInvite(turn, input);
    case 'call-refer':
      return onCallRefer(turn, input);
    case 'server-invite':
      return onServerInvite(turn, input);
    case 'leave':
      return onLeave(turn, input);
    case 'dialog-request':
      return onDialogRequest(turn, input);
    case 'cancelled':
      stopWaiting(turn, input.request, { resume: false });
      return abandon(turn, input.id);
    case 'ports-opened':
      return input.leg.closed ? undefined : onPortsOpened(turn, input);
    case 'early-offer':
      return onEarlyOffer(turn, input);
    case 'provisional':
    case 'final':
      return onResponse(turn, input);
    case 'accepted':
      return onAccepted(turn, input);
    case 'ack':
      return onAck(turn, input);
    case 'refresh':
      input.leg.sent = standingOffer(input.leg);
      return;
    case 'reinvited':
      return input.reinvite.purpose.kind === 'ring' ? onRung(turn, input) : onReinvited(turn, input);
    case 'info-answered':
      return onInfoAnswered(turn, input);
    case 'connect-result':
      return onConnectResult(turn, input);
    case 'probe-answered':
      return onProbeAnswered(turn, input.leg);
    case 'dialog-ended':
      return onDialogEnded(turn, input);
    case 'failed': {
      const call = turn.board.callUsing(input.leg);
      if (call && input.reinvite && call.reinvite === input.reinvite)
        return onReinviteUnsendable(turn, call, input.reinvite, input.refusal);
      return failLeg(turn, input.leg, input.refusal, 'request');
    }
    case 'timer':
      return onTimer(turn, input);
    case 'rules-changed':
      return onRulesChanged(turn);
    case 'user-changed':
      return onUserChanged(turn, input.user);
    case 'end-call':
      return endCall(turn, input.call, input.ending);
    case 'drain':
      return drain(turn);
    case 'shut-down':
      return shutDown(turn);
    case 'branch-gone':
      return failBranch(turn, input.call, input.branch, { ending: input.ending }, { invite: input.lost });
  }
}

/** A request that throws is refused, and has changed nothing. Any other input that throws ends what it was for. */
function recover(turn: Turn, input: Input, error: unknown): void {
  let refusal = Refusal.from(error);
  if (!refusal) {
    turn.act({ do: 'report-fault', input: input.type, error });
    refusal = new Refusal(500, 'internal error');
  }
  if ('request' in input) return turn.act({ do: 'refuse', request: input.request, refusal });
  if (input.type === 'reinvited' && !hasEnded(input.call))
    return failLeg(turn, input.reinvite.leg, refusal, 'reply');
  if (input.type === 'ports-opened' || input.type === 'ack')
    return failLeg(turn, input.leg, refusal, 'request');
  if ('leg' in input) return failLeg(turn, input.leg, refusal, 'reply');
  const call =
    input.type === 'timer' ? turn.board.calls.get(input.owner) : 'call' in input ? input.call : undefined;
  if (call) endCall(turn, call, endingOfRefusal(refusal, 'request'));
}

/** Changes the board as `input` calls for, and gives what must be done about it. It never waits and never throws. */
export function step(board: Board, world: World, input: Input): Action[] {
  const actions: Action[] = [];
  const inputs = [input];
  const turn: Turn = {
    board,
    world,
    act: (action) => void actions.push(action),
    follow: (next) => void inputs.push(next),
  };
  for (const next of inputs) {
    try {
      handle(turn, next);
    } catch (error) {
      recover(turn, next, error);
    }
  }
  return actions;
}
