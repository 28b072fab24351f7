/** What each timer does when it runs out. */
import { isUrgent, type Call } from '../data/call.js';
import type { InputOf } from '../data/inputs.js';
import type { Session } from '../data/session.js';
import { stopAwaitingResources } from './answering.js';
import { giveUpOnSilentSessions, widenDelivery } from './deliver.js';
import { endCall, endSession } from './ending.js';
import { askOtherSide, callersLeg } from './leg-events.js';
import { onReinviteOverdue, sendWhatIsDue } from './reinvites.js';
import { stopWaiting } from './room.js';
import type { Turn } from './turn.js';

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

export function onTimer(turn: Turn, { owner, name }: InputOf<'timer'>): void {
  const call = turn.board.calls.get(owner);
  const session = turn.board.sessions.get(owner);
  if (name === 'probes') stopWaiting(turn, owner, { resume: true });
  else if (call) onCallTimer(turn, call, name);
  else if (session) onSessionTimer(turn, session, name);
}
