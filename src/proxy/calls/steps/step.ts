/** The call core's one transition function. It sends each input to the code for the state that it finds. */
import { Refusal } from '../../refusal.js';
import type { Action } from '../data/actions.js';
import type { Board } from '../data/board.js';
import { hasEnded } from '../data/call.js';
import type { Input } from '../data/inputs.js';
import { onConnectResult, onRung } from './branch-replies.js';
import { failBranch } from './deliver.js';
import { endCall, endingOfRefusal, endSession } from './ending.js';
import { onInfoAnswered } from './in-call.js';
import {
  abandon,
  failLeg,
  onAccepted,
  onAck,
  onDialogEnded,
  onDialogRequest,
  onEarlyOffer,
  onPortsOpened,
  onProbeAnswered,
  onResponse,
} from './leg-events.js';
import { standingOffer } from './negotiation.js';
import { onCallInvite } from './originate.js';
import { onCallRefer, onLeave } from './refer.js';
import { onReinvited, onReinviteUnsendable } from './reinvites.js';
import { onRestored } from './restored.js';
import { onRulesChanged, onUserChanged } from './review.js';
import { stopWaiting } from './room.js';
import { onServerInvite } from './server-invite.js';
import { onSessionInvite } from './sessions.js';
import { drain, shutDown } from './stopping.js';
import { onTimer } from './timers.js';
import type { Turn, World } from './turn.js';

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
    case 'end-session':
      return endSession(turn, input.session, input.ending);
    case 'restored':
      return onRestored(turn, input);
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
