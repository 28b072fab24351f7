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
    case 'session-invite': {
      onSessionInvite(turn, input);
      return;
    }
    case 'call-invite': {
      onCallInvite(turn, input);
      return;
    }
    case 'call-refer': {
      onCallRefer(turn, input);
      return;
    }
    case 'server-invite': {
      onServerInvite(turn, input);
      return;
    }
    case 'leave': {
      onLeave(turn, input);
      return;
    }
    case 'dialog-request': {
      onDialogRequest(turn, input);
      return;
    }
    case 'cancelled':
      stopWaiting(turn, input.request, { resume: false });
      {
        abandon(turn, input.id);
        return;
      }
    case 'ports-opened': {
      if (!input.leg.closed) onPortsOpened(turn, input);
      return;
    }
    case 'early-offer': {
      onEarlyOffer(turn, input);
      return;
    }
    case 'provisional':
    case 'final': {
      onResponse(turn, input);
      return;
    }
    case 'accepted': {
      onAccepted(turn, input);
      return;
    }
    case 'ack': {
      onAck(turn, input);
      return;
    }
    case 'refresh':
      input.leg.sent = standingOffer(input.leg);
      return;
    case 'reinvited': {
      if (input.reinvite.purpose.kind === 'ring') onRung(turn, input);
      else onReinvited(turn, input);
      return;
    }
    case 'info-answered': {
      onInfoAnswered(turn, input);
      return;
    }
    case 'connect-result': {
      onConnectResult(turn, input);
      return;
    }
    case 'probe-answered': {
      onProbeAnswered(turn, input.leg);
      return;
    }
    case 'dialog-ended': {
      onDialogEnded(turn, input);
      return;
    }
    case 'failed': {
      const call = turn.board.callUsing(input.leg);
      if (call && input.reinvite && call.reinvite === input.reinvite) {
        onReinviteUnsendable(turn, call, input.reinvite, input.refusal);
        return;
      }
      failLeg(turn, input.leg, input.refusal, 'request');
      return;
    }
    case 'timer': {
      onTimer(turn, input);
      return;
    }
    case 'rules-changed': {
      onRulesChanged(turn);
      return;
    }
    case 'user-changed': {
      onUserChanged(turn, input.user);
      return;
    }
    case 'end-call': {
      endCall(turn, input.call, input.ending);
      return;
    }
    case 'end-session': {
      endSession(turn, input.session, input.ending);
      return;
    }
    case 'restored': {
      onRestored(turn, input);
      return;
    }
    case 'drain': {
      drain(turn);
      return;
    }
    case 'shut-down': {
      shutDown(turn);
      return;
    }
    case 'branch-gone': {
      failBranch(turn, input.call, input.branch, { ending: input.ending }, { invite: input.lost });
      return;
    }
  }
}

/** A request that throws is refused, and has changed nothing. Any other input that throws ends what it was for. */
function recover(turn: Turn, input: Input, error: unknown): void {
  let refusal = Refusal.from(error);
  if (!refusal) {
    turn.act({ do: 'report-fault', input: input.type, error });
    refusal = new Refusal(500, 'internal error');
  }
  if ('request' in input) {
    turn.act({ do: 'refuse', request: input.request, refusal });
    return;
  }
  if (input.type === 'reinvited' && !hasEnded(input.call)) {
    failLeg(turn, input.reinvite.leg, refusal, 'reply');
    return;
  }
  if (input.type === 'ports-opened' || input.type === 'ack') {
    failLeg(turn, input.leg, refusal, 'request');
    return;
  }
  if ('leg' in input) {
    failLeg(turn, input.leg, refusal, 'reply');
    return;
  }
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
