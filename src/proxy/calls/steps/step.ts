/** The call core's one transition function. It sends each input to the code for the state that it finds. */
import { Refusal } from '../../refusal.js';
import type { Action } from '../data/actions.js';
import type { Board } from '../data/board.js';
import { hasEnded } from '../data/call.js';
import type { Input, InputOf } from '../data/inputs.js';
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

type Handlers = { readonly [Type in Input['type']]: (turn: Turn, input: InputOf<Type>) => void };

const HANDLERS: Handlers = {
  'session-invite': onSessionInvite,
  'call-invite': onCallInvite,
  'call-refer': onCallRefer,
  'server-invite': onServerInvite,
  leave: onLeave,
  'dialog-request': onDialogRequest,
  cancelled: (turn, { request, id }) => {
    stopWaiting(turn, request, { resume: false });
    abandon(turn, id);
  },
  'ports-opened': (turn, input) => {
    if (!input.leg.closed) onPortsOpened(turn, input);
  },
  'early-offer': onEarlyOffer,
  provisional: onResponse,
  final: onResponse,
  accepted: onAccepted,
  ack: onAck,
  refresh: (_turn, { leg }) => {
    leg.sent = standingOffer(leg);
  },
  reinvited: (turn, input) => (input.reinvite.purpose.kind === 'ring' ? onRung : onReinvited)(turn, input),
  'info-answered': onInfoAnswered,
  'connect-result': onConnectResult,
  'probe-answered': (turn, { leg }) => onProbeAnswered(turn, leg),
  'dialog-ended': onDialogEnded,
  failed: (turn, { leg, reinvite, refusal }) => {
    const call = turn.board.callUsing(leg);
    if (call && reinvite && call.reinvite === reinvite) onReinviteUnsendable(turn, call, reinvite, refusal);
    else failLeg(turn, leg, refusal, 'request');
  },
  timer: onTimer,
  'rules-changed': onRulesChanged,
  'user-changed': (turn, { user }) => onUserChanged(turn, user),
  'end-call': (turn, { call, ending }) => endCall(turn, call, ending),
  'end-session': (turn, { session, ending }) => endSession(turn, session, ending),
  restored: onRestored,
  drain,
  'shut-down': shutDown,
  'branch-gone': (turn, { call, branch, ending, lost }) =>
    failBranch(turn, call, branch, { ending }, { invite: lost }),
};

function handle(turn: Turn, input: Input): void {
  // TypeScript cannot see that the handler and the input are chosen by the same key.
  (HANDLERS[input.type] as (turn: Turn, input: Input) => void)(turn, input);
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
