/** Takes up the sessions and calls of the last process. Each is judged again before any speech crosses. */
import { hasEnded, isUrgent, type CallEnding } from '../data/call.js';
import type { InputOf } from '../data/inputs.js';
import { rememberForRejoin } from './answering.js';
import { endCall, endSession } from './ending.js';
import { checkDevice, checkSession, reviewUnderNewFacts } from './review.js';
import { probe } from './room.js';
import type { Turn } from './turn.js';

function notRestored(why: string): CallEnding {
  const warningText = 'the gateway restarted';
  return { outcome: 'failed', cause: `${warningText}, and ${why}`, status: 503, warningText };
}

export function onRestored(turn: Turn, { sessions, calls, broken }: InputOf<'restored'>): void {
  const { board } = turn;
  for (const session of sessions) {
    board.addSession(session);
    board.indexDialog(session);
  }
  for (const call of calls) board.addCall(call);
  for (const session of sessions) {
    const why = broken.get(session.id);
    if (why !== undefined) endSession(turn, session, notRestored(why));
    else turn.act({ do: 'established', owner: session });
  }
  for (const call of calls) {
    const why = broken.get(call.id);
    if (why !== undefined) endCall(turn, call, notRestored(why));
    if (!hasEnded(call)) checkDevice(turn, call);
    if (!hasEnded(call)) reviewUnderNewFacts(turn, call);
    if (hasEnded(call) || !call.client) continue;
    call.bridged = true;
    rememberForRejoin(turn, call);
    turn.act({ do: 'describe', call });
    turn.act({ do: 'bridge', call, leg: call.client, hold: false });
    turn.act({ do: 'established', owner: call });
    // It may have ended too late to be stored, or while no process ran. An urgent call is not risked on a lost probe.
    if (isUrgent(call)) continue;
    probe(turn, call.server);
    if (!call.session) probe(turn, call.client);
  }
  for (const session of sessions) if (!hasEnded(session)) checkSession(turn, session);
}
